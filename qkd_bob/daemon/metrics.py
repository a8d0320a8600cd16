"""Bob's own metrics."""

from collections.abc import Iterable

from common.keys.entropy import shannon_bits
from common.protocol.report import Report
from common.service.metrics import LinkMetrics, Registry
from qkd_bob.engine.frame import Effort, Ending

_COUNTS = (1, 2, 3, 5, 8, 12, 20, 30, 50, 100, 200, 500, 1000)
_SECONDS = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60)
_QBER_SOURCES = {"measured": "qber", "estimated": "estimated_qber", "decoy": "decoy_qber"}


class BobMetrics(LinkMetrics):
    def __init__(self, registry: Registry, link: str) -> None:
        super().__init__(registry, link)
        self.calls = self.counter("calls", "Round trips to Alice.")
        kinds = ("syndrome", "disclosed", "tags")
        self._leaked = self.counters("leaked_bits", "Leak about delivered bits.", "kind", kinds)
        self._lost_leak = self.counter("dropped_leaked_bits", "Leak about bits not delivered.")
        self._shannon = self.counter("shannon_bits", "The least that delivery could have leaked.")
        self._errors = self.counter("corrected_errors", "Errors corrected in delivered bits.")
        self._secret = self.counter("estimated_secret_bits", "Estimated secret key.")
        self._bursts = self.counter("bursts", "Frames with a sudden jump in QBER.")
        self._mismatches = self.counter("verification_failures", "Block tags that did not match.")
        self._frames = self.counters("frames", "Frames that have ended.", "outcome", Ending)
        self._rounds = self.histogram("frame_rounds", "Requests for each frame.", _COUNTS)
        self._iterations = self.histogram("frame_iterations", "Iterations for each frame.", _COUNTS)
        self._trips = self.histogram("block_round_trips", "Round trips for each block.", _COUNTS)
        self._latency = self.histogram("block_duration_seconds", "Time for each block.", _SECONDS)

    def record_frames(self, frames: Iterable[Effort]) -> None:
        for frame in frames:
            self._rounds.observe(frame.rounds)
            self._iterations.observe(frame.iterations)

    def record_report(self, report: Report) -> None:
        super().record_report(report)
        leak = report["leak"]
        self._leaked["syndrome"].inc(leak["syndrome"] - leak["punctured"])
        self._leaked["disclosed"].inc(leak["disclosed"])
        self._leaked["tags"].inc(leak["tags"])
        self._lost_leak.inc(report["dropped_leaked_bits"])
        self._shannon.inc(shannon_bits(report["reconciled_bits"], report["corrected_errors"]))
        self._errors.inc(report["corrected_errors"])
        if report["status"] == "failed":
            return
        self._trips.observe(report["round_trips"])
        self._latency.observe(report["seconds"])
        self._bursts.inc(report["bursts"])
        self._mismatches.inc(report["verification_failures"])
        for ending, count in report["frame_endings"].items():
            self._frames[ending].inc(count)
        if estimate := report["secret_key_estimate"]:
            self._secret.inc(estimate["secret_bits"])
        # These gauges appear with their first value, since a 0 would pass for a perfect link.
        self.gauge("code_rate_ratio", "The last block's effective rate.").set(report["code_rate"])
        for source, field in _QBER_SOURCES.items():
            if report[field] is not None:
                self.gauge("qber_ratio", "The last block's QBER.", source=source).set(report[field])
