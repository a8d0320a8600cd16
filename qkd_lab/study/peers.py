"""Recorded figures of other implementations. docs/performance.md says how each was measured."""

from typing import NamedTuple

PEER_QBER = 0.02


class Peer(NamedTuple):
    name: str
    f_ec: float
    mbit_s: float


PEERS = (
    Peer("aff3ct, 3% of frames lost", 1.301, 19.6),
    Peer("aff3ct", 1.357, 29.7),
    Peer("cascade-cpp, 337 round trips", 1.068, 2.9),
)
