"""Starting a worker process, calling it with deadlines, and ending it. This runs in the caller.

A request is the pickled tuple (number, method, arguments), and a reply is (number, result or error).
"""

import os
import pickle
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from queue import Empty, SimpleQueue
from threading import Thread
from typing import IO, Any, Self

from radio.drivers.faults import CHECK_CABLE, DeviceError
from wscore.arguments import parameter
from wscore.errors import WsradioError

CALL_DEADLINE_S = 12.0
# A USRP is sent its firmware when it is first opened.
OPEN_DEADLINE_S = 90.0
_EXIT_DEADLINE_S = 4.0
_LOG_TAIL_BYTES = 200


def mark_parameter(keyword: str, _value: object) -> str:
    """Spell a parameter in the worker's messages as a mark, which `WorkerProcess.call` replaces.

    Only the caller knows whether to write it as a keyword or as a command's option.
    """
    return f"\0{keyword}\0"


def _spell_parameters(message: str) -> str:
    return re.sub(r"\0([\w.]+)\0", lambda mark: parameter(mark[1]), message)


class WorkerProcess:
    """A running worker. `name` is the radio's name, which is put in front of the worker's errors."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._numbers = count()
        self._waiting: dict[int, SimpleQueue[Any]] = {}
        self._ended = False
        # Libraries print on stdout and stderr. That goes to this file, which is read only after a crash.
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        search_path = os.pathsep.join(sys.path)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "radio.drivers.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env=os.environ | {"PYTHONPATH": search_path, "OPENBLAS_NUM_THREADS": "1"},
            # Ctrl-C and Ctrl-Z are for the caller. A suspended worker could not end a transmission on time.
            start_new_session=True,
        )
        assert self._process.stdin
        assert self._process.stdout
        self._pipe = MessagePipe(self._process.stdout, self._process.stdin, self._deliver)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def call(self, method: str, *arguments: object, deadline_s: float | None = None) -> Any:
        """Run a method of `worker.Worker`, and return its result or raise its error.

        Any thread may call this. If no reply comes within `deadline_s`, the worker is ended.
        """
        number, deadline_s = next(self._numbers), deadline_s or CALL_DEADLINE_S
        inbox = self._waiting[number] = SimpleQueue()
        try:
            self._pipe.send((number, method, arguments))
            reply = None if self._ended else inbox.get(timeout=deadline_s)
        except Empty:
            self.close()
            raise DeviceError(f"{self.name} did not answer for {deadline_s:g} s", CHECK_CABLE) from None
        finally:
            del self._waiting[number]
        if reply is None:
            raise DeviceError(f"{self.name} lost its driver{self._last_log_line()}", CHECK_CABLE)
        _, result = reply
        if isinstance(result, WsradioError):
            result.cause = f"{self.name} {_spell_parameters(result.cause)}"
            result.fix = _spell_parameters(result.fix)
            result.args = (result.cause,)
            raise result
        return result

    def close(self) -> None:
        """Let the worker switch the radio off and exit, and kill it if it does not."""
        self._pipe.close()
        try:
            self._process.wait(_EXIT_DEADLINE_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(_EXIT_DEADLINE_S)
        self._log.close()

    def _deliver(self, reply: tuple[int, Any] | None) -> None:
        """Pass a reply to the call that waits for it. None means that the worker has ended."""
        if reply is None:
            self._ended = True
        for number, inbox in self._waiting.copy().items():
            if reply is None or reply[0] == number:
                inbox.put(reply)

    def _last_log_line(self) -> str:
        with suppress(ValueError):
            self._log.seek(max(self._log.seek(0, os.SEEK_END) - _LOG_TAIL_BYTES, 0))
            if lines := self._log.read().decode(errors="replace").strip().splitlines():
                return f", which last printed: {lines[-1]}"
        return ""


_started_early: list[WorkerProcess] = []


@contextmanager
def worker_started_early() -> Iterator[None]:
    """Start the process that the next `new_worker` returns, so that it loads while the caller does.

    It touches no radio until it is asked to, and it is ended after the block if nobody took it.
    """
    _started_early.append(WorkerProcess(""))
    try:
        yield
    finally:
        with suppress(IndexError):
            _started_early.pop().close()


def new_worker(name: str) -> WorkerProcess:
    """Return a worker that has not been used. The caller must close it."""
    try:
        worker = _started_early.pop()
    except IndexError:
        return WorkerProcess(name)
    worker.name = name
    return worker


class MessagePipe:
    """Pickled messages between a process and its own worker. No other process can reach the pipe.

    Threads read and write, so that no caller blocks and Ctrl-C cannot interrupt a message halfway.
    `on_message` is called with each message that arrives, and with None when the other end has closed.
    """

    def __init__(self, incoming: IO[bytes], outgoing: IO[bytes], on_message: Callable[[Any], None]) -> None:
        self._outbox: SimpleQueue[bytes | None] = SimpleQueue()
        Thread(target=self._read, args=(incoming, on_message), daemon=True).start()
        Thread(target=self._write, args=(outgoing,), daemon=True).start()

    def send(self, message: object) -> None:
        """Queue a message, without waiting."""
        self._outbox.put(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))

    def close(self) -> None:
        """Close the outgoing side, after the queued messages have been written."""
        self._outbox.put(None)

    @staticmethod
    def _read(incoming: IO[bytes], on_message: Callable[[Any], None]) -> None:
        try:
            with suppress(EOFError, OSError, pickle.UnpicklingError), incoming:
                while True:
                    on_message(pickle.load(incoming))
        finally:
            on_message(None)

    def _write(self, outgoing: IO[bytes]) -> None:
        with suppress(OSError), outgoing:
            while (message := self._outbox.get()) is not None:
                outgoing.write(message)
                outgoing.flush()
