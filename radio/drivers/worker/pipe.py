"""Messages between a process and the worker that it started. Nobody else can reach the pipe."""

import pickle
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from threading import Thread
from typing import IO, Any


class Pipe:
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
