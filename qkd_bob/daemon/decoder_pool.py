"""Decoder threads that all links share fairly."""

import threading
import time
from collections import deque
from collections.abc import Callable

_MOST_CREDIT_SECONDS = 1.0  # that a link can save up while idle


class DecoderPool:
    """Serves first the link that has had the least time, so a noisy one cannot crowd out others."""

    def __init__(self, threads: int) -> None:
        self.threads = threads
        self.backlog = 0  # jobs waiting or running
        self._changed = threading.Condition()
        self._waiting: dict[str, deque[Callable[[], None]]] = {}
        self._seconds: dict[str, float] = {}
        self._clock = 0.0  # the most time that any link has used
        for _ in range(threads):
            threading.Thread(target=self._work, name="decoder", daemon=True).start()

    def submit(self, link: str, job: Callable[[], None]) -> None:
        """Queue a job, which must not raise."""
        with self._changed:
            if link not in self._waiting:
                self._waiting[link] = deque()
                least = self._clock - _MOST_CREDIT_SECONDS
                self._seconds[link] = max(self._seconds.get(link, least), least)
            self._waiting[link].append(job)
            self.backlog += 1
            self._changed.notify()

    def _work(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting)
                link = min(self._waiting, key=self._seconds.__getitem__)
                self._clock = max(self._clock, self._seconds[link])
                job = self._waiting[link].popleft()
                if not self._waiting[link]:
                    del self._waiting[link]
            started = time.thread_time()
            job()
            del job  # or an idle thread would keep a block's key alive
            with self._changed:
                self._seconds[link] += time.thread_time() - started
                self.backlog -= 1
