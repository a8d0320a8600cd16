"""Whether key can flow on a link, and if not, why: for `status`, the log and the metrics."""

import threading
import time
from collections.abc import Container, Iterable

from common.protocol.failures import Failure
from common.protocol.report import Report
from common.protocol.troubles import Cause, State, Trouble
from common.service.logs import Logger
from common.service.metrics import LinkMetrics
from common.service.twins import Twins

_NOT_YET = Trouble(Cause.NOT_CONNECTED, "not connected yet")
_FAILURES_IN_A_ROW = 3
_LINGER_SECONDS = 3.0


class LinkStatus:
    def __init__(self, log: Logger, metrics: LinkMetrics, twin_timeout_seconds: float) -> None:
        self.twins = Twins(twin_timeout_seconds)
        self.begun: Container[str] = ()
        self.gathering: Container[str] = ()
        self._log, self._lock = log, threading.Lock()
        self._trouble: Trouble | None = _NOT_YET
        self._failures, self._last_failure = 0, ""
        self._up = metrics.up
        self._paused = metrics.gauge("link_paused", "1 while local trouble holds blocks up.")
        text = "1 for the reason why key does not flow."
        self._causes = {cause: metrics.gauge("link_trouble", text, cause=cause) for cause in Cause}
        self._causes[_NOT_YET.cause].set(1)

    @property
    def state(self) -> State:
        return trouble.state if (trouble := self._trouble) else "up"

    @property
    def cause(self) -> str:
        return trouble.cause if (trouble := self._trouble) else ""

    @property
    def detail(self) -> str:
        return trouble.detail if (trouble := self._trouble) else ""

    @property
    def only_at_peer(self) -> frozenset[str]:
        return self.twins.only_at_peer

    def waits_for(self, block_id: str) -> str:
        """Say what keeps a queued block from ending."""
        if self.state != "up":
            return f"the link, which is {self.state}: {self.detail}"
        if block_id in self.twins.coming:
            return "its twin, which the peer has yet to accept"
        if block_id in self.twins.alone:
            return "its twin, which the peer lacks"
        if block_id in self.gathering:
            return "more blocks to be gathered with"
        return "its reconciliation to end" if block_id in self.begun else "its turn"

    def show(self, *troubles: Trouble | None) -> None:
        """Show the first of these that is there, or else what the blocks' fates suggest."""
        with self._lock:
            trouble = next(filter(None, troubles), None) or self._flow_trouble()
            before, self._trouble = self._trouble, trouble
            if self.state != "up":
                self.twins.restart()  # a twin is only late while the peer could have taken it in
            if before is _NOT_YET or (before and before.cause) != (trouble and trouble.cause):
                self._announce()

    def note_results(self, reports: Iterable[Report]) -> None:
        for report in reports:
            if report["reason"] != Failure.NO_TWIN:
                self.twins.note_flow()
            if report["reconciled_bits"]:
                self._failures = 0
            elif report["reason"] != Failure.CANCELLED:
                self._failures += 1
                self._last_failure = report["detail"] or _ALL_DROPPED

    def _flow_trouble(self) -> Trouble | None:
        if lonely := self.twins.trouble():
            return lonely
        if self._failures < _FAILURES_IN_A_ROW:
            return None
        what = f"the last {self._failures} blocks gave no key ({self._last_failure})"
        return Trouble(Cause.BLOCKS_FAILING, what)

    def _announce(self) -> None:
        self._up.set(self.state != "down")
        self._paused.set(self.state == "paused")
        for cause, gauge in self._causes.items():
            gauge.set(cause == self.cause)
        if self.cause:
            event = "no key flows" if self.state == "up" else f"link {self.state}"
            self._log.warning(event, cause=self.cause, detail=self.detail)
        else:
            self._log.info("link up", detail="")


_ALL_DROPPED = "every frame was dropped: the QBER is too high, or the keys are not twins"


class Lingering:
    """A trouble that is met only now and then, by a retry. It counts as over once it stays away."""

    def __init__(self) -> None:
        self._last: tuple[float, Trouble | None] = 0, None

    def renew(self, trouble: Trouble) -> None:
        self._last = time.monotonic() + _LINGER_SECONDS, trouble

    def clear(self) -> None:
        self._last = 0, None

    @property
    def trouble(self) -> Trouble | None:
        until, trouble = self._last
        return trouble if trouble and time.monotonic() < until else None
