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
from qkd_bob.engine.memory import LinkMemory
from qkd_bob.engine.schemes.scheme import Opening, Scheme

F_START, F_STEP = 1.15, 0.03
SMOOTHING, AVERAGED_FRAMES = 0.33, 6
BURST_SIGMAS = 3
PENALTY_QBER = 0.5
SCALE_STEP = 12.5

_LOWEST_QBER, _HIGHEST_QBER = 0.001, 0.25
_MAX_ITERATIONS, _PATIENCE = 100, 10
# Min-Sum does not care about the scale of its input, but eight bits do.
_WEAKEST_LLR, _STRONGEST_LLR = 2.25, 4.0
_PAPER_FRAME_BITS = 32_000
_SHORT_FRAME_BITS = 8_000  # below this, the paper's rules for one frame break down
_SHORT_PENALTY = 2  # times the expected QBER
_CONFIRMING_BITS = 4
_WASTEFUL_EFFICIENCY = 1.5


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


def pool_shortfall(catalog: Catalog, qber: float) -> str | None:
    """Say what the pool lacks for this QBER, if it must leak much or lose frames."""
    if not 0 < qber < _HIGHEST_QBER:
        return None  # no pool would do better
    payload, entropy = catalog.subblock_bits, binary_entropy(qber)
    lowest, (code, _, punctured) = catalog.pool[0], choose_rate(catalog, payload, qber)
    if (least := (code.checks - punctured) / (payload * entropy)) > _WASTEFUL_EFFICIENCY:
        cause = f"its best code, of rate {code.rate:.2f}, leaks at f_ec {least:.1f} or more"
    elif lowest.checks < payload * entropy:
        cause = f"its lowest rate, {lowest.rate:.2f}, has too few checks"
    else:
        return None
    wanted = 1 - F_START * entropy * payload / lowest.length
    return (
        f"the pool of codes cannot serve a QBER of {qber:.2%}: {cause}; "
        f"add a code of rate near {wanted:.2f}, or use the profile efficient"
    )


class Paper(Scheme):
    """Takes a block's frames one after another, since each estimate rests on the frame before.

    Short frames go in groups that are as long as one of the paper's, and share one estimate.
    """

    name = "paper"

    def __init__(
        self, catalog: Catalog, memory: LinkMemory, block_bits: int, decoy: WeakDecoy | None
    ) -> None:
        super().__init__(catalog, memory, block_bits, decoy)
        self.bursts = find_bursts(self.decoy_qbers)
        self._recent = deque(memory.recent_qbers, maxlen=AVERAGED_FRAMES)
        length = catalog.pool[0].length
        self._is_short = length < _SHORT_FRAME_BITS
        self._group_size = _PAPER_FRAME_BITS // length if self._is_short else 1
        self._group_qbers: list[float] = []
        self._solutions: dict[int, bytes] = {}

    def frame_bits(self, block_bits: int) -> int:
        return self.catalog.subblock_bits

    def can_use(self, code_name: str) -> bool:
        return any(code.name == code_name for code in self.catalog.pool)

    def open_frames(self, begun: Mapping[int, Frame], unsolved: int) -> dict[int, Opening]:
        if unsolved:
            return {}
        self._learn_from_group()
        first = len(begun)
        # Groups start small, while little is known of the link.
        size = min(self._group_size, 4 ** len(self._recent))
        return {
            index: self.choose(self.shape.payload(index), self._expected(index))
            for index in range(first, min(first + size, self.shape.frames))
        }

    def advance(self, frame: Frame) -> Ask | Ending:
        qber = self._expected(frame.index)
        if not self.decode(frame, qber):
            return self._confirm(frame) if self._is_short else Ending.SOLVED
        count = self.step(frame, qber)
        positions = self.pick(frame, count)
        if not len(positions) or frame.leak + count > frame.layout.payload:
            return Ending.EXHAUSTED
        return Ask(positions=positions)

    def learn(self, frame: Frame) -> None:
        if frame.next is Ending.SOLVED:
            self._group_qbers.append(frame.qber)
        elif self._is_short:  # such a frame can fail by chance, with no burst to fear
            self._group_qbers.append(_SHORT_PENALTY * self._expected(frame.index))
        else:
            self._group_qbers.append(PENALTY_QBER)
        if len(self._group_qbers) == self._group_size:
            self._learn_from_group()

    # The rival schemes of the study replace the next four.

    def choose(self, payload: int, qber: float) -> Opening:
        return choose_rate(self.catalog, payload, qber)

    def decode(self, frame: Frame, qber: float) -> int:
        frame.forget_messages()  # the scale starts again in each round, and so must they
        llr = min(max(log_likelihood_ratio(qber), _WEAKEST_LLR), _STRONGEST_LLR)
        return frame.decode(llr, _MAX_ITERATIONS, _PATIENCE, SCALE_STEP)

    def step(self, frame: Frame, qber: float) -> int:
        payload = frame.layout.payload
        size = disclosure_size(frame.leak, frame.rounds, payload, frame.code.length, qber)
        # On a short frame the rule gives one bit a round, and the rounds run out.
        return max(size, frame.rounds + 1) if self._is_short else size

    def pick(self, frame: Frame, count: int) -> Indices:
        if self._is_short:
            return frame.least_reliable(count)
        return frame.layout.blind_order[frame.disclosed : frame.disclosed + count]

    def _confirm(self, frame: Frame) -> Ask | Ending:
        """Test a new solution where it is weakest, as short codes have light codewords.

        One wrong word would cost every frame of the block a tag of its own.
        """
        solution = frame.errors.tobytes()
        if self._solutions.get(frame.index) == solution:
            return Ending.SOLVED
        self._solutions[frame.index] = solution
        positions = frame.least_reliable(_CONFIRMING_BITS)
        return Ask(positions=positions) if len(positions) else Ending.SOLVED

    def _learn_from_group(self) -> None:
        if self._group_qbers:
            qber = statistics.fmean(self._group_qbers)
            self._recent.append(qber)
            self.memory.recent_qbers.append(qber)
            self._group_qbers.clear()

    def _expected(self, index: int) -> float:
        if index not in self.expected_qbers:
            decoy = self.decoy_qbers[index]
            if decoy is not None and (index in self.bursts or not self._recent):
                qber = decoy
            else:
                qber = moving_average(self._recent or [self.memory.prior_qber])
            self.expected_qbers[index] = min(max(qber, _LOWEST_QBER), _HIGHEST_QBER)
        return self.expected_qbers[index]
