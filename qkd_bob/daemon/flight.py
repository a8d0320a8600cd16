"""One block, from its admission until it is settled."""

from dataclasses import dataclass

from common.keys.decoy import DecoyData
from qkd_bob.engine.reconciliation import Reconciliation


@dataclass(eq=False)
class Flight:
    id: str
    size: int  # in standard blocks
    request: bytes = b""
    work: Reconciliation | None = None  # until its outcome is proposed
    decoy: DecoyData | None = None
    jobs: int = 0
