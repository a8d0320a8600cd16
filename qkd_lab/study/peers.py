"""Recorded figures of other implementations. docs/performance.md says how each was measured."""

from typing import NamedTuple

PEER_QBER = 0.02


class Peer(NamedTuple):
    name: str
    f_ec: float
    mbit_s: float
    same_processor: bool  # as the figures in the documentation


PEERS = (
    Peer("aff3ct", 1.35, 20, False),
    Peer("xdsopl/LDPC", 1.40, 21, False),
    Peer("cascade-cpp", 1.07, 9, False),
)
