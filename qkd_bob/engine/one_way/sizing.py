"""Chooses the frames and the code of a one-way message, from the QBER that is expected."""

import math

import numpy as np

from common.folding.design import MOST_ROWS, Design
from common.keys.entropy import binary_entropy
from common.pb import fold_v1_pb2
from common.pb import link_v1_pb2 as pb
from common.pb.one_way_v1_pb2 import OneWay
from common.protocol.verification import BLOCK_TAG_BITS

LOWEST_QBER, HIGHEST_QBER = 0.001, 0.15

# By QBER: the f_ec from which a long frame decodes, then degree-2 columns for each row, and the
# degree and share of the middle and the heavy columns. Between the points they are blended.
_PROFILES = {
    0.001: (1.30, 0.50, 8, 0.29, 14, 0.12),
    0.002: (1.22, 0.55, 8, 0.29, 14, 0.12),
    0.005: (1.18, 0.70, 8, 0.25, 18, 0.13),
    0.01: (1.125, 0.80, 7, 0.20, 20, 0.14),
    0.02: (1.08, 0.88, 8, 0.17, 22, 0.135),
    0.05: (1.075, 0.92, 8, 0.11, 21, 0.13),
    0.10: (1.06, 0.92, 7, 0.05, 20, 0.12),
    0.15: (1.07, 0.85, 7, 0.05, 18, 0.11),
}
# A frame's number of errors varies, and so does the number that its code can correct. This many
# standard deviations of the first cover both, so that about one frame in a thousand is lost.
_MARGIN = 4.6
DRIFT_MARGIN = 3.0  # likewise, of the QBER itself
_SPARE_ERRORS = 2  # where few errors are expected, their distribution has a long tail

_LONGEST_FRAME_BITS = 2**19
_LONGEST_UNLIFTED_BITS = 2**13
_FEWEST_ROWS = 32
_WIDEST_LIFT = 64
_WORTH_A_CODE = 0.9  # with more leak than this for each bit, the bits themselves are sent
# Chains of degree-2 columns trap the decoder, and short frames have the margin to do with fewer.
_SHORT_FRAME_BITS, _SHORT_FRAME_TWOS = 2**12, 0.6


def one_way_request(block_bits: int, qber: float, drift: float = 0.0) -> pb.Request:
    """`drift` is the standard deviation of the true QBER around `qber`."""
    qber = min(max(qber, LOWEST_QBER), HIGHEST_QBER)
    frames = math.ceil(block_bits / _LONGEST_FRAME_BITS)
    while True:
        frame_bits = min(block_bits, _WIDEST_LIFT * math.ceil(block_bits / frames / _WIDEST_LIFT))
        worst = _worst_qber(frame_bits, qber, drift)
        checks = _blend(worst)[0] * frame_bits * binary_entropy(worst)
        if checks <= MOST_ROWS * _WIDEST_LIFT:
            break
        frames += 1 + frames // 16
    request = OneWay(qber=qber)
    if checks + BLOCK_TAG_BITS <= _WORTH_A_CODE * frame_bits:
        design = _design(frame_bits, checks, worst)
        request.design.CopyFrom(fold_v1_pb2.Design(**design._asdict()))
    return pb.Request(shape=pb.Shape(block_bits=block_bits, frame_bits=frame_bits), one_way=request)


def disclosure_request(block_bits: int) -> pb.Request:
    """Ask for the bits as they are."""
    shape = pb.Shape(block_bits=block_bits, frame_bits=block_bits)
    return pb.Request(shape=shape, one_way=OneWay(qber=HIGHEST_QBER))


def _worst_qber(bits: int, qber: float, drift: float) -> float:
    chance = _MARGIN * math.sqrt(qber * (1 - qber) / bits)
    return min(qber + math.hypot(chance, DRIFT_MARGIN * drift) + _SPARE_ERRORS / bits, 0.5)


def _blend(qber: float) -> list[float]:
    points, columns = np.log(list(_PROFILES)), zip(*_PROFILES.values(), strict=True)
    return [float(np.interp(math.log(qber), points, column)) for column in columns]


def _design(bits: int, checks: float, qber: float) -> Design:
    narrowest = 1 if bits <= _LONGEST_UNLIFTED_BITS else 16
    lift = next((lift for lift in (64, 32, 16) if checks >= _FEWEST_ROWS * lift), narrowest)
    columns, rows = math.ceil(bits / lift), math.ceil(checks / lift)
    _, twos_a_row, middle_degree, middle_share, heavy_degree, heavy_share = _blend(qber)
    if bits < _SHORT_FRAME_BITS:
        twos_a_row = min(twos_a_row, _SHORT_FRAME_TWOS)
    most_degree = max(3, rows // (6 if lift == 1 else 2))
    return Design(
        lift=lift,
        columns=columns,
        rows=rows,
        twos=int(twos_a_row * rows),
        middles=round(middle_share * columns),
        middle_degree=min(round(middle_degree), most_degree),
        heavies=round(heavy_share * columns),
        heavy_degree=min(round(heavy_degree), most_degree),
    )
