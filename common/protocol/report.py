"""The report that goes out with each block."""

from typing import Any

from common.keys.entropy import efficiency
from common.pb import link_v1_pb2 as pb
from common.protocol.leak import leaked_bits
from common.protocol.shape import Shape

REPORT_VERSION = 1
STATUSES = ("reconciled", "partial", "dropped", "failed")

Report = dict[str, Any]


def build_report(block_id: str, sifted_bits: int, outcome: pb.Outcome) -> Report:
    shape = Shape(sifted_bits, outcome.shape.frame_bits)
    dropped = [(0, sifted_bits)] if outcome.failure else shape.ranges(outcome.dropped_frames)
    dropped_bits = sum(end - start for start, end in dropped)
    delivered, errors = sifted_bits - dropped_bits, outcome.corrected_errors
    leaked = leaked_bits(outcome.leak)
    return {
        "version": REPORT_VERSION,
        "block_id": block_id,
        "status": _status(outcome, delivered, dropped_bits),
        "reason": outcome.failure or None,
        "detail": outcome.detail or None,
        "sifted_bits": sifted_bits,
        "reconciled_bits": delivered,
        "corrected_errors": errors,
        "frames": shape.frames,
        "dropped_frames": len(outcome.dropped_frames),
        "dropped": [list(span) for span in dropped],
        "leaked_bits": leaked,
        "leak": {field.name: getattr(outcome.leak, field.name) for field in _LEAK_FIELDS},
        "dropped_leaked_bits": leaked_bits(outcome.dropped_leak),
        "qber": errors / delivered if delivered else None,
        "cautious_qber": (errors + dropped_bits / 2) / sifted_bits if sifted_bits else None,
        "f_ec": efficiency(leaked, delivered, errors),
        "round_trips": outcome.round_trips,
        "seconds": outcome.seconds,
        "profile": outcome.profile or None,
        "kernel": outcome.kernel or None,
    }


_LEAK_FIELDS = pb.Leak.DESCRIPTOR.fields


def _status(outcome: pb.Outcome, delivered: int, dropped: int) -> str:
    if outcome.failure:
        return "failed"
    if not dropped:
        return "reconciled"
    return "partial" if delivered else "dropped"
