"""Running a job in a second Python process, which can be stopped at any moment and cannot print.

HiGHS writes to standard output from C, ignores Ctrl-C, and can overrun its time limit by seconds. This
does not use `multiprocessing`, which would either fork a threaded program or import the user's script again.

The parent sends a pickled (function, arguments) on the worker's standard input. The worker answers on its
standard output with ("report", value) for each value yielded, and then ("end", an error message or None).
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


class WorkerPool:
    """Worker processes that wait for another job, since starting one takes half a second."""

    def __init__(self) -> None:
        self._idle: list[_Process] = []
        atexit.register(self.close)
        if hasattr(os, "register_at_fork"):
            # A forked child must not write to its parent's workers.
            os.register_at_fork(after_in_child=self._idle.clear)

    @property
    def has_idle(self) -> bool:
        """Whether a job can start without a new process."""
        return bool(self._idle)

    def acquire(self) -> _Process:
        """Return an idle process that is still alive, or start a new one."""
        with suppress(IndexError):
            while (process := self._idle.pop()).poll() is not None:
                _kill(process)
            return process
        search_path = os.pathsep.join(map(str, sys.path))
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"PYTHONPATH": search_path, "OPENBLAS_NUM_THREADS": "1"},
            start_new_session=True,
        )

    def release(self, process: _Process) -> None:
        """Keep a process whose job has ended, for the next job."""
        self._idle.append(process)

    def close(self) -> None:
        """End the idle processes."""
        while self._idle:
            _kill(self._idle.pop())


class WorkerJob(Generic[Report]):
    """Runs the generator `function(*arguments)` in a worker process.

    `latest` is the last value that it has yielded, and `failure` says why it failed, if it did.
    """

    def __init__(
        self, pool: WorkerPool, function: Callable[..., Iterator[Report]], *arguments: object
    ) -> None:
        self.latest: Report | None = None
        self.failure: str | None = None
        self._pool = pool
        self._request = pickle.dumps((function, arguments))
        self._ended = threading.Event()
        self._process: _Process | None = None
        try:
            self._process = pool.acquire()
        except OSError as error:
            self.failure = f"its process did not start: {error}"
            self._ended.set()
            return
        self._thread = threading.Thread(target=self._communicate, args=(self._process,), daemon=True)
        self._thread.start()

    def wait(self, duration_s: float) -> bool:
        """Wait at most `duration_s` for the job to end, and return whether it has."""
        return self._ended.wait(max(duration_s, 0.0))

    def close(self) -> None:
        """Return the process to the pool if the job has ended well, and otherwise kill it."""
        process, self._process = self._process, None
        if process is None:
            return
        if self._ended.is_set() and self.failure is None:
            self._pool.release(process)
        else:
            process.kill()
            self._thread.join()
            _kill(process)

    def _communicate(self, process: _Process) -> None:
        """Send the request, and read the replies until the job ends."""
        assert process.stdin is not None
        assert process.stdout is not None
        try:
            process.stdin.write(self._request)
            process.stdin.flush()
            while (message := pickle.load(process.stdout))[0] == "report":
                self.latest = message[1]
            self.failure = message[1]
        except (OSError, EOFError, pickle.UnpicklingError):
            # After `close`, the end of the process is not a failure.
            if self._process is not None:
                self.failure = "its process ended, perhaps for lack of memory"
        self._ended.set()


def _kill(process: _Process) -> None:
    """Kill a process, close its pipes and wait for it."""
    process.kill()
    with suppress(OSError), process:
        pass


def _serve() -> None:
    """Run jobs in the worker until the parent closes the pipe."""
    # Replies use a copy of standard output, so that what HiGHS prints can be discarded.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    requests: queue.Queue[Any] = queue.Queue()

    def read_requests() -> None:
        try:
            while True:
                requests.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)  # The parent has ended, so stop even in the middle of a job.

    def reply(*message: object) -> None:
        replies.write(pickle.dumps(message))
        replies.flush()

    threading.Thread(target=read_requests, daemon=True).start()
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
