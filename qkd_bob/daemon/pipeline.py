"""Keeps several blocks moving over one connection, so that decoding overlaps the network.

Each block is in one place at a time: ready to be sent, with Alice, or with the decoders.
When the connection ends the pipeline is thrown away, and the next resumes from Alice's journal.
"""

import math
import queue
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

from common.codes.catalog import Catalog
from common.keys.decoy import DecoyData, parse_decoy
from common.limits import STANDARD_BLOCK_BITS
from common.pb import link_v1_pb2 as pb
from common.protocol.failures import BlockFailedError, LinkError
from common.protocol.messages import failed_outcome, parse
from common.protocol.transcript import Transcript
from common.service.link_store import LinkStore
from common.store.blocks import Block
from qkd_bob.daemon import settlement
from qkd_bob.daemon.config import BobLink
from qkd_bob.daemon.decoder_pool import DecoderPool
from qkd_bob.daemon.matching import Matching
from qkd_bob.daemon.metrics import BobMetrics
from qkd_bob.daemon.window_scheduler import WindowScheduler
from qkd_bob.engine.link_engine import LinkEngine
from qkd_bob.engine.reconciliation import Job, Reconciliation, Verified
from qkd_bob.engine.report_fields import report_fields

_REPLY_SECONDS = 60.0  # a dead link is noticed far sooner, by its pings; this is for a stuck Alice
_RETRY_SECONDS = 0.25
_MOST_HOLD_SECONDS = 0.2
_NEARBY_SECONDS = 0.02
_NEW_BLOCKS_A_CALL = 10


@dataclass(frozen=True)
class LinkParts:
    """What outlives a connection."""

    link: BobLink
    store: LinkStore
    metrics: BobMetrics
    engine: LinkEngine
    catalog: Catalog
    pool: DecoderPool
    scheduler: WindowScheduler


@dataclass(eq=False)
class _Flight:
    id: str
    size: int  # in standard blocks
    request: bytes = b""
    work: Reconciliation | None = None  # until its outcome is proposed
    decoy: DecoyData | None = None
    jobs: int = 0


