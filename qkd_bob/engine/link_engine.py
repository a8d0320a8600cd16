"""The way into the engine: begins each block of one link, under the link's profile."""

import os
from collections.abc import Callable, Collection
from functools import partial

from common.codes.catalog import Catalog
from common.keys.bits import Bits
from common.keys.decoy import WeakDecoy
from common.pb import fold_v1_pb2 as fold_pb
from common.pb import link_v1_pb2 as pb
from common.protocol.failures import BlockFailedError, Failure, LinkError
from qkd_bob.decoder import Workspaces
from qkd_bob.engine.folding.method import FoldingMethod
from qkd_bob.engine.folding.tuning import FOLD_TUNINGS
from qkd_bob.engine.frame_method import FrameMethod
from qkd_bob.engine.memory import DEFAULT_PRIOR_QBER, LinkMemory
from qkd_bob.engine.method import Budget, Method
from qkd_bob.engine.one_way.history import QberHistory
from qkd_bob.engine.one_way.method import OneWayMethod
from qkd_bob.engine.one_way.sizing import one_way_request
from qkd_bob.engine.profiles import PROFILES, Profile
from qkd_bob.engine.reconciliation import Reconciliation

PROFILE_NAMES = (*PROFILES, OneWayMethod.name)

_FOLDED_BYTES_A_BIT, _FRAMED_BYTES_A_BIT = 1.7, 11


class LinkEngine:
    def __init__(
        self,
        catalog: Catalog,
        workspaces: Workspaces,
        profile: str | Profile = "efficient",
        budget: Budget | None = None,
        prior_qber: float | None = None,
        random_bytes: Callable[[int], bytes] = os.urandom,
    ) -> None:
        self.memory = LinkMemory(prior_qber or DEFAULT_PRIOR_QBER)
        self._catalog, self._workspaces = catalog, workspaces
        self._one_way: QberHistory | None = None
        if profile == OneWayMethod.name:  # the other profile is for blocks that began before
            self._one_way, profile = QberHistory(prior_qber), "efficient"
        self._profile = PROFILES[profile] if isinstance(profile, str) else profile
        self._budget, self._random_bytes = budget or Budget(), random_bytes

    @property
    def knows_link(self) -> bool:
        """Say whether any block has shown the link's QBER yet."""
        if self._one_way:
            return self._one_way.knows_link
        return bool(self.memory.recent_qbers or self.memory.blocks_seen)

    def waiting_bytes(self, bits: int, features: Collection[str]) -> int:
        """Give about the most memory that a block holds while it waits for Alice."""
        folds = self._folds(bits, features)
        return round(bits * (_FOLDED_BYTES_A_BIT if folds else _FRAMED_BYTES_A_BIT))

    def begin(
        self, key: Bits, decoy: WeakDecoy | None, now: float, features: Collection[str]
    ) -> Reconciliation:
        """`features` are those that both sides named in the handshake."""
        if self._one_way and "one-way" not in features:
            raise LinkError("Alice's release lacks the profile one-way; upgrade her")
        method_for = partial(self._method_for, key, decoy, self._folds(key.length, features))
        return Reconciliation(method_for, self._catalog, self._workspaces.kernel, now)

    def _folds(self, bits: int, features: Collection[str]) -> bool:
        tuning = self._profile.folding
        return tuning is not None and "fold" in features and tuning.suits(bits, self.memory)

    def _method_for(
        self, key: Bits, decoy: WeakDecoy | None, folds: bool, first: pb.Request | None
    ) -> Method:
        """A block that resumes carries on as it began, whatever has changed since."""
        if first is None and self._one_way:
            first = one_way_request(key.length, *self._one_way.expect())
        if first is not None and first.HasField("one_way"):
            return OneWayMethod(key, first, self._workspaces, self._one_way)
        if first is None:
            return self._folding(key, self._plan()) if folds else self._framing(key, decoy)
        if first.fold.plan.profile in FOLD_TUNINGS:
            return self._folding(key, first.fold.plan)
        for profile in (self._profile, *PROFILES.values()):
            method = self._framing(key, decoy, profile)
            if method.could_ask(first):
                return method
        raise BlockFailedError(Failure.SETTINGS_CHANGED, "it began under a profile unknown here")

    def _plan(self) -> fold_pb.Plan:
        recent = [
            fold_pb.Tally(bits=bits, errors=errors) for bits, errors in self.memory.recent_blocks
        ]
        prior = self.memory.prior_qber
        return fold_pb.Plan(profile=self._profile.name, prior_qber=prior, recent=recent)

    def _folding(self, key: Bits, plan: fold_pb.Plan) -> Method:
        return FoldingMethod(key, plan, self.memory, self._workspaces, self._budget)

    def _framing(
        self, key: Bits, decoy: WeakDecoy | None, profile: Profile | None = None
    ) -> FrameMethod:
        name, scheme, _ = profile or self._profile
        policy = scheme(self._catalog, self.memory, key.length, decoy)
        return FrameMethod(name, key, policy, self._workspaces, self._budget, self._random_bytes)
