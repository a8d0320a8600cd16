"""The policies that plug into the reconciliation loop."""

from qkd_bob.schemes.nested import Efficient, Fast
from qkd_bob.schemes.paper import Paper
from qkd_bob.schemes.scheme import Scheme

PROFILES: dict[str, type[Scheme]] = {"paper": Paper, "efficient": Efficient, "fast": Fast}
