"""One block on each side, from its first request to an outcome that both have agreed."""

from common.keys.bits import Bits
from common.pb import link_v1_pb2 as pb
from common.protocol.failures import BlockFailedError, Failure
from common.protocol.leak import leaked_bits
from common.protocol.messages import FEATURES, parse
from qkd_alice.engine.responder import Responder
from qkd_bob.engine.link_engine import LinkEngine
from qkd_bob.engine.one_way.method import OneWayMethod
from qkd_bob.engine.one_way.sizing import disclosure_request
from qkd_bob.engine.reconciliation import Reconciliation, Verified
from qkd_reconcile import shared
from qkd_reconcile.classes import NOISIEST_DECODED

# The engine's clock stands still: however slow the caller's channel, no frame runs out of time.
NOW = 0.0


class AliceBlock:
    def __init__(self, key: Bits) -> None:
        self.agreed: Verified | None = None
        self._key, self._responder = key, Responder(key, shared.catalog())

    @property
    def leaked_bits(self) -> int:
        return leaked_bits(self._responder.leak)

    def answer(self, message: bytes) -> bytes:
        if self.agreed:
            return b""
        request = parse(pb.Request, message)
        if not request.HasField("finish"):
            return self._responder.respond(request, message).answer
        self._responder.check_finish(request)
        self.agreed = Verified(request.finish.outcome, self._key)
        return pb.Answer(ending=pb.Ending(outcome=self.agreed.outcome)).SerializeToString()


class BobBlock:
    def __init__(self, key: Bits, profile: str, qber: float | None = None) -> None:
        self.agreed: Verified | None = None
        if qber and qber > NOISIEST_DECODED:
            self._engine = begin_one_way(key, disclosure_request(key.length))
        else:
            link = LinkEngine(shared.catalog(), shared.workspaces(), profile, prior_qber=qber)
            self._engine = link.begin(key, None, NOW, FEATURES)
        self._proposed: Verified | None = None

    @property
    def leaked_bits(self) -> int:
        return leaked_bits(self._engine.ledger.total)

    def request(self) -> bytes:
        if self.agreed:
            return b""
        step = self._engine.next_request(NOW)
        if not isinstance(step, Verified):
            return step
        self._proposed = step
        finish = pb.Finish(outcome=step.outcome)
        return pb.Request(step=len(self._engine.transcript), finish=finish).SerializeToString()

    def receive(self, message: bytes) -> None:
        if self.agreed:
            return
        answer = parse(pb.Answer, message)
        if not self._proposed:
            self._engine.work(self._engine.absorb(answer, message, NOW))
        elif answer.ending.outcome == self._proposed.outcome:
            self.agreed = self._proposed
        else:
            raise BlockFailedError(Failure.BAD_ANSWER, "Alice did not confirm Bob's outcome")


def begin_one_way(key: Bits, request: pb.Request) -> Reconciliation:
    method = OneWayMethod(key, request, shared.workspaces())
    return Reconciliation(lambda _: method, shared.catalog(), shared.workspaces().kernel, NOW)
