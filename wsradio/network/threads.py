"""Worker threads for slow jobs, so that a runner's event loop blocks only to wait for its next event."""

import queue
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from typing import Any

import zmq

from wscore.errors import InputError

_MAX_WAIT_S = 0.1
"""A request to stop is noticed within this time."""
_MAX_QUEUED_JOBS = 10_000


class ResultQueue:
    """A queue that threads post to, and that can be waited on together with ZeroMQ `sockets`."""

    def __init__(self, *sockets: "zmq.Socket[bytes]") -> None:
        self._results: queue.SimpleQueue[object] = queue.SimpleQueue()
        self._wake_reader, self._wake_writer = socket.socketpair()
        self._poller = zmq.Poller()
        for end in (self._wake_reader, self._wake_writer):
            end.setblocking(False)
        for watched in (*sockets, self._wake_reader.fileno()):
            self._poller.register(watched, zmq.POLLIN)

    def close(self) -> None:
        """Close the socket pair that wakes `wait`."""
        self._wake_reader.close()
        self._wake_writer.close()

    def post(self, result: object) -> None:
        """Add a result and wake `wait`. Any thread may call this."""
        self._results.put(result)
        with suppress(OSError):
            self._wake_writer.send(b".")

    def wait(self, duration_s: float) -> None:
        """Block until there is a result or a message, for at most `duration_s` or 0.1 s."""
        self._poller.poll(int(min(max(duration_s, 0.0), _MAX_WAIT_S) * 1e3 + 0.999))

    def results(self) -> Iterator[Any]:
        """Yield the waiting results. A worker's exception is raised here, so that it is not missed."""
        with suppress(BlockingIOError):
            self._wake_reader.recv(1 << 16)
        while not self._results.empty():
            if isinstance(result := self._results.get(), BaseException):
                raise result
            yield result


class WorkerThread:
    """Runs jobs in order, and posts what each returns or raises, unless that is None."""

    def __init__(self, name: str, results: ResultQueue) -> None:
        self._results = results
        self._jobs: queue.SimpleQueue[Callable[[], object] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    def submit(self, job: Callable[[], object]) -> None:
        """Queue a job. If the thread is blocked, as on a full pipe, excess jobs are dropped."""
        if self._jobs.qsize() < _MAX_QUEUED_JOBS:
            self._jobs.put(job)

    def close(self, timeout_s: float = 5.0) -> None:
        """Wait up to `timeout_s` for the queued jobs to finish."""
        self._jobs.put(None)
        self._thread.join(timeout_s)

    def _run(self) -> None:
        while job := self._jobs.get():
            try:
                if (result := job()) is not None:
                    self._results.post(result)
            except BaseException as error:
                self._results.post(error)


def stop_condition(
    stop: threading.Event | None, duration_s: float | None, now_s: Callable[[], float]
) -> Callable[[], bool]:
    """Return a function that is true once `stop` is set, or `duration_s` after its own first call."""
    if duration_s is not None and not duration_s > 0:
        raise InputError(f"cannot run for {duration_s} s", "Give a positive duration.")
    # Opening a radio or a slow disk may take longer than a short run.
    started_s = cache(now_s)

    def should_stop() -> bool:
        over = duration_s is not None and started_s() + duration_s <= now_s()
        return over or bool(stop and stop.is_set())

    return should_stop
