"""The scheme of Borisov, Petrov and Tayduganov. docs/method.md lists where it is interpreted."""

import math
import statistics
from collections import deque
from collections.abc import Mapping, Sequence

from common.codes.catalog import Catalog
from common.keys.arrays import Indices
from common.keys.decoy import WeakDecoy
from common.keys.entropy import binary_entropy, log_likelihood_ratio
from qkd_bob.engine.frame import Ask, Ending, Frame
from qkd_bob.engine.schemes.scheme import LinkMemory, Opening, Scheme

F_START, F_STEP = 1.15, 0.03
SMOOTHING, AVERAGED_FRAMES = 0.33, 6
BURST_SIGMAS = 3
PENALTY_QBER = 0.5
SCALE_STEP = 12.5

_LOWEST_QBER, _HIGHEST_QBER = 0.001, 0.25
_MAX_ITERATIONS, _PATIENCE = 100, 10
# Min-Sum does not care about the scale of its input, but eight bits do.
_WEAKEST_LLR, _STRONGEST_LLR = 2.25, 4.0


def moving_average(qbers: Sequence[float]) -> float:
    average, *later = qbers
    for qber in later:
        average = SMOOTHING * qber + (1 - SMOOTHING) * average
    return average


def find_bursts(decoy_qbers: Sequence[float | None]) -> set[int]:
    known = {index: qber for index, qber in enumerate(decoy_qbers) if qber is not None}
    if len(set(known.values())) < 2:
        return set()
    mean, sigma = statistics.fmean(known.values()), statistics.pstdev(known.values())
    return {index for index, qber in known.items() if abs(qber - mean) >= BURST_SIGMAS * sigma}


def choose_rate(catalog: Catalog, payload: int, qber: float) -> Opening:
    """Choose {R, p, s}. Shortening takes whatever room is left."""
    pool, wanted = catalog.pool, F_START * binary_entropy(qber)
    room = pool[0].length - payload
    sets = [Opening(code, code.rows, math.ceil(code.checks - payload * wanted)) for code in pool]
    enough = [opening for opening in sets if opening.punctured >= 0]
    for code, rows, punctured in reversed(enough):
        if punctured <= min(room, code.untainted) and qber < code.threshold:
            return Opening(code, rows, punctured)
    if not enough or 1 - wanted <= pool[0].rate:
        return Opening(pool[0], pool[0].rows)
    code, rows, punctured = enough[-1]
    return Opening(code, rows, min(punctured, room, code.untainted))


def disclosure_size(leak: int, round_number: int, payload: int, length: int, qber: float) -> int:
    """The rule for d_k."""
    reached = leak / (payload * binary_entropy(qber))
    return max(1, math.ceil(abs(reached - (F_START + F_STEP * round_number)) * length * qber))


class Paper(Scheme):
    """Takes a block's frames one after another, since each estimate rests on the frame before."""

    name = "paper"

    def __init__(
        self, catalog: Catalog, memory: LinkMemory, block_bits: int, decoy: WeakDecoy | None
    ) -> None:
        super().__init__(catalog, memory, block_bits, decoy)
        self.bursts = find_bursts(self.decoy_qbers)
        self._recent = deque(memory.recent_qbers, maxlen=AVERAGED_FRAMES)

    def frame_bits(self, block_bits: int) -> int:
        return self.catalog.subblock_bits

    def can_use(self, code_name: str) -> bool:
        return any(code.name == code_name for code in self.catalog.pool)

    def open_frames(self, begun: Mapping[int, Frame], unsolved: int) -> dict[int, Opening]:
        index = len(begun)
        if unsolved or index == self.shape.frames:
            return {}
        return {index: self.choose(self.shape.payload(index), self._expected(index))}

    def advance(self, frame: Frame) -> Ask | Ending:
        qber = self._expected(frame.index)
        if not self.decode(frame, qber):
            return Ending.SOLVED
        count = self.step(frame, qber)
        positions = self.pick(frame, count)
        if not len(positions) or frame.leak + count > frame.layout.payload:
            return Ending.EXHAUSTED
        return Ask(positions=positions)

    def learn(self, frame: Frame) -> None:
        qber = frame.qber if frame.next is Ending.SOLVED else PENALTY_QBER
        self._recent.append(qber)
        self.memory.recent_qbers.append(qber)

    # The rival schemes of the study replace the next four.

    def choose(self, payload: int, qber: float) -> Opening:
        return choose_rate(self.catalog, payload, qber)

    def decode(self, frame: Frame, qber: float) -> int:
        frame.forget_messages()  # the scale starts again in each round, and so must they
        llr = min(max(log_likelihood_ratio(qber), _WEAKEST_LLR), _STRONGEST_LLR)
        return frame.decode(llr, _MAX_ITERATIONS, _PATIENCE, SCALE_STEP)

    def step(self, frame: Frame, qber: float) -> int:
        payload = frame.layout.payload
        return disclosure_size(frame.leak, frame.rounds, payload, frame.code.length, qber)

    def pick(self, frame: Frame, count: int) -> Indices:
        return frame.layout.blind_order[frame.disclosed : frame.disclosed + count]

    def _expected(self, index: int) -> float:
        if index not in self.expected_qbers:
            decoy = self.decoy_qbers[index]
            if decoy is not None and (index in self.bursts or not self._recent):
                qber = decoy
            else:
                qber = moving_average(self._recent or [self.memory.prior_qber])
            self.expected_qbers[index] = min(max(qber, _LOWEST_QBER), _HIGHEST_QBER)
        return self.expected_qbers[index]
