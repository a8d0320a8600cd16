"""Runs Alice's and Bob's logic in one process, with no network and no storage."""

import random
import time
from typing import NamedTuple

from common.codes.catalog import Catalog
from common.keys.bits import Bits
from common.keys.decoy import WeakDecoy
from common.pb import link_v1_pb2 as pb
from common.protocol.messages import FEATURES
from common.protocol.report import Report, build_report
from qkd_alice.engine.responder import Responder
from qkd_bob.decoder import Workspaces
from qkd_bob.engine.frame_method import FrameMethod
from qkd_bob.engine.link_engine import LinkEngine
from qkd_bob.engine.method import Budget
from qkd_bob.engine.profiles import Profile
from qkd_bob.engine.reconciliation import Reconciliation, Verified
from qkd_bob.engine.schemes.scheme import Scheme


class BlockRun(NamedTuple):
    report: Report
    bob_key: Bits
    work: Reconciliation
    alice_cpu_seconds: float
    bob_cpu_seconds: float

    @property
    def bob(self) -> FrameMethod:
        """Give the frames and the scheme of a block that was not folded."""
        assert isinstance(self.work.method, FrameMethod)
        return self.work.method


class InMemoryLink:
    def __init__(
        self,
        profile: str | type[Scheme],
        catalog: Catalog | None = None,
        budget: Budget | None = None,
    ) -> None:
        """A scheme in place of a profile's name runs alone, without folding."""
        self.catalog = catalog or Catalog()
        self._random_bytes = random.Random(0).randbytes  # repeatable, so not for real key
        chosen = profile if isinstance(profile, str) else Profile(profile.name, profile)
        self._engine = LinkEngine(
            self.catalog, Workspaces(), chosen, budget, random_bytes=self._random_bytes
        )
        self.memory = self._engine.memory

    def begin(self, key: Bits, decoy: WeakDecoy | None = None) -> Reconciliation:
        return self._engine.begin(key, decoy, time.monotonic(), FEATURES)

    def reconcile(self, alice_key: Bits, bob_key: Bits, decoy: WeakDecoy | None = None) -> BlockRun:
        alice = Responder(alice_key, self.catalog, random_bytes=self._random_bytes)
        return run_block(alice, self.begin(bob_key, decoy))


def run_block(alice: Responder, bob: Reconciliation) -> BlockRun:
    started, alice_seconds = time.process_time(), 0.0
    while not isinstance(request := bob.next_request(time.monotonic()), Verified):
        asked = time.process_time()
        answer = alice.respond(pb.Request.FromString(request), request).answer
        alice_seconds += time.process_time() - asked
        bob.work(bob.absorb(pb.Answer.FromString(answer), answer, time.monotonic()))
    outcome, corrected = request
    alice.check_finish(pb.Request(step=len(bob.transcript), finish=pb.Finish(outcome=outcome)))
    report = build_report("", corrected.length, outcome)
    bob_seconds = time.process_time() - started - alice_seconds
    return BlockRun(report, corrected.without(report["dropped"]), bob, alice_seconds, bob_seconds)
