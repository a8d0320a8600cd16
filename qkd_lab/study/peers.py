"""Our daemons beside other implementations, as recorded in one run. See docs/performance.md."""

from typing import NamedTuple


class Recorded(NamedTuple):
    name: str
    f_ec: float
    mbit_s: float  # for each CPU second


RECORDED = {  # by QBER
    0.02: (
        Recorded("efficient", 1.036, 17.1),
        Recorded("fast", 1.087, 26.1),
        Recorded("cascade-cpp", 1.066, 4.5),
        Recorded("xdsopl/LDPC", 1.30, 6.7),
        Recorded("xdsopl/LDPC", 1.40, 11.7),
        Recorded("aff3ct", 1.40, 10.3),
        Recorded("aff3ct", 1.48, 17.9),
    ),
    0.05: (
        Recorded("efficient", 1.030, 13.2),
        Recorded("fast", 1.075, 21.7),
        Recorded("cascade-cpp", 1.075, 3.4),
        Recorded("xdsopl/LDPC", 1.20, 7.9),
        Recorded("xdsopl/LDPC", 1.40, 29.4),
        Recorded("aff3ct", 1.26, 12.4),
        Recorded("aff3ct", 1.48, 31.5),
    ),
}
