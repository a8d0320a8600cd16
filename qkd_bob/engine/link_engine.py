"""The way into the engine: begins each block of one link, under the link's profile."""

from collections.abc import Collection

from common.codes.catalog import Catalog
from common.keys.bits import Bits
from common.keys.decoy import WeakDecoy
from qkd_bob.decoder import Workspaces
from qkd_bob.engine.reconciliation import Budget, Reconciliation
from qkd_bob.engine.schemes import PROFILES
from qkd_bob.engine.schemes.scheme import DEFAULT_PRIOR_QBER, LinkMemory

PROFILE_NAMES = tuple(PROFILES)


class LinkEngine:
    def __init__(
        self,
        catalog: Catalog,
        workspaces: Workspaces,
        profile: str = "efficient",
        budget: Budget | None = None,
        prior_qber: float = DEFAULT_PRIOR_QBER,
    ) -> None:
        self._catalog, self._workspaces = catalog, workspaces
        self._profile, self._budget = PROFILES[profile], budget or Budget()
        self._memory = LinkMemory(prior_qber)

    @property
    def knows_link(self) -> bool:
        """Say whether any block has shown the link's QBER yet."""
        return bool(self._memory.recent_qbers)

    def begin(
        self, key: Bits, decoy: WeakDecoy | None, now: float, features: Collection[str]
    ) -> Reconciliation:
        """`features` are those that Alice named in the handshake."""
        scheme = self._profile(self._catalog, self._memory, key.length, decoy)
        return Reconciliation(key, scheme, self._workspaces, self._budget, now)
