"""The blocks that only one side has, and how long they have waited for their twins."""

import time
from collections.abc import Iterable

from common.protocol.failures import BlockFailedError, Failure
from common.protocol.troubles import Cause, Trouble

_LONELY_SECONDS = 5.0


class Twins:
    def __init__(self, timeout_seconds: float) -> None:
        self.alone: frozenset[str] = frozenset()  # ours, which the peer has not accepted
        self.coming: frozenset[str] = frozenset()  # those of them that the peer is about to
        self.only_at_peer: frozenset[str] = frozenset()
        self._timeout = timeout_seconds
        self._late_since: dict[str, float] = {}
        self._lonely_since: float | None = None

    def compare(
        self, alone: Iterable[str], coming: Iterable[str], only_at_peer: Iterable[str]
    ) -> dict[str, BlockFailedError]:
        """Take in what an inventory has shown, and give the blocks that have waited too long."""
        now, before = time.monotonic(), self.alone | self.only_at_peer
        self.alone, self.only_at_peer = frozenset(alone), frozenset(only_at_peer)
        self.coming = self.alone.intersection(coming)
        lonely = self.alone | self.only_at_peer
        if not lonely or before - lonely:
            self.note_flow()
        if lonely - before and self._lonely_since is None:
            self._lonely_since = now
        since = {key: self._late_since.get(key, now) for key in self.alone - self.coming}
        self._late_since = since
        error = BlockFailedError(
            Failure.NO_TWIN, f"its twin did not come within {self._timeout:g} s"
        )
        return {block_id: error for block_id, first in since.items() if now - first > self._timeout}

    def restart(self) -> None:
        self._late_since = {}

    def note_flow(self) -> None:
        """Other blocks find their twins, so those that are alone now are only strays."""
        self._lonely_since = None

    def trouble(self) -> Trouble | None:
        since = self._lonely_since
        if since is None or time.monotonic() - since < _LONELY_SECONDS:
            return None
        here, there = _count(self.alone), _count(self.only_at_peer)
        return Trouble(Cause.NO_TWINS, f"blocks lack their twins: {here} here, {there} at the peer")


def _count(block_ids: frozenset[str]) -> str:
    return f"{len(block_ids)} (such as {min(block_ids)!r})" if block_ids else "none"
