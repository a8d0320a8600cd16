"""The way by which other threads hand things to a link's own."""

import queue
from collections.abc import Callable
from concurrent.futures import Future, wait

_CALL_SECONDS = 5.0


class Events:
    def __init__(self) -> None:
        self._queue: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()

    def post(self, event: Callable[[], None]) -> None:
        self._queue.put(event)

    def wake(self) -> None:
        self.post(lambda: None)

    def call(self, event: Callable[[], None]) -> None:
        """Run an event there and wait for it. What it raises is raised here."""
        done: Future[None] = Future()

        def run() -> None:
            if done.set_running_or_notify_cancel():
                try:
                    event()
                    done.set_result(None)
                except Exception as error:
                    done.set_exception(error)

        self.post(run)
        if not wait([done], _CALL_SECONDS).done and done.cancel():
            raise TimeoutError("the link's thread does not respond")
        done.result()

    def fail(self, error: Exception) -> None:
        def throw() -> None:
            raise error

        self.post(throw)

    def handle(self, timeout: float) -> None:
        """Wait for one event, and run all that have come."""
        try:
            self._queue.get(timeout=timeout)()
            while True:
                self._queue.get_nowait()()
        except queue.Empty:
            pass
