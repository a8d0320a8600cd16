"""Hands blocks' jobs to the decoder threads, and takes each block back when all are done."""

import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

from qkd_bob.daemon.events import Events
from qkd_bob.daemon.flight import Flight
from qkd_bob.daemon.link_parts import LinkParts
from qkd_bob.engine.jobs import is_brief, work_together
from qkd_bob.engine.method import Job
from qkd_bob.engine.reconciliation import Reconciliation

# A hand-over between threads costs as much as a small job, so a thread does many at a stretch.
_STRETCH_SECONDS = 0.01

Share = tuple[Flight, Reconciliation, Sequence[Job]]


class Decoding:
    def __init__(self, parts: LinkParts, events: Events, done: Callable[[Flight], None]) -> None:
        self.blocks = 0  # with the decoders
        self._pool, self._link = parts.pool, parts.link.name
        self._events, self._done = events, done
        self._shares: deque[Share] = deque()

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
        threads = min(len(self._shares), self._pool.threads)
        for _ in range(threads):
            self._pool.submit(self._link, partial(self._work, -(-len(self._shares) // threads)))

    def _work(self, most_together: int) -> None:
        worked: list[Flight] = []
        until = time.monotonic() + _STRETCH_SECONDS
        try:
            while time.monotonic() < until and (shares := self._next_shares(most_together)):
                work_together((work, jobs) for _, work, jobs in shares)
                worked += (flight for flight, _, _ in shares)
        except Exception as error:
            self._events.fail(error)
            return
        if worked:
            self._events.post(partial(self._on_worked, worked))
        if self._shares:
            self._pool.submit(self._link, partial(self._work, most_together))

    def _next_shares(self, most: int) -> list[Share]:
        shares: list[Share] = []
        with suppress(IndexError):  # another thread may take the last one at any moment
            shares.append(self._shares.popleft())
            while len(shares) < most and is_brief(shares[-1][2]):
                shares.append(self._shares.popleft())
        return shares

    def _on_worked(self, flights: list[Flight]) -> None:
        for flight in flights:
            flight.jobs -= 1
            if not flight.jobs:
                self.blocks -= 1
                self._done(flight)
