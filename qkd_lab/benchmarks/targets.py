"""Measures, through the real daemons, the cases for which the project states a target."""

import statistics
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from common.keys.bits import Bits
from common.protocol.report import Report
from qkd_lab.benchmarks.end_to_end import Row, mbit_s, require_equal, run_checked, steady
from qkd_lab.harness.batch import Setup, summarise
from qkd_lab.harness.folders import collect, drop_key
from qkd_lab.harness.installation import THIS, Installation
from qkd_lab.harness.processes import running, wait_until
from qkd_lab.harness.site import amend, write_site
from qkd_lab.simulation.keys import noisy_pair

_LEAK_QBERS = {
    "efficient": (0.001, 0.005, 0.01, 0.02, 0.03, 0.05, 0.08, 0.10),
    "fast": (0.005, 0.01, 0.02, 0.03, 0.05, 0.08),
    "distant": (0.02, 0.03, 0.05),
}
_TURNS = 3
_SLOW_BITS_A_SECOND = 256e3
_FAR_SECONDS = 0.6
_GATHER_BITS, _TINY_BITS, _TINY_QBER = 100_000, (500, 1500), 0.03


def leak(blocks: int, seed: int) -> Iterator[Row]:
    """Start each point cold: the daemons are new, and are not told the QBER."""
    for profile, qbers in _LEAK_QBERS.items():
        for qber in qbers:
            summary = run_checked(steady(qber, blocks, seed), Setup(profile))
            yield {
                "profile": profile,
                "qber": qber,
                "f_ec": summary["f_ec"],
                "round_trips_a_block": summary["block_round_trips"],
                "dropped_bits": summary["sifted_bits"] - summary["reconciled_bits"],
                "mbit_s": mbit_s(summary),
                "alice_peak_mb": summary["alice_peak_mb"],
                "bob_peak_mb": summary["bob_peak_mb"],
            }


def versus(other: Installation, blocks: int, seed: int) -> Iterator[Row]:
    """Run the two installations in turn on the same blocks, since a machine's speed wanders."""
    for profile in ("fast", "efficient"):
        for qber in (0.02, 0.05):
            pairs = list(steady(qber, blocks, seed))
            turns = [
                [_speeds(pairs, Setup(profile, installation=each)) for each in (THIS, other)]
                for _ in range(_TURNS)
            ]
            ours, theirs = (
                {name: statistics.median(run[name] for run in runs) for name in runs[0]}
                for runs in zip(*turns, strict=True)
            )
            yield {
                "profile": profile,
                "qber": qber,
                "speed_ratio": ours["mbit_s"] / theirs["mbit_s"],
                "alice_cpu_ratio": ours["alice_ms_a_block"] / theirs["alice_ms_a_block"],
                **ours,
                **{f"other_{name}": value for name, value in theirs.items()},
            }


def slow_line(blocks: int, seed: int) -> Iterator[Row]:
    setup = Setup(bits_a_second=_SLOW_BITS_A_SECOND)
    yield _over_a_line(f"{_SLOW_BITS_A_SECOND / 1000:g} kbit/s", setup, 0.05, blocks, seed)


def far_link(blocks: int, seed: int) -> Iterator[Row]:
    setup = Setup(round_trip_seconds=_FAR_SECONDS)
    yield _over_a_line(f"{1000 * _FAR_SECONDS:g} ms round trip", setup, 0.02, blocks, seed)


def gathering(blocks: int, seed: int) -> Iterator[Row]:
    random = np.random.default_rng(seed)
    lengths = random.integers(*_TINY_BITS, blocks, endpoint=True).tolist()
    pairs = {f"{n:09}": noisy_pair(bits, _TINY_QBER, random) for n, bits in enumerate(lengths)}
    for gather_bits in (None, _GATHER_BITS):
        summary = summarise(_reports_on(pairs, gather_bits))
        yield {
            "gather_bits": gather_bits,
            "blocks": blocks,
            "results": summary["blocks"],
            "f_ec": summary["f_ec"],
            "dropped_bits": summary["sifted_bits"] - summary["reconciled_bits"],
        }


def _speeds(pairs: list[tuple[Bits, Bits]], setup: Setup) -> dict[str, float]:
    summary = run_checked(pairs, setup)
    alice, bob = summary["alice_cpu_seconds"], summary["bob_cpu_seconds"]
    return {
        "f_ec": summary["f_ec"],
        "mbit_s": mbit_s(summary),
        "mbit_a_cpu_second": summary["reconciled_bits"] / (alice + bob) / 1e6,
        "alice_ms_a_block": 1000 * alice / len(pairs),
    }


def _over_a_line(line: str, setup: Setup, qber: float, blocks: int, seed: int) -> Row:
    summary = run_checked(steady(qber, blocks, seed), setup)
    return {
        "line": line,
        "qber": qber,
        "blocks": blocks,
        "seconds": summary["seconds"],
        "mbit_s": mbit_s(summary),
        "f_ec": summary["f_ec"],
        "dropped_bits": summary["sifted_bits"] - summary["reconciled_bits"],
        "alice_peak_mb": summary["alice_peak_mb"],
        "bob_peak_mb": summary["bob_peak_mb"],
    }


def _reports_on(pairs: dict[str, tuple[Bits, Bits]], gather_bits: int | None) -> list[Report]:
    """A gathered result has one report for many blocks, so this follows its members."""
    reports: list[Report] = []
    awaited = {block_id: pair[0] for block_id, pair in pairs.items()}
    with tempfile.TemporaryDirectory() as folder:
        configs = write_site(Path(folder))
        if gather_bits:
            amend(configs[1], {"gather_bits": gather_bits, "gather_seconds": 5})
        with running(configs) as daemons:
            alice, bob = (daemon.links[0] for daemon in daemons)
            for block_id, pair in pairs.items():
                drop_key(alice.inbox, block_id, pair[0])
                drop_key(bob.inbox, block_id, pair[1])

            def collect_some() -> bool:
                before = len(reports)
                for report, key in collect(alice.outbox, bob.outbox):
                    members = [awaited.pop(member["block_id"]) for member in report["members"]]
                    require_equal(Bits.join(members).without(report["dropped"]), key)
                    reports.append(report)
                return len(reports) > before

            while awaited:
                wait_until(collect_some, "a result")
    return reports
