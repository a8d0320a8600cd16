"""The schemes that the paper compares itself with, on the same codes and decoder."""

import time
from abc import abstractmethod

from common.codes.catalog import Catalog
from common.keys.arrays import Indices
from common.keys.decoy import WeakDecoy
from qkd_bob.engine.frame import Frame
from qkd_bob.engine.memory import LinkMemory
from qkd_bob.engine.schemes.paper import Paper
from qkd_bob.engine.schemes.scheme import Opening

_STEP_BITS = 480


class Blind(Paper):
    """Estimates nothing: the link's nominal QBER fixes the rate, and only punctured bits follow."""

    rate_up_to_qber: tuple[tuple[float, float], ...]

    def __init__(
        self, catalog: Catalog, memory: LinkMemory, block_bits: int, decoy: WeakDecoy | None
    ) -> None:
        super().__init__(catalog, memory, block_bits, None)
        self.expected_qbers = dict.fromkeys(range(self.shape.frames), memory.prior_qber)

    def choose(self, payload: int, qber: float) -> Opening:
        rate = next(rate for rate, limit in self.rate_up_to_qber if qber < limit)
        code = min(self.catalog.pool, key=lambda code: abs(code.rate - rate))
        return Opening(code, code.rows, code.length - self.catalog.subblock_bits)

    @abstractmethod
    def step(self, frame: Frame, qber: float) -> int: ...

    def pick(self, frame: Frame, count: int) -> Indices:
        return super().pick(frame, min(count, frame.layout.punctured - frame.disclosed))


class BlindFixed(Blind):
    """A fixed step. Ten steps use up the 4,800 punctured bits."""

    name = "blind-fixed"
    rate_up_to_qber = ((0.8, 0.03), (0.7, 0.05), (0.6, 0.08), (0.5, 1))

    def step(self, frame: Frame, qber: float) -> int:
        return _STEP_BITS


class BlindGrowing(Blind):
    """A growing step. Four steps use them up."""

    name = "blind-growing"
    rate_up_to_qber = ((0.8, 0.03), (0.6, 0.08), (0.5, 1))

    def step(self, frame: Frame, qber: float) -> int:
        return _STEP_BITS * frame.rounds


class Symmetric(Paper):
    """Both sides decode, so both know the least reliable bits."""

    name = "symmetric"
    alice_seconds = 0.0

    def decode(self, frame: Frame, qber: float) -> int:
        # Alice has the same syndrome difference as Bob, so hers is this very run, made twice.
        started, iterations = time.process_time(), frame.iterations
        super().decode(frame, qber)
        self.alice_seconds += time.process_time() - started
        frame.iterations = iterations
        return super().decode(frame, qber)

    def pick(self, frame: Frame, count: int) -> Indices:
        return frame.least_reliable(count)


RIVALS: dict[str, type[Paper]] = {kind.name: kind for kind in (BlindFixed, BlindGrowing, Symmetric)}
