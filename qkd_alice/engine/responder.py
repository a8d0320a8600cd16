"""Alice's logic for one block: answer what is allowed, count it. No sockets, clocks or files."""

import math
import os
from collections.abc import Callable
from typing import NamedTuple

from common.codes._word import CodeWord
from common.codes.catalog import Catalog
from common.folding._key import FoldedKey
from common.keys.bits import Bits
from common.limits import MAX_TRANSCRIPT_BYTES
from common.pb import link_v1_pb2 as pb
from common.pb.fold_v1_pb2 import Folded
from common.protocol.failures import BlockFailedError, Failure
from common.protocol.leak import Leak
from common.protocol.ledger import Ledger
from common.protocol.one_way import HASH_KEY_BYTES
from common.protocol.shape import Shape
from common.protocol.transcript import Transcript
from common.protocol.verification import verification_tags


class Response(NamedTuple):
    answer: bytes
    # For a new step, the random values of its punctured bits or hash key. The step must be stored
    # with them before the answer leaves. None if the answer reveals nothing new.
    noise: bytes | None = None

    def __repr__(self) -> str:
        return f"Response({len(self.answer)} bytes)"


class Responder:
    def __init__(
        self,
        key: Bits,
        catalog: Catalog,
        leak_limit: float | None = None,
        random_bytes: Callable[[int], bytes] = os.urandom,
    ) -> None:
        self.transcript = Transcript()
        self._catalog, self._random_bytes = catalog, random_bytes
        self._key_bits, self._folded_key = key.length, FoldedKey(key)
        self._limit_bits = math.inf if leak_limit is None else leak_limit * key.length
        self._ledger: Ledger | None = None
        self._words: dict[int, CodeWord] = {}

    @property
    def leak(self) -> Leak:
        return self._ledger.total if self._ledger else Leak()

    def put_key_away(self) -> None:
        """Hold no copy of the key while the block waits. A new step needs `take_key_back`."""
        self._folded_key.put_away()

    def take_key_back(self, key: Bits) -> None:
        self._folded_key.take_back(key)

    def respond(self, request: pb.Request, message: bytes, noise: bytes | None = None) -> Response:
        """Answer `request`, which was parsed from `message`. `noise` replays a stored step."""
        if request.step < len(self.transcript):
            return Response(self._repeat(request.step, message))
        ledger = self._ledger_for(request)
        if self.transcript.size + len(message) > MAX_TRANSCRIPT_BYTES:
            raise BlockFailedError(Failure.BAD_REQUEST, "the block's transcript is at its limit")
        match request.WhichOneof("kind"):
            case "disclose":
                ledger.record_disclosure(request.disclose)
                if noise is None:
                    punctured = sum(frame.punctured for frame in request.disclose.frames)
                    noise = self._random_bytes((punctured + 7) // 8)
                answer = pb.Answer(disclosure=self._disclose(request.disclose, ledger.shape, noise))
            case "fold":
                questions = ledger.record_fold(request.fold)
                folded = Folded(parts=self._folded_key.answer(questions), sizes=questions.sizes)
                answer = pb.Answer(folded=folded)
            case "one_way":
                frames = ledger.record_one_way(request.one_way)
                noise = noise or self._random_bytes(HASH_KEY_BYTES)
                answer = pb.Answer(one_way=frames.message(self._key, int.from_bytes(noise)))
            case "verify":
                ledger.record_verification(request.verify)
                tags = verification_tags(self._key, ledger.shape, request.verify)
                answer = pb.Answer(tags=pb.Tags(tags=tags))
            case _:
                raise BlockFailedError(Failure.BAD_REQUEST, "the request asks for nothing known")
        self.transcript.append(message, answer.SerializeToString())
        return Response(self.transcript.answers[-1], noise or b"")

    def check_finish(self, request: pb.Request) -> None:
        """Raise unless the outcome that Bob proposes agrees with Alice's own count."""
        proposed = request.finish.outcome
        if proposed.failure:
            known = proposed.failure in list(Failure)
            failure = Failure(proposed.failure) if known else Failure.BAD_REQUEST
            raise BlockFailedError(failure, proposed.detail[:500])
        ledger = self._ledger_for(request)
        own = ledger.outcome(proposed.dropped_frames)
        if any(getattr(own, f) != getattr(proposed, f) for f in ("shape", "leak", "dropped_leak")):
            raise BlockFailedError(Failure.BAD_REQUEST, "Bob's count of the leak is not Alice's")
        if proposed.corrected_errors > self._key_bits or not math.isfinite(proposed.seconds):
            raise BlockFailedError(Failure.BAD_REQUEST, "the outcome holds an impossible figure")

    @property
    def _key(self) -> Bits:
        return self._folded_key.original

    def _repeat(self, step: int, message: bytes) -> bytes:
        requests, answers = self.transcript.requests, self.transcript.answers
        if requests[step] == message:
            return answers[step]
        return pb.Answer(history=pb.History(requests=requests, answers=answers)).SerializeToString()

    def _ledger_for(self, request: pb.Request) -> Ledger:
        if request.step != len(self.transcript):
            detail = f"step {request.step} is out of order; {len(self.transcript)} comes next"
            raise BlockFailedError(Failure.BAD_REQUEST, detail)
        if self._ledger is None:
            shape = Shape(request.shape.block_bits, request.shape.frame_bits)
            if shape.block_bits != self._key_bits:
                detail = f"Alice has {self._key_bits:,} bits and Bob has {shape.block_bits:,}"
                raise BlockFailedError(Failure.UNEQUAL_LENGTHS, detail)
            self._ledger = Ledger(shape, self._catalog, self._limit_bits)
        return self._ledger

    def _disclose(self, disclose: pb.Disclose, shape: Shape, noise: bytes) -> pb.Disclosure:
        parities, bits, noise_used = [], [], 0
        for request in disclose.frames:
            index = request.index
            if index not in self._words:
                code = self._catalog.by_name[request.code]
                layout = self._catalog.layout(code, shape.payload(index), request.punctured)
                start, _ = shape.span(index)
                self._words[index] = CodeWord(layout, self._key.data, start, noise, noise_used)
                noise_used += request.punctured
            parities.append(self._words[index].next_parities(request.rows))
            bits.append(self._words[index].pick(request.positions))
        return pb.Disclosure(parities=parities, bits=bits)
