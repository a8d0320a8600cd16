"""Simulated sifted keys."""

import numpy as np
from numpy.typing import ArrayLike

from common.keys.bits import Bits

STRETCH_BITS = 27_200  # the paper's subblock, over which the simulated QBER holds still


def noisy_pair(
    bits: int, qbers: ArrayLike, random: np.random.Generator, asymmetry: float = 1
) -> tuple[Bits, Bits]:
    """Give Alice's and Bob's key, with one QBER throughout or one for each stretch.

    `asymmetry` is how many times likelier a 1 turns into a 0 than the reverse.
    """
    alice = np.unpackbits(np.frombuffer(random.bytes((bits + 7) // 8), np.uint8), count=bits)
    bob = alice.copy()
    starts = range(0, bits, STRETCH_BITS)
    weights = np.array([2, 2 * asymmetry], np.float32) / (1 + asymmetry)
    for start, qber in zip(starts, np.broadcast_to(qbers, len(starts)), strict=True):
        stretch = bob[start : start + STRETCH_BITS]
        chance = np.float32(qber) * (weights[stretch] if asymmetry != 1 else 1)
        stretch ^= random.random(len(stretch), np.float32) < chance
    return Bits.from_array(alice), Bits.from_array(bob)
