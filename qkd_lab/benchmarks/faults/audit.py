"""Judges what both sides publish against the original input and the bits seen on the wire.

It reads the outboxes as a user's program would, with none of the daemons' code.
"""

import json
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from common.keys.bits import Bits
from common.protocol.report import Report

PROBLEMS = (
    "lost",  # an input got no result on one side or both
    "repeated",  # it is in two results, or its content was delivered under a second id
    "unequal",  # a key is not Alice's input, or the two reports disagree
    "undercounted",  # a report gives less leak than crossed the wire
    "miscounted",  # a report on delivered key gives other leak than crossed the wire
    "failed",  # a block failed, though its stored key was not damaged
    "dropped",  # bits that could have been corrected were left out
    "invented",  # a result has an id that was never handed in
    "strays",  # files that belong to no result were left in an outbox
    "crashed",  # a daemon ended by itself, or logged a traceback
)
_SHARED_FIELDS = ("status", "dropped", "corrected_errors", "leak", "members")


@dataclass
class Input:
    key: Bits  # Alice's
    hopeless: bool = False  # too noisy to correct
    damaged: bool = False  # a daemon's stored copy was, so the block may fail
    reports: dict[str, Report] = field(default_factory=dict)  # by side


class Audit:
    def __init__(self, outboxes: Mapping[str, Path], wire_leak: Callable[[str], int]) -> None:
        self._outboxes, self._wire_leak = outboxes, wire_leak
        self.awaited: dict[str, Input] = {}
        self.delivered: list[str] = []
        self.refusable: dict[str, Input] = {}  # awaited only once a side has a result
        self.copies: set[str] = set()  # of delivered blocks, so they must yield no key
        self.neglected: set[str] = set()  # sides whose outbox nobody empties for now
        self.problems = Counter(dict.fromkeys(PROBLEMS, 0))
        self.findings: list[str] = []
        self.tally = Counter[str]()
        self._ended: set[str] = set()

    def note(self, problem: str, subject: str, detail: object = "") -> None:
        self.problems[problem] += 1
        self.findings.append(f"{problem}: {subject} {detail}".strip())

    def collect(self) -> None:
        for side, outbox in self._outboxes.items():
            for path in [] if side in self.neglected else sorted(outbox.glob("[!.]*.json")):
                report, data = json.loads(path.read_bytes()), b""
                path.unlink()
                if report["key_file"] and (key_path := outbox / report["key_file"]).exists():
                    data = key_path.read_bytes()
                    key_path.unlink()
                self._check_result(side, report, data)

    def close(self) -> None:
        self.neglected.clear()
        self.collect()
        for block_id, entry in self.awaited.items():
            self.note("lost", block_id, f"has results from {sorted(entry.reports)}")
        for side, outbox in self._outboxes.items():
            for path in outbox.iterdir():
                self.note("strays", f"{path.name} of {side}")

    def _check_result(self, side: str, report: Report, data: bytes) -> None:
        subject = f"{report['block_id']} of {side}"
        ids = [member["block_id"] for member in report.get("members") or [report]]
        for block_id in self.refusable.keys() & ids:
            self.awaited[block_id] = self.refusable.pop(block_id)
        if unknown := [each for each in ids if each not in self.awaited]:
            self._check_unawaited(subject, unknown[0], data)
        inputs = {each: self.awaited[each] for each in ids if each in self.awaited}
        if len(set(ids)) < len(ids) or any(side in entry.reports for entry in inputs.values()):
            self.note("repeated", subject)
            return
        if not unknown:
            self._check_key(subject, report, data, list(inputs.values()))
        for block_id, entry in inputs.items():
            entry.reports[side] = report
            if len(entry.reports) == len(self._outboxes):
                self._check_pair(block_id, self.awaited.pop(block_id))

    def _check_unawaited(self, subject: str, block_id: str, data: bytes) -> None:
        if block_id in self._ended or (block_id in self.copies and data):
            self.note("repeated", subject)
        elif block_id not in self.copies:
            self.note("invented", subject)

    def _check_key(self, subject: str, report: Report, data: bytes, inputs: list[Input]) -> None:
        original = np.concatenate([entry.key.to_array() for entry in inputs])
        kept = np.ones(len(original), bool)
        for start, end in report["dropped"]:
            kept[start:end] = False
        lengths = report["sifted_bits"], report["reconciled_bits"]
        if data != np.packbits(original[kept]).tobytes() or lengths != (len(kept), kept.sum()):
            self.note("unequal", subject, "is not the input")
        if any(entry.damaged for entry in inputs):
            for entry in inputs:  # blocks that were gathered share one fate
                entry.damaged = True
        elif report["status"] == "failed":
            self.note("failed", subject, f"{report['reason']}: {report['detail']}")
        elif report["dropped"] and not any(entry.hopeless for entry in inputs):
            self.note("dropped", subject, report["dropped"])

    def _check_pair(self, block_id: str, entry: Input) -> None:
        """Both sides have ended it, so nothing more about it can cross the wire."""
        self._ended.add(block_id)
        hers, his = reports = list(entry.reports.values())
        failures = sum(report["status"] == "failed" for report in reports)
        if entry.damaged:
            # A side that loses its key after its peer has published can only say so.
            fate = ("delivered", "failed_on_one_side", "failed")[failures]
            self.tally[f"damaged_and_{fate}"] += 1
        else:
            self.tally[his["status"]] += 1
        if his["status"] == "reconciled" and not failures:
            self.delivered.append(block_id)
        self.tally["gathered"] += len(his.get("members") or ()) > 1
        agree = all(hers.get(name) == his.get(name) for name in _SHARED_FIELDS)
        if not agree and not (failures == 2 or (failures and entry.damaged)):
            self.note("unequal", block_id, "has two different reports")
        for side, report in entry.reports.items():
            if report["block_id"] == block_id:
                self._check_leak(f"{block_id} of {side}", report)

    def _check_leak(self, subject: str, report: Report) -> None:
        counted = report["leaked_bits"] + report["dropped_leaked_bits"]
        crossed = self._wire_leak(report["block_id"])
        detail = f"counts {counted} bits, and {crossed} crossed"
        if counted < min(crossed, report["sifted_bits"]):
            self.note("undercounted", subject, detail)
        elif counted != crossed and report["status"] != "failed":
            self.note("miscounted", subject, detail)