class Pipeline:
    def __init__(
        self, parts: LinkParts, send: Callable[[pb.Call], None], features: Sequence[str]
    ) -> None:
        self._features = features
        self._parts, self._store, self._send = parts, parts.store, send
        self._events: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._matching = Matching(parts.store)
        self._flights: dict[str, _Flight] = {}
        self._ready: list[_Flight] = []
        self._calls: deque[tuple[float, pb.Call]] = deque()
        self._told_to_wait: list[_Flight] = []
        self._wait_reason = ""
        self._proposals: list[settlement.Proposal] = []
        self._endings: dict[str, pb.Ending] = {}
        self._last_call = self._retry_at = self._round_trip = 0.0

    def deliver(self, reply: pb.Reply | Exception) -> None:
        self._events.put(partial(self._on_reply, reply))

    def notify_arrival(self) -> None:
        self._events.put(self._matching.hurry)

    def run(self, draining: Callable[[], bool]) -> None:
        """Return once drained. Raise when the connection or the storage fails."""
        while not (draining() and len(self._flights) == len(self._told_to_wait)):
            now = time.monotonic()
            if self._calls and now - self._calls[0][0] > _REPLY_SECONDS:
                raise LinkError(f"Alice has not answered for {_REPLY_SECONDS:.0f} s")
            if self._told_to_wait and now > self._retry_at:
                self._ready += self._told_to_wait
                self._told_to_wait = []
            patience = _MOST_HOLD_SECONDS
            if self._worth_calling(now):
                self._call(admit=not draining())
                patience = min(patience, self._matching.due - now)
            self._handle_events(patience)
            self._persist()

    def _wake(self) -> None:
        self._events.put(lambda: None)

    def _handle_events(self, timeout: float) -> None:
        try:
            self._events.get(timeout=max(timeout, 0.002))()
            while True:
                self._events.get_nowait()()
        except queue.Empty:
            pass

    def _worth_calling(self, now: float) -> bool:
        """Each call costs Alice time, so let requests gather while the decoders have work."""
        pool = self._parts.pool
        if now - self._last_call > _MOST_HOLD_SECONDS:
            return True
        if not any(flight.jobs for flight in self._flights.values()):
            return True
        # A distant Alice must be asked early, or the decoders run dry before she answers.
        share = 1 if self._round_trip > _NEARBY_SECONDS else 1 / 4
        return pool.backlog <= max(share * len(self._ready), pool.threads)

    def _call(self, admit: bool) -> None:
        if admit:
            self._admit()
            self._persist()
        entries = [pb.Entry(block_id=flight.id, message=flight.request) for flight in self._ready]
        call = pb.Call(requests=entries, inventory=self._matching.inventory_if_due())
        if entries or call.HasField("inventory"):
            self._ready = []
            self._last_call = time.monotonic()
            self._calls.append((self._last_call, call))
            self._send(call)
            self._parts.metrics.calls.inc()

    def _admit(self) -> None:
        parts, link = self._parts, self._parts.link.name
        busy = [flight for flight in self._flights.values() if flight.work]
        size = sum(flight.size for flight in busy)
        room = parts.scheduler.room(link, self._matching.waiting, size, self._wake)
        pads = self._store.channel.blocks_left()
        for count in range(len(busy), len(busy) + _NEW_BLOCKS_A_CALL):
            # Until something is known of the link, one block finds it out for the others.
            if room <= 0 or (count and not parts.engine.knows_link):
                break
            if not (block := self._matching.next_block(count < pads and not self._wait_reason)):
                break
            flight = _Flight(block.id, math.ceil(block.bits / STANDARD_BLOCK_BITS))
            self._begin(flight, block)
            parts.scheduler.began(link, flight.size)
            room -= flight.size
        pause = self._wait_reason or ("" if pads else "the key pool is empty")
        parts.metrics.paused.set(bool(pause))
        self._store.status.set_state("paused" if pause else "up", pause)

    def _begin(self, flight: _Flight, block: Block) -> None:
        parts = self._parts
        self._flights[block.id] = flight
        if block.proposal:
            flight.request = block.proposal
            self._ready.append(flight)
            return
        flight.decoy = decoy = parse_decoy(block.decoy or "")
        try:
            key = self._store.blocks.input_key(block)
            flight.work = parts.engine.begin(
                key, decoy.weak_decoy, time.monotonic(), self._features
            )
        except BlockFailedError as error:
            self._give_up(flight, error)
        else:
            self._plan(flight)

    def _plan(self, flight: _Flight) -> None:
        assert flight.work and flight.decoy
        work = flight.work
        step = work.next_request(time.monotonic())
        if isinstance(step, Verified):
            self._parts.metrics.record_frames(work.frame_efforts())
            extra_fields = report_fields(work, step.outcome, flight.decoy)
            self._proposals.append(
                settlement.Proposal(
                    flight.id, step.outcome, work.transcript, step.corrected, extra_fields
                )
            )
        else:
            flight.request = step
            self._ready.append(flight)

    def _give_up(self, flight: _Flight, error: BlockFailedError) -> None:
        leak = flight.work.ledger.total.message() if flight.work else None
        outcome = failed_outcome(error, leak)
        self._proposals.append(settlement.Proposal(flight.id, outcome, Transcript(), None, {}))

    def _on_reply(self, reply: pb.Reply | Exception) -> None:
        if isinstance(reply, Exception):
            raise reply
        if not self._calls:
            raise LinkError("Alice replied without a call")
        sent_at, call = self._calls.popleft()
        self._round_trip = time.monotonic() - sent_at
        if [e.block_id for e in call.requests] != [e.block_id for e in reply.answers]:
            raise LinkError("Alice's reply does not fit the call")
        for entry in reply.answers:
            self._on_answer(self._flights[entry.block_id], entry.message)
        if call.HasField("inventory"):
            overdue = self._matching.take_reply(call.inventory, reply, self._flights)
            for block_id, error in overdue.items():
                self._endings[block_id] = pb.Ending(outcome=failed_outcome(error))

    def _on_answer(self, flight: _Flight, message: bytes) -> None:
        answer, now = parse(pb.Answer, message), time.monotonic()
        if answer.HasField("wait"):
            self._wait_reason, self._retry_at = answer.wait.reason, now + _RETRY_SECONDS
            self._told_to_wait.append(flight)
        elif answer.HasField("ending"):
            self._endings[flight.id] = answer.ending
            if not self._told_to_wait:
                self._wait_reason = ""
        elif not flight.work:
            raise LinkError("Alice did not end a block that Bob has finished")
        else:
            try:
                frames = flight.work.absorb(answer, message, now)
            except BlockFailedError as error:
                self._give_up(flight, error)
            else:
                self._decode(flight, flight.work, frames)

    def _decode(self, flight: _Flight, work: Reconciliation, frames: Sequence[Job]) -> None:
        pool = self._parts.pool
        # Whole blocks make the fewest hand-overs; one is split only to feed idle threads.
        flight.jobs = min(len(frames), max(1, 2 * pool.threads - pool.backlog), pool.threads)
        for share in range(flight.jobs):
            job = partial(self._work, flight, work, frames[share :: flight.jobs])
            pool.submit(self._parts.link.name, job)
        if not frames:
            self._plan(flight)

    def _work(self, flight: _Flight, work: Reconciliation, frames: Sequence[Job]) -> None:
        try:
            work.work(frames)
            self._events.put(partial(self._on_decoded, flight))
        except Exception as error:
            self.deliver(error)

    def _on_decoded(self, flight: _Flight) -> None:
        flight.jobs -= 1
        if not flight.jobs:
            self._plan(flight)

    def _persist(self) -> None:
        """Write all that the last events brought, with as few flushes as possible."""
        if self._proposals:
            for block_id, request in settlement.propose(self._store, self._proposals).items():
                flight = self._flights[block_id]
                flight.request, flight.work = request, None
                self._ready.append(flight)
            self._proposals = []
        if self._endings:
            settlement.settle(self._store, self._endings)
            for block_id in self._endings:
                self._flights.pop(block_id, None)
            self._endings = {}
