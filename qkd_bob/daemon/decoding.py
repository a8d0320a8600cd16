"""Hands a block's jobs to the decoder threads, and takes the block back when all are done."""

from collections.abc import Callable, Sequence
from functools import partial

from qkd_bob.daemon.events import Events
from qkd_bob.daemon.flight import Flight
from qkd_bob.daemon.link_parts import LinkParts
from qkd_bob.engine.reconciliation import Job


class Decoding:
    def __init__(self, parts: LinkParts, events: Events, done: Callable[[Flight], None]) -> None:
        self._pool, self._link = parts.pool, parts.link.name
        self._events, self._done = events, done

    def start(self, flight: Flight, jobs: Sequence[Job]) -> None:
        pool = self._pool
        # Whole blocks make the fewest hand-overs; one is split only to feed idle threads.
        flight.jobs = min(len(jobs), max(1, 2 * pool.threads - pool.backlog), pool.threads)
        for share in range(flight.jobs):
            pool.submit(self._link, partial(self._work, flight, jobs[share :: flight.jobs]))
        if not jobs:
            self._done(flight)

    def _work(self, flight: Flight, jobs: Sequence[Job]) -> None:
        try:
            assert flight.work
            flight.work.work(jobs)
            self._events.post(partial(self._on_decoded, flight))
        except Exception as error:
            self._events.fail(error)

    def _on_decoded(self, flight: Flight) -> None:
        flight.jobs -= 1
        if not flight.jobs:
            self._done(flight)
