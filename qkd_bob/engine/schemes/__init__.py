"""The policies that plug into the reconciliation loop."""

from qkd_bob.engine.schemes.nested import Efficient, Fast
from qkd_bob.engine.schemes.paper import Paper
from qkd_bob.engine.schemes.scheme import Scheme

__all__ = ["PROFILES", "Efficient", "Fast", "Paper"]

PROFILES: dict[str, type[Scheme]] = {"paper": Paper, "efficient": Efficient, "fast": Fast}
