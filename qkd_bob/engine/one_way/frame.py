"""One frame of a one-way block, which its first parities must solve."""

from collections.abc import Iterator

import numpy as np

from common.codes.code import Code
from common.folding._words import unpack_columns
from common.keys.arrays import Indices
from common.keys.bits import Bits
from common.keys.entropy import log_likelihood_ratio
from common.protocol._polyhash import polyhash
from common.protocol.one_way import OneWayFrames, dealt_from
from qkd_bob.decoder import LLR_UNIT, MESSAGE_LIMIT, Decoder, Evidence, Workspaces
from qkd_bob.engine.frame import Ending

_MOST_ITERATIONS, _PATIENCE = 250, 40
# A decoder that ends a few bits short has been trapped by their priors, and is unsure of them.
# Each new attempt forgets the priors of so many more bits. Each may spend one try of the tag.
_FORGOTTEN_BITS = (16, 64, 16, 256)
_FEW_UNSATISFIED = 64


class OneWayFrame:
    def __init__(self, own: Bits, parities: bytes, tag: int, hash_key: int) -> None:
        self.bits = own  # corrected, once the frame is solved
        self.ending = Ending.EXHAUSTED
        self.errors = self.iterations = 0
        self._parities, self._tag, self._hash_key = parities, tag, hash_key

    def solve(self, frames: OneWayFrames, qber: float, workspaces: Workspaces) -> None:
        """The guesses do not depend on the hash key, so each passes wrongly with chance ε."""
        hers, his = self._parities, frames.parities(self.bits)
        difference = np.frombuffer(hers, np.uint8) ^ np.frombuffer(his, np.uint8)
        if not frames.code:
            self._try(np.flatnonzero(np.unpackbits(difference, bitorder="little")).astype("u4"))
            return
        decoder = workspaces.borrow()
        for errors in self._guesses(difference.tobytes(), frames.code, qber, decoder):
            if self._try(errors):
                break
        workspaces.give_back(decoder)

    def _guesses(
        self, syndrome: bytes, code: Code, qber: float, decoder: Decoder
    ) -> Iterator[Indices]:
        evidence = Evidence.of_payload(code, code.length)
        evidence.add_syndrome(unpack_columns(syndrome, code, code.design_rows))
        prior = min(round(LLR_UNIT * log_likelihood_ratio(qber)), MESSAGE_LIMIT)
        priors = np.full(code.length, prior, np.int8)
        for count in (*_FORGOTTEN_BITS, 0):
            decoder.reset(evidence, priors)
            iterations, unsatisfied = decoder.run(_MOST_ITERATIONS, _PATIENCE)
            self.iterations += iterations
            if not unsatisfied:
                yield dealt_from(decoder.errors(), code)
            elif unsatisfied > _FEW_UNSATISFIED:
                return
            priors[decoder.least_reliable(count)] = 0

    def _try(self, errors: Indices) -> bool:
        errors = errors[errors < self.bits.length]  # the others lie in the code's padding
        bits = self.bits.to_array()
        bits[errors] ^= 1
        guess = Bits.from_array(bits)
        if polyhash(self._hash_key, guess.data) == self._tag:
            self.bits, self.errors, self.ending = guess, len(errors), Ending.SOLVED
        else:
            self.ending = Ending.WRONG_WORD
        return self.ending is Ending.SOLVED
