"""The policies for a block that is cut into frames, and not folded."""

from qkd_bob.engine.schemes.nested import Efficient, Fast
from qkd_bob.engine.schemes.paper import Paper

__all__ = ["Efficient", "Fast", "Paper"]
