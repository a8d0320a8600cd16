"""Reconciliation in rounds: Bob asks and Alice answers, over a channel of the caller's."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager

from numpy.typing import ArrayLike

from common.pb import link_v1_pb2 as pb
from common.protocol.failures import BlockFailedError, Failure, LinkError
from common.protocol.leak import leaked_bits
from common.protocol.messages import FEATURES, parse
from qkd_alice.engine.responder import Responder
from qkd_bob.engine.link_engine import PROFILE_NAMES, LinkEngine
from qkd_bob.engine.reconciliation import Verified
from qkd_reconcile import shared
from qkd_reconcile.envelope import EXCHANGE_BYTES, Envelope, Kind, unseal
from qkd_reconcile.error_rates import as_error_rates
from qkd_reconcile.errors import InputError, MessageError, ReconciliationError
from qkd_reconcile.inputs import as_key
from qkd_reconcile.result import Result, build_result

# The engine's clock stands still: however slow the caller's channel, no frame runs out of time.
_NOW = 0.0


class _Side(ABC):
    def __init__(self, bits: ArrayLike, name: str) -> None:
        self._key = as_key(bits, name)
        self._number = 0  # of the request whose answer comes next
        self._result: Result | None = None
        self._failure = ""

    def __repr__(self) -> str:
        state = "failed" if self._failure else "done" if self._result else "under way"
        return f"<{type(self).__name__}: {self._key.length:,} bits, {state}>"

    @property
    def result(self) -> Result:
        """The verified key and its leak. It is an error to ask before the exchange has ended."""
        if not self._result:
            unfinished = "there is no result yet: go on until Bob.request returns None"
            raise ReconciliationError(self._failure or unfinished, self._leaked_bits())
        return self._result

    @abstractmethod
    def _leaked_bits(self) -> int: ...

    @contextmanager
    def _failing_for_good(self) -> Iterator[None]:
        if not self._failure:
            try:
                yield
                return
            except (BlockFailedError, LinkError) as error:
                self._failure = f"the exchange has failed: {error}"
        raise ReconciliationError(self._failure, self._leaked_bits())


class Alice(_Side):
    """The side whose bits become the key. She answers one Bob, and counts what she reveals."""

    def __init__(self, bits: ArrayLike) -> None:
        super().__init__(bits, "Alice's bits")
        self._responder = Responder(self._key, shared.catalog())
        self._last: tuple[Envelope, bytes] | None = None

    @property
    def done(self) -> bool:
        """Whether she has answered Bob's last request, and so has her result."""
        return self._result is not None

    def answer(self, request: bytes) -> bytes:
        """Answer a request. A retry of the latest gets the same answer, and leaks no more."""
        envelope = unseal(request, Kind.REQUEST)
        if self._last and envelope == self._last[0]:
            return self._last[1]
        envelope.require_place((self._last[0] if self._last else envelope).exchange, self._number)
        if self._result:
            raise MessageError("expected no further request: the exchange has ended")
        with self._failing_for_good():
            body = self._respond(envelope.body)
        self._last = envelope, envelope._replace(kind=Kind.ANSWER, body=body).seal()
        self._number += 1
        return self._last[1]

    def _respond(self, message: bytes) -> bytes:
        request = parse(pb.Request, message)
        if not request.HasField("finish"):
            return self._responder.respond(request, message).answer
        self._responder.check_finish(request)
        outcome = request.finish.outcome
        self._result = build_result(self._key, self._key, outcome)
        return pb.Answer(ending=pb.Ending(outcome=outcome)).SerializeToString()

    def _leaked_bits(self) -> int:
        return leaked_bits(self._responder.leak)


class Bob(_Side):
    """The side that asks, decodes, and corrects its bits to Alice's.

    `error_rates` gives each bit's chance of being wrong, where that is known to differ. They
    become public, so they must not depend on the bits' values.
    """

    def __init__(
        self, bits: ArrayLike, profile: str = "efficient", *, error_rates: ArrayLike | None = None
    ) -> None:
        super().__init__(bits, "Bob's bits")
        if not isinstance(profile, str) or profile not in PROFILE_NAMES:
            raise InputError(f"profile: expected one of {', '.join(PROFILE_NAMES)}")
        if error_rates is not None:
            as_error_rates(error_rates, self._key)
        engine = LinkEngine(shared.catalog(), shared.workspaces(), profile)
        self._block = engine.begin(self._key, None, _NOW, FEATURES)
        self._exchange = os.urandom(EXCHANGE_BYTES)
        self._unanswered: bytes | None = None
        self._proposed: Verified | None = None

    def request(self) -> bytes | None:
        """Give the next request, or None at the end. It stays the same until it is answered."""
        with self._failing_for_good():
            if not self._result and not self._unanswered:
                envelope = Envelope(Kind.REQUEST, self._ask(), self._exchange, self._number)
                self._unanswered = envelope.seal()
        return self._unanswered

    def receive(self, answer: bytes) -> None:
        """Take Alice's answer to the latest request, and decode."""
        envelope = unseal(answer, Kind.ANSWER)
        envelope.require_place(self._exchange, self._number)
        with self._failing_for_good():
            if not self._unanswered:
                raise MessageError("expected no answer: no request is waiting for one")
            self._absorb(envelope.body)
        self._unanswered = None
        self._number += 1

    def _ask(self) -> bytes:
        step = self._block.next_request(_NOW)
        if not isinstance(step, Verified):
            return step
        self._proposed = step
        finish = pb.Finish(outcome=step.outcome)
        return pb.Request(step=len(self._block.transcript), finish=finish).SerializeToString()

    def _absorb(self, message: bytes) -> None:
        answer = parse(pb.Answer, message)
        if not self._proposed:
            self._block.work(self._block.absorb(answer, message, _NOW))
        elif answer.ending.outcome == self._proposed.outcome:
            self._result = build_result(self._key, self._proposed.corrected, self._proposed.outcome)
        else:
            raise BlockFailedError(Failure.BAD_ANSWER, "Alice did not confirm Bob's outcome")

    def _leaked_bits(self) -> int:
        return leaked_bits(self._block.ledger.total)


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
