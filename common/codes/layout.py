"""Where a frame's key bits, punctured bits and shortened bits sit in its code word."""

from functools import cached_property, lru_cache

import numpy as np

from common.codes._word import RUN_BITS, CodeWord
from common.codes.code import Code
from common.codes.shuffle import shuffle
from common.keys.arrays import Indices, Words


class FrameLayout:
    """Key bit i takes the i-th position of the shuffle that is neither punctured nor shortened."""

    def __init__(self, code: Code, payload: int, punctured: int, seed: int) -> None:
        self.code, self.payload, self.punctured = code, payload, punctured
        hidden = code.puncture_order[:punctured]
        # Each position's index in: the key bits, then the punctured bits, then one zero.
        self.sources = np.full(code.length, payload + punctured, np.uint32)
        self.sources[hidden] = np.arange(payload, payload + punctured)
        # Runs are quicker to lay out than single bits. Longer ones would not break up bursts.
        run = RUN_BITS if code.design_rows else 1
        shuffled = _spread_runs(shuffle(code.length // run, seed) * run, run)
        if punctured:
            shuffled = shuffled[self.sources[shuffled] == payload + punctured]
        if shortened := len(shuffled) - payload:
            # Shortening lowers the rate, and lower rates need their degree-2 columns. But a
            # frame that is mostly shortened would be left with nothing else.
            light = code.has_degree_two[shuffled] & (shortened <= payload)
            candidates = np.concatenate([np.flatnonzero(light), np.flatnonzero(~light)])
            shuffled = np.delete(shuffled, candidates[-shortened:])
        self._payload_positions = shuffled
        self.sources[self._payload_positions] = np.arange(payload)
        self.run_sources = self.sources[::run].copy()
        unbroken = self.sources == _spread_runs(self.run_sources, run)
        self.is_in_runs = unbroken.reshape(code.columns, -1).all(axis=1) & (run > 1)  # by column

    @cached_property
    def punctured_mask(self) -> Words:
        return self._mask(key_byte=0x00)

    @cached_property
    def shortened_mask(self) -> Words:
        return self._mask(key_byte=0xFF) ^ np.uint64(2**self.code.lift - 1)

    @cached_property
    def blind_order(self) -> Indices:
        """Punctured positions, worst first, then payload positions in pseudo-random order."""
        hidden = self.code.puncture_order[: self.punctured][::-1]
        payload = self._payload_positions[shuffle(self.payload, 0)]
        return np.concatenate([hidden, payload])

    def _mask(self, key_byte: int) -> Words:
        size = self.code.length // 8 + 1
        return CodeWord(self, bytes([key_byte]) * size, 0, b"\xff" * size).columns


def _spread_runs(starts: Indices, run: int) -> Indices:
    return np.stack([starts + offset for offset in range(run)], axis=1).ravel()


frame_layout = lru_cache(maxsize=24)(FrameLayout)
