"""Where a frame's key bits, punctured bits and shortened bits sit in its code word."""

from functools import cached_property, lru_cache

import numpy as np

from common.codes import _words
from common.codes.code import Code
from common.codes.shuffle import shuffle
from common.keys.arrays import BitArray, Indices, Words

_ZERO = np.zeros(1, np.uint8)


class FrameLayout:
    """Key bit i takes the i-th unpunctured position of the shuffle. The rest are shortened."""

    def __init__(self, code: Code, payload: int, punctured: int, seed: int) -> None:
        self.code, self.payload, self.punctured = code, payload, punctured
        hidden = code.puncture_order[:punctured]
        # Each position's index in: the key bits, then the punctured bits, then one zero.
        self.sources = np.full(code.length, payload + punctured, np.uint32)
        self.sources[hidden] = np.arange(payload, payload + punctured)
        shuffled = shuffle(code.length, seed)
        if punctured:
            shuffled = shuffled[self.sources[shuffled] == payload + punctured]
        self._payload_positions = shuffled[:payload]
        self.sources[self._payload_positions] = np.arange(payload)

    def word(self, key_bits: BitArray, punctured_bits: BitArray) -> Words:
        if (len(key_bits), len(punctured_bits)) != (self.payload, self.punctured):
            raise ValueError("the bits do not fit the layout")
        source = np.concatenate([key_bits, punctured_bits, _ZERO])
        return _words.gather(source, self.sources, self.code.lift)

    @cached_property
    def punctured_mask(self) -> Words:
        return self.word(np.zeros(self.payload, np.uint8), np.ones(self.punctured, np.uint8))

    @cached_property
    def shortened_mask(self) -> Words:
        used = self.word(np.ones(self.payload, np.uint8), np.ones(self.punctured, np.uint8))
        return used ^ np.uint64(2**self.code.lift - 1)

    @cached_property
    def blind_order(self) -> Indices:
        """Punctured positions, worst first, then payload positions in pseudo-random order."""
        hidden = self.code.puncture_order[: self.punctured][::-1]
        payload = self._payload_positions[shuffle(self.payload, 0)]
        return np.concatenate([hidden, payload])


frame_layout = lru_cache(maxsize=32)(FrameLayout)
