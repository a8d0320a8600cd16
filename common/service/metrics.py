"""The Prometheus metrics that both daemons export, and the means to define more."""

import time
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from typing import Any, TypeVar

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
)

from common.auth.channel import AUTHENTICATION_FAILURES, Side
from common.config.schema import Tls
from common.protocol.failures import Failure
from common.protocol.report import STATUSES, Report
from common.service import certificates

DISTRIBUTION = "qkd-reconcile"

M = TypeVar("M", Counter, Gauge, Histogram)


class Registry:
    """One daemon's metrics. Each has a `link` label first."""

    def __init__(self, side: Side, **build: str) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.collectors = CollectorRegistry()
        self._prefix = f"qkd_{side}_"
        self._metrics: dict[str, Any] = {}
        ProcessCollector(registry=self.collectors)
        build["version"] = version(DISTRIBUTION)
        name = self._prefix + "build_info"
        Gauge(name, "The build.", build, registry=self.collectors).labels(**build).set(1)

    def shared(
        self, kind: type[M], name: str, text: str, labels: Iterable[str], **options: Any
    ) -> M:
        if name not in self._metrics:
            self._metrics[name] = kind(
                self._prefix + name, text, ["link", *labels], registry=self.collectors, **options
            )
        family: M = self._metrics[name]
        return family


class LinkMetrics:
    """One link's series. Counters start at 0, so that their first increase is seen."""

    def __init__(self, registry: Registry, link: str) -> None:
        self._registry, self._link = registry, link
        self._sifted = self.counter("sifted_bits", "Bits in the blocks that have ended.")
        self._reconciled = self.counter("reconciled_bits", "Bits delivered.")
        self._dropped = self.counter("dropped_bits", "Bits not delivered.")
        self._blocks = self.counters("blocks", "Blocks that have ended.", "status", STATUSES)
        self._failures = self.counters("block_failures", "Failed blocks.", "reason", Failure)
        self.rejected = self.counter("rejected_inputs", "Inputs set aside on arrival.")
        self.storage_errors = self.counter("storage_errors", "Failed reads and writes.")
        self.authentication_failures = self.counters(
            "authentication_failures", "Messages refused.", "reason", AUTHENTICATION_FAILURES
        )
        self.up = self.gauge("link_up", "1 while the peer is connected.")
        self.queued = self.gauge("queued_blocks", "Blocks accepted and not yet published.")
        self.inbox_files = self.gauge("inbox_files", "Key files that wait in the inbox.")
        self.uncollected = self.gauge("uncollected_results", "Results that wait in the outbox.")
        self.oldest_accepted_at: float | None = None  # Unix time; None while no block waits
        oldest = self.gauge("oldest_waiting_block_seconds", "Age of the oldest queued block.")
        oldest.set_function(self._oldest_age)  # so that it grows even if its writer is stuck
        self._last_success = self.gauge(
            "last_success_timestamp_seconds", "When key was last delivered; 0 if never."
        )

    def counter(self, name: str, text: str) -> Counter:
        return self._registry.shared(Counter, name, text, ()).labels(self._link)

    def counters(
        self, name: str, text: str, label: str, values: Iterable[str]
    ) -> dict[str, Counter]:
        family = self._registry.shared(Counter, name, text, [label])
        return {value: family.labels(self._link, value) for value in values}

    def gauge(self, name: str, text: str, **labels: str) -> Gauge:
        return self._registry.shared(Gauge, name, text, labels).labels(self._link, *labels.values())

    def histogram(self, name: str, text: str, buckets: Sequence[float]) -> Histogram:
        return self._registry.shared(Histogram, name, text, (), buckets=buckets).labels(self._link)

    def watch_certificates(self, tls: Tls) -> None:
        name, text = "certificate_expiry_timestamp_seconds", "When a TLS file stops being valid."
        for file, end in certificates.expiry(tls).items():
            self.gauge(name, text, file=file).set(end.timestamp())

    def record_report(self, report: Report) -> None:
        self._sifted.inc(report["sifted_bits"])
        self._reconciled.inc(report["reconciled_bits"])
        self._dropped.inc(report["sifted_bits"] - report["reconciled_bits"])
        self._blocks[report["status"]].inc()
        if report["reason"] in self._failures:
            self._failures[report["reason"]].inc()
        if report["reconciled_bits"]:
            self._last_success.set(time.time())

    def _oldest_age(self) -> float:
        accepted_at = self.oldest_accepted_at
        return 0 if accepted_at is None else max(0, time.time() - accepted_at)
