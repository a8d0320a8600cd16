"""Takes each block from one request to the next, by way of the engine."""

import time
from collections.abc import Callable, Collection

from common.keys.decoy import parse_decoy
from common.pb import link_v1_pb2 as pb
from common.protocol.failures import BlockFailedError, Failure
from common.protocol.leak import whole_leak
from common.protocol.messages import every_bit, failed_outcome, highest
from common.protocol.transcript import Transcript
from common.store.blocks import Block
from qkd_bob.daemon.flight import Flight
from qkd_bob.daemon.link_parts import LinkParts
from qkd_bob.daemon.marks import Marks
from qkd_bob.daemon.settlement import Proposal, Settlement
from qkd_bob.engine.method import Job
from qkd_bob.engine.reconciliation import Verified
from qkd_bob.engine.report_fields import report_fields

_ONLY_ENDS = -1


class Stepping:
    """A block leaves here either `ready` with a request, or with a proposal to be stored."""

    def __init__(
        self, parts: LinkParts, settlement: Settlement, ready: Callable[[Flight], None]
    ) -> None:
        self._parts, self._store = parts, parts.store
        self._settlement, self._ready = settlement, ready

    def begin(self, block: Block, features: Collection[str]) -> Flight:
        flight = self._flight_of(block)
        if block.proposal:
            self._ask(flight, self._stored_request(block, block.proposal))
            return flight
        # A group carries only its first member's decoy data, which does not describe the rest.
        flight.decoy = decoy = parse_decoy("" if block.members else block.decoy or "")
        try:
            key = self._store.blocks.input_key(block)
            flight.work = self._parts.engine.begin(key, decoy.weak_decoy, flight.began, features)
        except BlockFailedError as error:
            self._give_up(flight, error)
            return flight
        if flight.marks is None:
            flight.marks = self._settlement.marks[block.id] = Marks()
        self.plan(flight)
        return flight

    def fetch_ending(self, block: Block) -> Flight:
        """Alice has ended it, and gives her ending to any request. That takes no pad or key."""
        self._ask(flight := self._flight_of(block), block.proposal or b"")
        return flight

    def tell_ending(self, block: Block) -> Flight:
        """Bob has ended it, yet Alice holds it: he cancelled it, or her twin came too late."""
        outcome = pb.Ending.FromString(block.ending or b"").outcome
        if outcome.failure:
            outcome.dropped_leak.CopyFrom(whole_leak(outcome))
        else:  # one of a group, or she has lost her state and was given the block again
            error = BlockFailedError(Failure.ID_REUSED, "Bob has already ended a block of this id")
            outcome = failed_outcome(error, every_bit(block.bits) if block.exposed else None)
        self._ask(flight := Flight(block.id, block.bits, time.monotonic()), _finish(outcome))
        return flight

    def absorb(
        self, flight: Flight, answer: pb.Answer, message: bytes, now: float
    ) -> list[Job] | None:
        """Give the jobs that must be done before `plan`, or None if the block has failed."""
        work, marks = flight.work, flight.marks
        assert work and marks is not None
        if answer.HasField("history"):
            consistent = marks.accept_history(answer.history)
        else:
            consistent = marks.accept(flight.step, flight.request, message)
        if not consistent:
            self._disown(flight)
            return None
        self._settlement.marks[flight.id] = marks
        try:
            return list(work.absorb(answer, message, flight.clock(now)))
        except BlockFailedError as error:
            self._give_up(flight, error)
            return None

    def plan(self, flight: Flight) -> None:
        work, now = flight.work, time.monotonic()
        if not work:
            return  # it was dropped while the decoders had it
        step = work.next_request(flight.clock(now))
        if not isinstance(step, Verified):
            flight.ask(step, len(work.transcript), now)
            self._ready(flight)
        elif len(work.transcript) < len(flight.marks or ()):
            self._disown(flight)
        else:
            assert flight.decoy
            outcome = step.outcome
            outcome.seconds = now - flight.began
            outcome.members.extend(flight.members)
            self._parts.metrics.record_frames(work.frame_efforts())
            extra_fields = report_fields(work, outcome, flight.decoy)
            proposal = Proposal(outcome, work.transcript, step.corrected, extra_fields)
            self._settlement.proposals[flight.id] = proposal

    def send_proposal(self, flight: Flight, request: bytes) -> None:
        flight.work = None
        self._ask(flight, request)

    def _flight_of(self, block: Block) -> Flight:
        members = [pb.Member(block_id=name, bits=bits) for name, bits in block.members]
        marks = self._settlement.stored_marks.find(block.id)
        return Flight(block.id, block.bits, time.monotonic(), members=members, marks=marks)

    def _stored_request(self, block: Block, proposal: bytes) -> bytes:
        """Alice must not be led to release a key whose twin Bob has lost."""
        if not pb.Request.FromString(proposal).finish.outcome.failure:
            try:
                self._store.blocks.final_key(block)
            except BlockFailedError as error:
                return _finish(failed_outcome(error))
        return proposal

    def _ask(self, flight: Flight, request: bytes) -> None:
        flight.ask(request, _ONLY_ENDS, time.monotonic())
        self._ready(flight)

    def _disown(self, flight: Flight) -> None:
        """Bob has acted on answers that the final tag would not cover."""
        layered = self._parts.link.authentication == "wegman-carter"
        detail = "Alice's answers differ from earlier ones: she lost state, or some were forged"
        error = BlockFailedError(Failure.UNAUTHENTIC if layered else Failure.STATE_LOST, detail)
        if layered:
            self._parts.metrics.authentication_failures["transcript"].inc()
        self._give_up(flight, error, every_bit(flight.bits))

    def _give_up(self, flight: Flight, error: BlockFailedError, *at_least: pb.Leak) -> None:
        own = flight.work.ledger.total.message() if flight.work else pb.Leak()
        outcome = failed_outcome(error, highest(own, *at_least))
        self._settlement.proposals[flight.id] = Proposal(outcome, Transcript(), None, {})


def _finish(outcome: pb.Outcome) -> bytes:
    return pb.Request(finish=pb.Finish(outcome=outcome)).SerializeToString()
