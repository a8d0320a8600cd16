"""What one side holds at the end."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from common.keys.arrays import BitArray
from common.keys.bits import Bits, Range
from common.keys.entropy import efficiency
from common.pb import link_v1_pb2 as pb
from common.protocol.leak import leaked_bits
from common.protocol.shape import Shape
from qkd_bob.engine.reconciliation import Verified
from qkd_reconcile.classes import Classes


@dataclass(frozen=True, eq=False)
class Result:
    """A verified key, which is not yet secret, and what it cost.

    Attributes:
        key: The bits, without the dropped ranges.
        errors: The positions in this side's input that were corrected, ascending. Alice has none.
        dropped: The `[start, end)` ranges of the input that `key` leaves out.
        leaked_bits: The leak about `key`, tags included.
        dropped_leaked_bits: The leak about the dropped ranges alone.
        f_ec: `leaked_bits` over the Shannon minimum, or None where that is 0 or unknown.
        qber: The share of `key` that was corrected, or None where that is unknown.
        cautious_qber: The same over the whole input, with the dropped bits counted as 0.5.
        round_trips: The requests that Bob sent.
        detail: Why bits were dropped, where Bob can tell.
    """

    key: BitArray = field(repr=False)
    errors: NDArray[np.intp] = field(repr=False)
    dropped: list[Range]
    leaked_bits: int
    dropped_leaked_bits: int
    f_ec: float | None
    qber: float | None
    cautious_qber: float | None
    round_trips: int
    detail: str | None


def build_result(own: Bits, classes: Classes, blocks: Sequence[Verified]) -> Result:
    """Put together the block of each class."""
    outcomes = [block.outcome for block in blocks]
    bits = classes.merge([block.corrected.to_array() for block in blocks])
    is_error, dropped = bits != own.to_array(), []
    if any(outcome.dropped_frames for outcome in outcomes):
        is_kept = classes.merge([_kept_mask(outcome) for outcome in outcomes]).view(bool)
        edges = np.flatnonzero(np.diff(is_kept, prepend=True, append=True)).tolist()
        dropped = list(zip(edges[::2], edges[1::2], strict=True))
        bits, is_error = bits[is_kept], is_error & is_kept
    errors = sum(outcome.corrected_errors for outcome in outcomes)
    leaked = sum(leaked_bits(outcome.leak) for outcome in outcomes)
    return Result(
        key=bits,
        errors=np.flatnonzero(is_error),
        dropped=dropped,
        leaked_bits=leaked,
        dropped_leaked_bits=sum(leaked_bits(outcome.dropped_leak) for outcome in outcomes),
        f_ec=efficiency(leaked, len(bits), errors),
        qber=errors / len(bits) if len(bits) else None,
        cautious_qber=(errors + (own.length - len(bits)) / 2) / own.length,
        round_trips=max(outcome.round_trips for outcome in outcomes),
        detail=next((outcome.detail for outcome in outcomes if outcome.detail), None),
    )


def _kept_mask(outcome: pb.Outcome) -> BitArray:
    shape = Shape(outcome.shape.block_bits, outcome.shape.frame_bits)
    mask = np.ones(shape.block_bits, np.uint8)
    for start, end in shape.ranges(outcome.dropped_frames):
        mask[start:end] = 0
    return mask
