"""Hands blocks' jobs to the decoder threads, and takes each block back when all are done."""

import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

from qkd_bob.daemon.events import Events
from qkd_bob.daemon.flight import Flight
from qkd_bob.daemon.link_parts import LinkParts
from qkd_bob.engine.method import Job
from qkd_bob.engine.reconciliation import Reconciliation

# A hand-over between threads costs as much as a small job, so a thread does many at a stretch.
_STRETCH_SECONDS = 0.01


class Decoding:
    def __init__(self, parts: LinkParts, events: Events, done: Callable[[Flight], None]) -> None:
        self.blocks = 0  # with the decoders
        self._pool, self._link = parts.pool, parts.link.name
        self._events, self._done = events, done
        self._shares: deque[tuple[Flight, Reconciliation, Sequence[Job]]] = deque()

    def add(self, flight: Flight, work: Reconciliation, jobs: Sequence[Job]) -> None:
        """Queue a block's jobs, for `start`."""
        threads, backlog = self._pool.threads, self._pool.backlog + len(self._shares)
        # Whole blocks make the fewest hand-overs; one is split only to feed idle threads.
        flight.jobs = min(len(jobs), max(1, 2 * threads - backlog), threads)
        for share in range(flight.jobs):
            self._shares.append((flight, work, jobs[share :: flight.jobs]))
        if jobs:
            self.blocks += 1
        else:
            self._done(flight)

    def start(self) -> None:
        for _ in range(min(len(self._shares), self._pool.threads)):
            self._pool.submit(self._link, self._work)

    def _work(self) -> None:
        worked, until = [], time.monotonic() + _STRETCH_SECONDS
        try:
            while time.monotonic() < until and (share := self._next_share()):
                flight, work, jobs = share
                work.work(jobs)
                worked.append(flight)
        except Exception as error:
            self._events.fail(error)
            return
        if worked:
            self._events.post(partial(self._on_worked, worked))
        if self._shares:
            self._pool.submit(self._link, self._work)

    def _next_share(self) -> tuple[Flight, Reconciliation, Sequence[Job]] | None:
        with suppress(IndexError):  # another thread may take the last one at any moment
            return self._shares.popleft()
        return None

    def _on_worked(self, flights: list[Flight]) -> None:
        for flight in flights:
            flight.jobs -= 1
            if not flight.jobs:
                self.blocks -= 1
                self._done(flight)
