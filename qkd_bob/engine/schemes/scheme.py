"""What the reconciliation loop needs from a policy."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

from common.codes.catalog import Catalog
from common.codes.code import Code
from common.keys.decoy import WeakDecoy
from common.protocol.shape import Shape
from qkd_bob.engine.frame import Ask, Ending, Frame
from qkd_bob.engine.memory import LinkMemory, Tally


class Opening(NamedTuple):
    """A frame's first request."""

    code: Code
    rows: int
    punctured: int = 0


class Scheme(ABC):
    """A policy for one block.

    `advance` runs on the decoder threads, for several frames at once. All else runs on one thread.
    """

    name: str

    def __init__(
        self, catalog: Catalog, memory: LinkMemory, block_bits: int, decoy: WeakDecoy | None
    ) -> None:
        self.catalog, self.memory = catalog, memory
        self.shape = Shape(block_bits, self.frame_bits(block_bits))
        self.decoy_qbers = [
            decoy.qber(start / block_bits, end / block_bits) if decoy else None
            for start, end in map(self.shape.span, range(self.shape.frames))
        ]
        self.expected_qbers: dict[int, float] = {}  # by frame, before its syndrome was seen
        self.bursts: set[int] = set()

    @abstractmethod
    def frame_bits(self, block_bits: int) -> int: ...

    @abstractmethod
    def can_use(self, code_name: str) -> bool: ...

    @abstractmethod
    def open_frames(self, begun: Mapping[int, Frame], unsolved: int) -> dict[int, Opening]:
        """Choose the frames to begin now. With none unsolved, it must begin one if it can."""

    @abstractmethod
    def advance(self, frame: Frame) -> Ask | Ending:
        """Use a frame's newest answer, and say what comes next."""

    @abstractmethod
    def learn(self, frame: Frame) -> None:
        """Take note of a frame that has ended."""

    def repair(self, frame: Frame) -> Ask | Ending:
        """Say what follows when verification shows that a solved frame is wrong."""
        return Ending.WRONG_WORD

    def conclude(self, delivered: Tally) -> None:
        """Take note of the block, once it has ended."""
        self.memory.learn(delivered)
