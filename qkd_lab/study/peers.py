"""Our daemons beside other implementations, as recorded in one run. See docs/performance.md."""

from typing import NamedTuple


class Recorded(NamedTuple):
    name: str
    f_ec: float
    mbit_s: float  # for each CPU second


RECORDED = {  # by QBER
    0.02: (
        Recorded("efficient", 1.037, 64),
        Recorded("fast", 1.087, 79),
        Recorded("cascade-cpp", 1.067, 13),
        Recorded("xdsopl/LDPC", 1.27, 15),
        Recorded("xdsopl/LDPC", 1.49, 82),
        Recorded("aff3ct", 1.29, 24),
        Recorded("aff3ct", 1.50, 115),
    ),
    0.05: (
        Recorded("efficient", 1.032, 41),
        Recorded("fast", 1.075, 69),
        Recorded("cascade-cpp", 1.068, 7.6),
        Recorded("xdsopl/LDPC", 1.15, 16),
        Recorded("xdsopl/LDPC", 1.50, 130),
        Recorded("aff3ct", 1.20, 24),
        Recorded("aff3ct", 1.50, 209),
    ),
}
