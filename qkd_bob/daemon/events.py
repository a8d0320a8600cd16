"""The way by which other threads hand things to a link's own."""

import queue
from collections.abc import Callable


class Events:
    def __init__(self) -> None:
        self._queue: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()

    def post(self, event: Callable[[], None]) -> None:
        self._queue.put(event)

    def wake(self) -> None:
        self.post(lambda: None)

    def fail(self, error: Exception) -> None:
        def throw() -> None:
            raise error

        self.post(throw)

    def handle(self, timeout: float) -> None:
        """Wait for one event, and run all that have come."""
        try:
            self._queue.get(timeout=max(timeout, 0.002))()
            while True:
                self._queue.get_nowait()()
        except queue.Empty:
            pass
