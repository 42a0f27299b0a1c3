"""The caller's end of a worker process: calls that have deadlines, and an end that is certain."""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from queue import Empty, SimpleQueue
from threading import Thread
from typing import IO, Any, Self

from radio.drivers.faults import CHECK_CABLE, DeviceError
from wscore.errors import WsradioError

CALL_DEADLINE_S = 12.0
# A USRP is sent its firmware when it is first opened.
OPEN_DEADLINE_S = 90.0
_EXIT_DEADLINE_S = 4.0
_LAST_WORDS_BYTES = 200


class WorkerProcess:
    """A worker. Its errors say what the radio did, and `name` is put in front of them."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._numbers = count()
        self._waiting: dict[int, SimpleQueue[Any]] = {}
        self._ended = False
        # Libraries chatter on both streams. It is kept off the user's screen, and read only after a crash.
        self._chatter = tempfile.TemporaryFile()  # noqa: SIM115
        search_path = os.pathsep.join(sys.path)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "radio.drivers.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._chatter,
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
        """Run a method of `serve.Session`. Any thread may call."""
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
            raise DeviceError(f"{self.name} lost its driver{self._last_words()}", CHECK_CABLE)
        _, result = reply
        if isinstance(result, WsradioError):
            result.cause = f"{self.name} {result.cause}"
            result.args = (result.cause,)
            raise result
        return result

    def close(self) -> None:
        """Let the worker switch the radio off and leave, and kill it if it does not."""
        self._pipe.close()
        try:
            self._process.wait(_EXIT_DEADLINE_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(_EXIT_DEADLINE_S)
        self._chatter.close()

    def _deliver(self, reply: tuple[int, Any] | None) -> None:
        if reply is None:
            self._ended = True
        for number, inbox in self._waiting.copy().items():
            if reply is None or reply[0] == number:
                inbox.put(reply)

    def _last_words(self) -> str:
        with suppress(ValueError):
            self._chatter.seek(max(self._chatter.seek(0, os.SEEK_END) - _LAST_WORDS_BYTES, 0))
            if lines := self._chatter.read().decode(errors="replace").strip().splitlines():
                return f", whose last words were: {lines[-1]}"
        return ""


class MessagePipe:
    """Threads do the reading and writing, so that no caller blocks and Ctrl-C cannot cut a message in two.

    `on_message` is given each message that arrives, and None when the other end has gone.
    """

    def __init__(self, incoming: IO[bytes], outgoing: IO[bytes], on_message: Callable[[Any], None]) -> None:
        self._outbox: SimpleQueue[bytes | None] = SimpleQueue()
        Thread(target=self._read, args=(incoming, on_message), daemon=True).start()
        Thread(target=self._write, args=(outgoing,), daemon=True).start()

    def send(self, message: object) -> None:
        self._outbox.put(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))

    def close(self) -> None:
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
