"""Reconciliation in rounds: Bob asks and Alice answers, over a channel of the caller's."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Generic, TypeVar

from numpy.typing import ArrayLike

from common.keys.bits import Bits
from common.pb.library_v1_pb2 import Round
from common.protocol.failures import BlockFailedError, LinkError
from common.protocol.messages import parse
from qkd_bob.engine.link_engine import PROFILE_NAMES
from qkd_bob.engine.reconciliation import Verified
from qkd_reconcile.blocks import AliceBlock, BobBlock
from qkd_reconcile.classes import Classes
from qkd_reconcile.envelope import EXCHANGE_BYTES, Envelope, Kind, unseal
from qkd_reconcile.error_rates import classify
from qkd_reconcile.errors import InputError, MessageError, ReconciliationError
from qkd_reconcile.inputs import as_key
from qkd_reconcile.result import Result, build_result

Block = TypeVar("Block", AliceBlock, BobBlock)


class _Side(Generic[Block]):
    def __init__(self, key: Bits) -> None:
        self._key, self._classes = key, Classes()
        self._blocks: list[Block] = []  # one for each class
        self._number = 0  # of the request whose answer comes next
        self._agreed: list[Verified] = []  # once every block has ended
        self._failure = ""

    def __repr__(self) -> str:
        state = "failed" if self._failure else "done" if self._agreed else "under way"
        return f"<{type(self).__name__}: {self._key.length:,} bits, {state}>"

    @cached_property
    def result(self) -> Result:
        """The verified key and its leak. It is an error to ask before the exchange has ended."""
        if not self._agreed:
            unfinished = "there is no result yet: go on until Bob.request returns None"
            raise self._error(self._failure or unfinished)
        return build_result(self._key, self._classes, self._agreed)

    def _pair_with_blocks(self, messages: Round) -> Iterator[tuple[Block, bytes]]:
        if len(messages.messages) != len(self._blocks):
            raise LinkError("the message does not have one part for each class of bits")
        return zip(self._blocks, messages.messages, strict=True)

    def _end_round(self) -> None:
        self._number += 1
        agreed = [block.agreed for block in self._blocks if block.agreed]
        if len(agreed) == len(self._blocks):
            self._agreed = agreed

    @contextmanager
    def _failing_for_good(self) -> Iterator[None]:
        if self._failure:
            raise self._error(self._failure)
        try:
            yield
        except (BlockFailedError, LinkError) as error:
            self._failure = f"the exchange has failed: {error}"
            raise self._error(self._failure) from None

    def _error(self, detail: str) -> ReconciliationError:
        return ReconciliationError(detail, sum(block.leaked_bits for block in self._blocks))


class Alice(_Side[AliceBlock]):
    """The side whose bits become the key. She answers one Bob, and counts what she reveals."""

    def __init__(self, bits: ArrayLike) -> None:
        super().__init__(as_key(bits, "Alice's bits"))
        self._last: tuple[Envelope, bytes] | None = None

    @property
    def done(self) -> bool:
        """Whether she has answered Bob's last request, and so has her result."""
        return bool(self._agreed)

    def answer(self, request: bytes) -> bytes:
        """Answer a request. A retry of the latest gets the same answer, and leaks no more."""
        envelope = unseal(request, Kind.REQUEST)
        if self._last and envelope == self._last[0]:
            return self._last[1]
        envelope.require_place((self._last[0] if self._last else envelope).exchange, self._number)
        if self._agreed:
            raise MessageError("expected no further request: the exchange has ended")
        with self._failing_for_good():
            asked = parse(Round, envelope.body)
            if not self._blocks:
                self._classes = Classes.from_message(asked.classes, self._key.length)
                self._blocks = [AliceBlock(part) for part in self._classes.split(self._key)]
            answers = [block.answer(message) for block, message in self._pair_with_blocks(asked)]
        body = Round(messages=answers).SerializeToString()
        self._last = envelope, envelope._replace(kind=Kind.ANSWER, body=body).seal()
        self._end_round()
        return self._last[1]


class Bob(_Side[BobBlock]):
    """The side that asks, decodes, and corrects its bits to Alice's.

    `error_rates` gives each bit's chance of being wrong, where that is known to differ. They
    become public, so they must not depend on the bits' values.
    """

    def __init__(
        self, bits: ArrayLike, profile: str = "efficient", *, error_rates: ArrayLike | None = None
    ) -> None:
        super().__init__(as_key(bits, "Bob's bits"))
        if not isinstance(profile, str) or profile not in PROFILE_NAMES:
            raise InputError(f"profile: expected one of {', '.join(PROFILE_NAMES)}")
        if error_rates is None:
            self._blocks = [BobBlock(self._key, profile)]
        else:
            self._classes, means = classify(error_rates, self._key)
            parts = zip(self._classes.split(self._key), means, strict=True)
            self._blocks = [BobBlock(part, profile, mean) for part, mean in parts]
        self._exchange = os.urandom(EXCHANGE_BYTES)
        self._unanswered: bytes | None = None

    def request(self) -> bytes | None:
        """Give the next request, or None at the end. It stays the same until it is answered."""
        with self._failing_for_good():
            if not self._agreed and not self._unanswered:
                body = Round(
                    messages=[block.request() for block in self._blocks],
                    classes=b"" if self._number else self._classes.message(),
                ).SerializeToString()
                self._unanswered = Envelope(Kind.REQUEST, body, self._exchange, self._number).seal()
        return self._unanswered

    def receive(self, answer: bytes) -> None:
        """Take Alice's answer to the latest request, and decode."""
        envelope = unseal(answer, Kind.ANSWER)
        envelope.require_place(self._exchange, self._number)
        with self._failing_for_good():
            if not self._unanswered:
                raise MessageError("expected no answer: no request is waiting for one")
            for block, message in self._pair_with_blocks(parse(Round, envelope.body)):
                block.receive(message)
        self._unanswered = None
        self._end_round()


def reconcile(
    alice_bits: ArrayLike,
    bob_bits: ArrayLike,
    profile: str = "efficient",
    *,
    error_rates: ArrayLike | None = None,
) -> Result:
    """Run both sides in this process, and give Bob's result.

    >>> reconcile("1011001110001011", "1011001010001011").errors
    array([7])
    """
    alice, bob = Alice(alice_bits), Bob(bob_bits, profile, error_rates=error_rates)
    if (hers := alice._key.length) != (his := bob._key.length):
        raise InputError(f"expected equal lengths, but Alice has {hers:,} bits and Bob {his:,}")
    while (request := bob.request()) is not None:
        bob.receive(alice.answer(request))
    return bob.result
