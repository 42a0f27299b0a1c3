"""Running a job in a second Python process, which can be stopped at any moment and cannot print.

HiGHS writes to standard output from C, ignores Ctrl-C, and can overrun its time limit by seconds. This
does not use `multiprocessing`, which would either fork a threaded program or import the user's script again.
"""

import atexit
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, Generic, TypeVar

Report = TypeVar("Report")
_Process = subprocess.Popen[bytes]

# Starting takes half a second, so a process whose job has ended waits here for the next.
_idle: list[_Process] = []


class Job(Generic[Report]):
    """Runs `function(*arguments)`, a generator. `latest` is the last thing that it has yielded."""

    def __init__(self, function: Callable[..., Iterator[Report]], *arguments: object) -> None:
        self.latest: Report | None = None
        self.failure: str | None = None
        self._request = pickle.dumps((function, arguments))
        self._ended = threading.Event()
        self._process: _Process | None = None
        try:
            self._process = _take_process()
        except OSError as error:
            self.failure = f"its process did not start: {error}"
            self._ended.set()
            return
        self._listener = threading.Thread(target=self._listen, args=(self._process,), daemon=True)
        self._listener.start()

    def wait(self, duration_s: float) -> bool:
        """Whether the job has ended."""
        return self._ended.wait(max(duration_s, 0.0))

    def close(self) -> None:
        process, self._process = self._process, None
        if process is None:
            return
        if self._ended.is_set() and self.failure is None:
            _idle.append(process)
        else:
            process.kill()
            self._listener.join()
            _dispose(process)

    def _listen(self, process: _Process) -> None:
        assert process.stdin is not None
        assert process.stdout is not None
        try:
            process.stdin.write(self._request)
            process.stdin.flush()
            while (message := pickle.load(process.stdout))[0] == "report":
                self.latest = message[1]
            self.failure = message[1]
        except (OSError, EOFError, pickle.UnpicklingError):
            if self._process is not None:
                self.failure = "its process ended, perhaps for lack of memory"
        self._ended.set()


def has_idle_process() -> bool:
    return bool(_idle)


def _take_process() -> _Process:
    with suppress(IndexError):
        while (process := _idle.pop()).poll() is not None:
            _dispose(process)
        return process
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(map(str, sys.path)),
        "OPENBLAS_NUM_THREADS": "1",
    }
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=environment,
        start_new_session=True,
    )


def _dispose(process: _Process) -> None:
    process.kill()
    with suppress(OSError), process:
        pass


@atexit.register
def _dispose_of_idle() -> None:
    while _idle:
        _dispose(_idle.pop())


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_idle.clear)


def _serve() -> None:
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    requests: queue.Queue[Any] = queue.Queue()

    def listen() -> None:
        try:
            while True:
                requests.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)  # The parent has gone, however it ended.

    def reply(*message: object) -> None:
        replies.write(pickle.dumps(message))
        replies.flush()

    threading.Thread(target=listen, daemon=True).start()
    while True:
        function, arguments = requests.get()
        try:
            for report in function(*arguments):
                reply("report", report)
            reply("end", None)
        except Exception as error:
            reply("end", f"{type(error).__name__}: {error}")


if __name__ == "__main__":
    _serve()
