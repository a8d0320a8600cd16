"""What Bob knows about a block beyond the outcome that both sides share."""

from common.keys.decoy import DecoyData
from common.pb import link_v1_pb2 as pb
from common.protocol.leak import leaked_bits
from common.protocol.report import Report, build_report
from qkd_bob.engine.reconciliation import Reconciliation
from qkd_bob.engine.secret_key import secret_key_report


def report_fields(work: Reconciliation, outcome: pb.Outcome, decoy: DecoyData) -> Report:
    findings = work.findings
    assert findings
    extra_fields = {
        "frame_endings": findings.endings,
        "iterations": sum(effort.iterations for effort in work.frame_efforts()),
        "verification_failures": work.mismatches,
        "code_rate": max(0, 1 - _untagged_leak(work) / work.shape.block_bits),
        "estimated_qber": findings.estimated_qber,
        "decoy_qber": decoy.weak_decoy.qber() if decoy.weak_decoy else None,
        "bursts": findings.bursts,
        "secret_key_estimate": None,
    }
    if findings.pool_warning:
        extra_fields["pool_warning"] = findings.pool_warning
    if decoy.pulses:
        report = build_report("", work.shape.block_bits, outcome)
        extra_fields["secret_key_estimate"] = secret_key_report(decoy.pulses, report)
    return extra_fields


def _untagged_leak(work: Reconciliation) -> int:
    return leaked_bits(work.ledger.total) - work.ledger.total.tags
