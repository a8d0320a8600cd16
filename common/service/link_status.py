"""Whether key can flow on a link, and how long its blocks have waited for their twins."""

import time
from collections.abc import Collection
from typing import Literal

from common.protocol.failures import BlockFailedError, Failure
from common.service.logs import Logger
from common.service.metrics import LinkMetrics

State = Literal["up", "down", "paused"]


class LinkStatus:
    def __init__(self, log: Logger, metrics: LinkMetrics, twin_timeout_seconds: float) -> None:
        self.state: State = "down"
        self.detail = "not connected yet"
        self._log, self._metrics, self._twin_timeout = log, metrics, twin_timeout_seconds
        self._alone_since: dict[str, float] = {}

    def set_state(self, state: State, detail: str = "") -> None:
        if (state, detail) != (self.state, self.detail):
            (self._log.info if state == "up" else self._log.warning)(f"link {state}", detail=detail)
            self.state, self.detail = state, detail
            self._metrics.up.set(state != "down")
            if state == "down":
                self._alone_since = {}  # a twin is only late while the peer could have named it

    def overdue(self, alone: Collection[str]) -> dict[str, BlockFailedError]:
        """Given the blocks that the peer lacks, give those that have waited too long."""
        now, timeout = time.monotonic(), self._twin_timeout
        since = self._alone_since = {key: self._alone_since.get(key, now) for key in alone}
        error = BlockFailedError(Failure.NO_TWIN, f"its twin did not come within {timeout:g} s")
        return {block_id: error for block_id, first in since.items() if now - first > timeout}
