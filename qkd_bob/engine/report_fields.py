"""What Bob knows about a block beyond the outcome that both sides share."""

from collections import Counter
from statistics import fmean

from common.keys.decoy import DecoyData
from common.pb import link_v1_pb2 as pb
from common.protocol.report import Report, build_report
from qkd_bob.engine.frame import Ending
from qkd_bob.engine.reconciliation import Reconciliation
from qkd_bob.engine.secret_key import secret_key_report


def report_fields(work: Reconciliation, outcome: pb.Outcome, decoy: DecoyData) -> Report:
    frames, expected = work.frames.values(), work.scheme.expected_qbers.values()
    rates = (1 - frame.leak / frame.layout.payload for frame in frames)
    extra_fields = {
        "frame_endings": Counter(frame.next for frame in frames if isinstance(frame.next, Ending)),
        "iterations": sum(frame.iterations for frame in frames),
        "verification_failures": work.mismatches,
        "code_rate": max(0, fmean(rates)),
        "estimated_qber": fmean(expected),
        "decoy_qber": decoy.weak_decoy.qber() if decoy.weak_decoy else None,
        "bursts": len(work.scheme.bursts),
        "secret_key_estimate": None,
    }
    if decoy.pulses:
        report = build_report("", work.shape.block_bits, outcome)
        extra_fields["secret_key_estimate"] = secret_key_report(decoy.pulses, report)
    return extra_fields
