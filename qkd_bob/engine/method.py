"""What the reconciliation loop needs from a way of finding a block's errors."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from common.keys.bits import Bits
from common.pb import link_v1_pb2 as pb
from common.protocol.failures import BlockFailedError, Failure
from common.protocol.ledger import Ledger
from common.protocol.shape import Shape
from qkd_bob.engine.frame import Effort, Ending

Job = object  # a piece of decoding that a driver may give to any thread


class Budget(NamedTuple):
    """What one frame may take. Then both sides drop it or, if it is folded, it is sent whole."""

    rounds: int = 150
    seconds: float = 300.0


class Findings(NamedTuple):
    errors: int  # corrected in the delivered frames
    endings: Mapping[Ending, int]
    estimated_qber: float
    bursts: int
    detail: str = ""
    pool_warning: str | None = None


class Method(ABC):
    """`work` runs on the decoder threads. All else runs on one thread, and never at that time."""

    name: str
    shape: Shape

    @abstractmethod
    def ask(self, request: pb.Request, now: float) -> None:
        """Fill in the next request, or leave it empty if the block is ready to be verified."""

    @abstractmethod
    def take(self, request: pb.Request, answer: pb.Answer, ledger: Ledger, now: float) -> None:
        """Charge a step to the ledger, check the answer's size, and keep it for `work`."""

    @abstractmethod
    def jobs(self) -> Sequence[Job]: ...

    @abstractmethod
    def work(self, jobs: Sequence[Job]) -> None: ...

    @abstractmethod
    def dropped(self) -> list[int]: ...

    @abstractmethod
    def corrected(self) -> Bits:
        """Give the whole block, with the errors found so far corrected."""

    def reconsider(self) -> bool:
        """After a failed block tag, say whether there is more to ask without tags on each frame."""
        return False

    @abstractmethod
    def refute(self, frames: Sequence[int], may_repair: bool) -> None:
        """Take note of frames whose own tags show them to be wrong."""

    @abstractmethod
    def conclude(self) -> Findings:
        """Sum up a block that has ended, and teach the link's memory."""

    @abstractmethod
    def efforts(self) -> list[Effort]: ...


def expect(condition: bool) -> None:
    if not condition:
        raise BlockFailedError(Failure.BAD_ANSWER, "Alice's answer does not fit the request")
