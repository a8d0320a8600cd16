"""Keeps several blocks moving over one connection, so that decoding overlaps the network.

Each block is in one place at a time: ready to be sent, with Alice, or with the decoders.
When the connection ends the pipeline is thrown away, and the next resumes from Alice's journal.
"""

import time
from collections.abc import Callable, Sequence
from functools import partial

from common.keys.decoy import parse_decoy
from common.pb import link_v1_pb2 as pb
from common.protocol.failures import BlockFailedError, LinkError
from common.protocol.messages import failed_outcome, parse
from common.protocol.transcript import Transcript
from common.store.blocks import Block
from qkd_bob.daemon import settlement
from qkd_bob.daemon.admission import Admission
from qkd_bob.daemon.batching import MOST_HOLD_SECONDS, Batching
from qkd_bob.daemon.decoding import Decoding
from qkd_bob.daemon.dispatch import Dispatch
from qkd_bob.daemon.events import Events
from qkd_bob.daemon.flight import Flight
from qkd_bob.daemon.link_parts import LinkParts
from qkd_bob.daemon.matching import Matching
from qkd_bob.engine.reconciliation import Verified
from qkd_bob.engine.report_fields import report_fields


class Pipeline:
    def __init__(
        self, parts: LinkParts, send: Callable[[pb.Call], None], features: Sequence[str]
    ) -> None:
        self._parts, self._store, self._features = parts, parts.store, features
        self._events = Events()
        self._matching = Matching(parts.store)
        self._admission = Admission(parts, self._matching, self._events.wake)
        self._batching = Batching(parts.pool)
        self._dispatch = Dispatch(send)
        self._decoding = Decoding(parts, self._events, self._plan)
        self._flights: dict[str, Flight] = {}
        self._wait_reason = ""
        self._proposals: list[settlement.Proposal] = []
        self._endings: dict[str, pb.Ending] = {}

    def deliver(self, reply: pb.Reply | Exception) -> None:
        if isinstance(reply, Exception):
            self._events.fail(reply)
        else:
            self._events.post(partial(self._on_reply, reply))

    def notify_arrival(self) -> None:
        self._events.post(self._matching.hurry)

    def run(self, draining: Callable[[], bool]) -> None:
        """Return once drained. Raise when the connection or the storage fails."""
        while not (draining() and len(self._flights) == len(self._batching.told_to_wait)):
            now = time.monotonic()
            self._dispatch.check_patience(now)
            patience = MOST_HOLD_SECONDS
            decoding = any(flight.jobs for flight in self._flights.values())
            if self._batching.is_due(now, decoding, self._dispatch.round_trip):
                self._call(admit=not draining())
                patience = min(patience, self._matching.due - now)
            self._events.handle(patience)
            self._persist()

    def _call(self, admit: bool) -> None:
        if admit:
            self._admit()
            self._persist()
        inventory = self._matching.inventory_if_due()
        if self._batching.ready or inventory is not None:
            self._dispatch.send(self._batching.take(time.monotonic()), inventory)
            self._parts.metrics.calls.inc()

    def _admit(self) -> None:
        pads = self._store.channel.blocks_left()
        flights = list(self._flights.values())
        for flight, block in self._admission.admit(flights, 0 if self._wait_reason else pads):
            self._begin(flight, block)
        pause = self._wait_reason or ("" if pads else "the key pool is empty")
        self._parts.metrics.paused.set(bool(pause))
        self._store.status.set_state("paused" if pause else "up", pause)

    def _begin(self, flight: Flight, block: Block) -> None:
        parts = self._parts
        self._flights[block.id] = flight
        if block.proposal:
            flight.request = block.proposal
            self._batching.ready.append(flight)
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

    def _plan(self, flight: Flight) -> None:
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
            self._batching.ready.append(flight)

    def _give_up(self, flight: Flight, error: BlockFailedError) -> None:
        leak = flight.work.ledger.total.message() if flight.work else None
        outcome = failed_outcome(error, leak)
        self._proposals.append(settlement.Proposal(flight.id, outcome, Transcript(), None, {}))

    def _on_reply(self, reply: pb.Reply) -> None:
        call = self._dispatch.call_of(reply)
        for entry in reply.answers:
            self._on_answer(self._flights[entry.block_id], entry.message)
        if call.HasField("inventory"):
            overdue = self._matching.take_reply(call.inventory, reply, self._flights)
            for block_id, error in overdue.items():
                self._endings[block_id] = pb.Ending(outcome=failed_outcome(error))

    def _on_answer(self, flight: Flight, message: bytes) -> None:
        answer, now = parse(pb.Answer, message), time.monotonic()
        if answer.HasField("wait"):
            self._wait_reason = answer.wait.reason
            self._batching.retry_later(flight, now)
        elif answer.HasField("ending"):
            self._endings[flight.id] = answer.ending
            if not self._batching.told_to_wait:
                self._wait_reason = ""
        elif not flight.work:
            raise LinkError("Alice did not end a block that Bob has finished")
        else:
            try:
                jobs = flight.work.absorb(answer, message, now)
            except BlockFailedError as error:
                self._give_up(flight, error)
            else:
                self._decoding.start(flight, jobs)

    def _persist(self) -> None:
        """Write all that the last events brought, with as few flushes as possible."""
        if self._proposals:
            for block_id, request in settlement.propose(self._store, self._proposals).items():
                flight = self._flights[block_id]
                flight.request, flight.work = request, None
                self._batching.ready.append(flight)
            self._proposals = []
        if self._endings:
            settlement.settle(self._store, self._endings)
            for block_id in self._endings:
                self._flights.pop(block_id, None)
            self._endings = {}
