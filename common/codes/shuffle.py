"""The Mersenne Twister shuffle that both sides repeat."""

from functools import lru_cache

import numpy as np
from numpy.random import RandomState

from common.keys.arrays import Indices


@lru_cache(maxsize=16)
def shuffle(length: int, seed: int) -> Indices:
    # RandomState, unlike Generator, is frozen across NumPy versions.
    order = RandomState(seed).permutation(length).astype(np.uint32)
    order.flags.writeable = False
    return order
