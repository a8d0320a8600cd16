"""What one side holds at the end."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from common.keys.arrays import BitArray
from common.keys.bits import Bits, Range
from common.pb import link_v1_pb2 as pb
from common.protocol.report import build_report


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


def build_result(own: Bits, corrected: Bits, outcome: pb.Outcome) -> Result:
    report = build_report("", own.length, outcome)
    dropped = [(start, end) for start, end in report["dropped"]]
    changed = np.frombuffer(own.data, np.uint8) ^ np.frombuffer(corrected.data, np.uint8)
    is_error = np.unpackbits(changed).view(bool)
    for start, end in dropped:
        is_error[start:end] = False
    return Result(
        key=corrected.without(dropped).to_array(),
        errors=np.flatnonzero(is_error),
        dropped=dropped,
        leaked_bits=report["leaked_bits"],
        dropped_leaked_bits=report["dropped_leaked_bits"],
        f_ec=report["f_ec"],
        qber=report["qber"],
        cautious_qber=report["cautious_qber"],
        round_trips=report["round_trips"],
    )
