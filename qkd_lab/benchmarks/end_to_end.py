"""Measures the real daemons, from the first block in to the last block out."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from common.errors import QkdError
from common.keys.bits import Bits
from common.keys.entropy import binary_entropy
from common.limits import STANDARD_BLOCK_BITS
from qkd_lab.benchmarks.kernel import baseline_mbit_s, peer_is_installed
from qkd_lab.harness.batch import Pair, Setup, Summary, run_batch
from qkd_lab.simulation.hardware import Hardware
from qkd_lab.simulation.keys import STRETCH_BITS, noisy_pair
from qkd_lab.simulation.source import simulate_blocks
from qkd_lab.simulation.trace import read_trace

Row = dict[str, Any]

SWEEP_QBERS = (0.005, 0.01, 0.02, 0.03, 0.05, 0.08, 0.10)
_USUAL_QBER = 0.02
_STAR_LINKS = 16


def require_equal(alice: Bits, bob: Bits) -> None:
    if alice != bob:
        raise QkdError("the two sides released different keys")


def sweep(blocks: int, seed: int) -> Iterator[Row]:
    for profile in ("efficient", "fast"):
        for qber in SWEEP_QBERS:
            # Measured beside each point, because a machine's speed wanders.
            baseline = baseline_mbit_s(seed) if peer_is_installed() else None
            summary = run_checked(steady(qber, blocks, seed), Setup(profile))
            yield {
                "profile": profile,
                "qber": qber,
                "f_ec": summary["f_ec"],
                "round_trips_a_block": summary["block_round_trips"],
                "mbit_s": mbit_s(summary),
                "baseline_mbit_s": baseline,
                "times_baseline": baseline and mbit_s(summary) / baseline,
                "mbit_a_bob_cpu_second": summary["reconciled_bits"]
                / summary["bob_cpu_seconds"]
                / 1e6,
                "alice_over_bob_cpu": summary["alice_cpu_seconds"] / summary["bob_cpu_seconds"],
                "dropped_frames": summary["dropped_frames"],
            }


def delay(blocks: int, seed: int) -> Iterator[Row]:
    cases = {"loopback": Setup(), "50 ms round trip": Setup(round_trip_seconds=0.05)}
    return _side_by_side([(name, setup, blocks) for name, setup in cases.items()], seed)


def scaling(blocks: int, seed: int) -> Iterator[Row]:
    return _side_by_side([("once", Setup(), blocks), ("ten times", Setup(), 10 * blocks)], seed)


def star(blocks: int, seed: int) -> Iterator[Row]:
    each = max(1, blocks // 2)
    cases = {"1 link": Setup(), f"{_STAR_LINKS} links": Setup(links=_STAR_LINKS)}
    return _side_by_side([(name, setup, each * _STAR_LINKS) for name, setup in cases.items()], seed)


def traces(paths: Sequence[Path], seed: int) -> Iterator[Row]:
    """Replay each trace's error rates on simulated bits, with no decoy data."""
    for path in paths:
        qbers = read_trace(path)
        blocks = simulate_blocks(Hardware(), qbers, seed)
        summary = run_checked(((block.alice, block.bob) for block in blocks), Setup())
        edges = STRETCH_BITS * np.arange(len(qbers) + 1)
        delivered = np.diff(edges)
        for start, end in summary["dropped"]:
            delivered -= np.diff(np.clip(edges, start, end))
        shannon = float(delivered @ [binary_entropy(qber) for qber in qbers])
        yield {
            "trace": path.name,
            "leak_over_shannon": summary["leaked_bits"] / shannon if shannon else None,
            "delivered_percent": 100 * summary["reconciled_bits"] / summary["sifted_bits"],
            "round_trips_a_block": summary["block_round_trips"],
        }


def _side_by_side(cases: Iterable[tuple[str, Setup, int]], seed: int) -> Iterator[Row]:
    first = None
    for name, setup, blocks in cases:
        summary = run_checked(steady(_USUAL_QBER, blocks, seed), setup)
        first = first or mbit_s(summary)
        yield {
            "case": name,
            "blocks": blocks,
            "seconds": summary["seconds"],
            "mbit_s": mbit_s(summary),
            "share_of_first": mbit_s(summary) / first,
            "alice_peak_mb": summary["alice_peak_mb"],
            "bob_peak_mb": summary["bob_peak_mb"],
        }


def steady(qber: float, blocks: int, seed: int) -> Iterator[Pair]:
    random = np.random.default_rng(seed)
    return (noisy_pair(STANDARD_BLOCK_BITS, qber, random) for _ in range(blocks))


def run_checked(blocks: Iterable[Pair], setup: Setup) -> Summary:
    return run_batch(blocks, setup, require_equal)


def mbit_s(summary: Summary) -> float:
    return float(summary["reconciled_bits"] / summary["seconds"] / 1e6)
