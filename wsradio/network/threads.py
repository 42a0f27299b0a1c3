"""Threads for slow work, so that a runner's own loop never waits for anything but its next event."""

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
    """Where threads leave results. `wait` returns when there is one, or a message on any of `sockets`."""

    def __init__(self, *sockets: "zmq.Socket[bytes]") -> None:
        self._results: queue.SimpleQueue[object] = queue.SimpleQueue()
        self._bell, self._button = socket.socketpair()
        self._poller = zmq.Poller()
        for end in (self._bell, self._button):
            end.setblocking(False)
        for watched in (*sockets, self._bell.fileno()):
            self._poller.register(watched, zmq.POLLIN)

    def close(self) -> None:
        self._bell.close()
        self._button.close()

    def post(self, result: object) -> None:
        self._results.put(result)
        with suppress(OSError):
            self._button.send(b".")

    def wait(self, duration_s: float) -> None:
        self._poller.poll(int(min(max(duration_s, 0.0), _MAX_WAIT_S) * 1e3 + 0.999))

    def results(self) -> Iterator[Any]:
        """A worker's exception is raised here, so that it ends the program and does not pass unseen."""
        with suppress(BlockingIOError):
            self._bell.recv(1 << 16)
        while not self._results.empty():
            if isinstance(result := self._results.get(), BaseException):
                raise result
            yield result


class WorkerThread:
    """Does jobs in turn, and posts what they return unless that is None."""

    def __init__(self, name: str, mailbox: ResultQueue) -> None:
        self._mailbox = mailbox
        self._jobs: queue.SimpleQueue[Callable[[], object] | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)
        self._thread.start()

    def submit(self, job: Callable[[], object]) -> None:
        """A worker that is stuck, such as on a full pipe, loses jobs rather than fill the memory."""
        if self._jobs.qsize() < _MAX_QUEUED_JOBS:
            self._jobs.put(job)

    def close(self, patience_s: float = 5.0) -> None:
        self._jobs.put(None)
        self._thread.join(patience_s)

    def _run(self) -> None:
        while job := self._jobs.get():
            try:
                if (result := job()) is not None:
                    self._mailbox.post(result)
            except BaseException as error:
                self._mailbox.post(error)


def stop_condition(
    stop: threading.Event | None, duration_s: float | None, now_s: Callable[[], float]
) -> Callable[[], bool]:
    """Whether it is time for a runner to end. `duration_s` counts from the first time that it asks."""
    if duration_s is not None and not duration_s > 0:
        raise InputError(f"cannot run for {duration_s} s", "Give a positive duration.")
    # Opening a radio or a slow disk may take longer than a short run.
    started_s = cache(now_s)

    def should_stop() -> bool:
        over = duration_s is not None and started_s() + duration_s <= now_s()
        return over or bool(stop and stop.is_set())

    return should_stop
