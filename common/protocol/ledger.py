"""Decides whether a request about a block is allowed, and counts what its answer leaks."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

from common.codes._word import highest_position
from common.codes.catalog import Catalog
from common.codes.code import Code
from common.folding._questions import Precedent, Questions
from common.folding._words import STRETCH_BITS
from common.limits import MAX_FRAMES, MAX_VERIFICATIONS
from common.pb import link_v1_pb2 as pb
from common.pb.fold_v1_pb2 import Fold
from common.pb.one_way_v1_pb2 import OneWay
from common.protocol.failures import BlockFailedError, Failure
from common.protocol.leak import Leak, leaked_bits
from common.protocol.one_way import OneWayFrames
from common.protocol.shape import Shape
from common.protocol.verification import BLOCK_TAG_BITS, FRAME_TAG_BITS

_MOST_SPARSE_FRAMES = 64


def _require(allowed: object, otherwise: str) -> None:
    if not allowed:
        raise BlockFailedError(Failure.BAD_REQUEST, otherwise)


class Ledger:
    """Each side keeps its own. A request that is refused leaves no trace in it."""

    def __init__(self, shape: Shape, catalog: Catalog, limit_bits: float = float("inf")) -> None:
        _require(0 < shape.frames <= MAX_FRAMES, f"a block has 1 to {MAX_FRAMES} frames")
        self.shape = shape
        self.total = Leak()
        self.verifications = 0
        self.is_one_way = False  # then each frame has had a tag that verifies it alone
        self._catalog = catalog
        self._limit_bits = limit_bits
        self._codes: dict[int, Code] = {}
        self._frames: defaultdict[int, Leak] = defaultdict(Leak)
        self._precedent = Precedent(shape.block_bits)
        self._left_out_of_tag: list[int] | None = None

    def record_disclosure(self, disclose: pb.Disclose) -> None:
        charges = [self._charge(request) for request in disclose.frames]
        _require(charges, "the request names no frame")
        self._check_frames([index for index, _, _ in charges])
        self._check_limit(sum(leaked_bits(cost) for _, _, cost in charges))
        for index, code, cost in charges:
            self._codes[index] = code
            self._frames[index].add(cost)
            self.total.add(cost)
        self._left_out_of_tag = None

    def record_fold(self, fold: Fold) -> Questions:
        """Charge every bit of the answer, to its stretch if it has only one."""
        _require(self.shape.frame_bits == STRETCH_BITS, "a folded block's frames are its stretches")
        try:
            questions = Questions(fold.SerializeToString(), self._precedent)
        except ValueError as error:
            raise BlockFailedError(Failure.BAD_REQUEST, str(error)) from None
        self._check_limit(questions.syndrome + questions.disclosed)
        self.total.syndrome += questions.syndrome
        self.total.disclosed += questions.disclosed
        self._precedent, self._left_out_of_tag = questions.after, None
        return questions

    def record_one_way(self, request: OneWay) -> OneWayFrames:
        _require(not leaked_bits(self.total), "a one-way message must be its block's first")
        frames = OneWayFrames(self.shape, request)
        costs = [frames.leak(index) for index in range(self.shape.frames)]
        self._check_limit(sum(map(leaked_bits, costs)))
        for index, cost in enumerate(costs):
            self._frames[index].add(cost)
            self.total.add(cost)
        self.is_one_way = True
        return frames

    def record_verification(self, verify: pb.Verify) -> None:
        self._check_frames(verify.dropped_frames)
        _require(len(verify.dropped_frames) < self.shape.frames, "there is no frame left to verify")
        if verify.each_frame:
            kept = self.shape.others(verify.dropped_frames)
            self._check_limit(FRAME_TAG_BITS * len(kept))
            for index in kept:
                self._frames[index].tags += FRAME_TAG_BITS
            self.total.tags += FRAME_TAG_BITS * len(kept)
            self._left_out_of_tag = None
            return
        if self.verifications == MAX_VERIFICATIONS:
            raise BlockFailedError(Failure.UNVERIFIED, f"{MAX_VERIFICATIONS} block tags are spent")
        self._check_limit(BLOCK_TAG_BITS)
        self.verifications += 1
        self.total.tags += BLOCK_TAG_BITS
        self._left_out_of_tag = list(verify.dropped_frames)

    def outcome(self, dropped_frames: Sequence[int]) -> pb.Outcome:
        """Divide the leak between the delivered frames, which must be verified, and the rest."""
        self._check_frames(dropped_frames)
        keeps_any = len(dropped_frames) < self.shape.frames
        verified = self.is_one_way or self._left_out_of_tag == list(dropped_frames)
        _require(verified or not keeps_any, "the frames to deliver are not those last verified")
        lost = self._charged_to(dropped_frames) if keeps_any else self.total
        return pb.Outcome(
            shape=pb.Shape(**self.shape._asdict()),
            dropped_frames=dropped_frames,
            leak=self.total.without(lost).message(),
            dropped_leak=lost.message(),
        )

    def _charged_to(self, frames: Sequence[int]) -> Leak:
        """Count the answers that depend on these frames alone."""
        leak = Leak()
        for index in frames:
            leak.add(self._frames[index])
            if self.shape.frame_bits == STRETCH_BITS:
                parities, bits = self._precedent.charged_to(index)
                leak.add(Leak(syndrome=parities, disclosed=bits))
        return leak

    def _check_frames(self, indices: Sequence[int]) -> None:
        in_order = all(a < b for a, b in pairwise([*indices, self.shape.frames]))
        _require(in_order, "frames must be in ascending order, and in the block")

    def _check_limit(self, cost: int) -> None:
        _require(not self.is_one_way, "nothing may follow a one-way message")
        if leaked_bits(self.total) + cost > self._limit_bits:
            detail = f"the block would leak more than its limit of {self._limit_bits:.0f} bits"
            raise BlockFailedError(Failure.LEAK_LIMIT, detail)

    def _charge(self, request: pb.FrameRequest) -> tuple[int, Code, Leak]:
        index, rows, positions = request.index, request.rows, request.positions
        if code := self._codes.get(index):
            _require(not request.code and not request.punctured, "a frame's code is chosen once")
            rows_left = code.rows - self._frames[index].syndrome // code.lift
        else:
            code = self._first_code(request)
            rows_left = code.rows
        named, ragged = divmod(len(positions), 4)
        _require(rows <= rows_left, "too many rows")
        _require(not ragged and (named or rows), "the request for a frame is empty or ragged")
        _require(highest_position(positions) < code.length, "a position is outside the frame")
        return index, code, Leak(rows * code.lift, request.punctured, named)

    def _first_code(self, request: pb.FrameRequest) -> Code:
        _require(request.code in self._catalog.by_name, "the request names an unknown code")
        code = self._catalog.by_name[request.code]
        # Each frame costs Alice memory by its code's length, however little key it holds.
        dense = self.shape.frames <= _MOST_SPARSE_FRAMES or 3 * self.shape.frame_bits >= code.length
        _require(dense, "the frames are too short for the code")
        room = code.length - self.shape.payload(request.index)
        _require(request.punctured <= min(room, len(code.puncture_order)), "the frame overflows")
        # Punctured bits are known to hide their own number of parities only in the whole syndrome.
        whole = request.rows == code.rows
        _require(whole or (code.design_rows and not request.punctured), "too few rows")
        _require(request.rows, "a frame begins with parities")
        return code
