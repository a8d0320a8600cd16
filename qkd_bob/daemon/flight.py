"""One block, from its admission until it is settled. It outlives any connection."""

from dataclasses import dataclass, field

from common.keys.decoy import DecoyData
from common.pb import link_v1_pb2 as pb
from qkd_bob.daemon.marks import Marks
from qkd_bob.engine.reconciliation import Reconciliation


@dataclass(eq=False)
class Flight:
    id: str
    bits: int
    began: float
    size: float = 0  # its share of the window
    members: list[pb.Member] = field(default_factory=list)
    marks: Marks | None = None  # None while nothing has been asked about it
    work: Reconciliation | None = None  # until its outcome is proposed
    decoy: DecoyData | None = None
    request: bytes = b""
    step: int = -1  # that of the request; -1 for one that only ends the block
    jobs: int = 0
    with_alice: bool = False
    told_to_wait: bool = False
    _asked_at: float = 0
    _excused: float = 0

    @property
    def resumes_freely(self) -> bool:
        """Say whether it could begin again from Alice's journal without a further tag."""
        if not self.work or self.work.ledger.total.tags:
            return False
        return not pb.Request.FromString(self.request).HasField("verify")

    def clock(self, now: float) -> float:
        """Give the time for its budget, in which pauses, outages and queues take none."""
        return now - self._excused

    def ask(self, request: bytes, step: int, now: float) -> None:
        self.request, self.step, self._asked_at = request, step, now

    def note_answer(self, now: float, line_delay: float) -> None:
        self._excused += max(0, now - self._asked_at - line_delay)

    def entry(self) -> pb.Entry:
        if self.members and not self.marks:
            return pb.Entry(block_id=self.id, message=self.request, members=self.members)
        return pb.Entry(block_id=self.id, message=self.request)
