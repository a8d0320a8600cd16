"""Measures one scheme under one condition. Every scheme meets the same keys."""

import math
import multiprocessing
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice
from statistics import NormalDist
from typing import Any, NamedTuple

from common.errors import QkdError
from common.keys.entropy import efficiency
from common.limits import STANDARD_BLOCK_BITS
from qkd_bob.daemon.service import usable_cores
from qkd_bob.engine.profiles import PROFILES
from qkd_bob.engine.secret_key import secret_key_report
from qkd_lab.harness.in_memory import BlockRun, InMemoryLink
from qkd_lab.simulation.hardware import Hardware
from qkd_lab.simulation.keys import STRETCH_BITS
from qkd_lab.simulation.source import SimulatedBlock, simulate_blocks, wandering_qber
from qkd_lab.study.rivals import RIVALS, Blind, Symmetric

SCHEMES = {**RIVALS, **{name: profile.scheme for name, profile in PROFILES.items()}}
_DRIFT, _BURSTS = 0.1, 0.002
_WARM_UP_BITS = 6 * STRETCH_BITS

Row = dict[str, Any]


class Point(NamedTuple):
    """Either a steady `qber`, or the QBER that `loss_db` gives, with drift and bursts."""

    scheme: str
    blocks: int
    seed: int
    qber: float | None = None
    loss_db: float = Hardware.loss_db
    block_bits: int = STANDARD_BLOCK_BITS


def measure_all(points: Sequence[Point]) -> Iterator[Row]:
    with multiprocessing.get_context("spawn").Pool(usable_cores()) as pool:
        yield from pool.imap(measure, points)


def measure(point: Point) -> Row:
    hardware = Hardware(point.loss_db)
    nominal = point.qber or hardware.qber(hardware.signal)
    unrest = (0.0, 0.0) if point.qber else (_DRIFT, _BURSTS)
    qbers = wandering_qber(nominal, *unrest, point.seed)
    rival = RIVALS.get(point.scheme)
    link = InMemoryLink(rival or point.scheme)
    if rival and issubclass(rival, Blind):
        link.memory.prior_qber = nominal
    # A link that has been running has a history, so a short first block goes uncounted.
    warm_up = next(simulate_blocks(hardware, qbers, point.seed + 1, _WARM_UP_BITS))
    link.reconcile(warm_up.alice, warm_up.bob, warm_up.decoy.weak_decoy)

    total: defaultdict[str, float] = defaultdict(int)
    for block in islice(
        simulate_blocks(hardware, qbers, point.seed, point.block_bits), point.blocks
    ):
        run = link.reconcile(block.alice, block.bob, block.decoy.weak_decoy)
        if run.bob_key != block.alice.without(run.report["dropped"]):
            raise QkdError(f"{point.scheme} released a wrong key")
        for name, value in _counts(block, run).items():
            total[name] += value
    return _row(point, nominal, total)


def _counts(block: SimulatedBlock, run: BlockRun) -> dict[str, float]:
    assert block.decoy.pulses
    frames, scheme = run.work.frame_efforts(), getattr(run.work.method, "scheme", None)
    alice_decoding = scheme.alice_seconds if isinstance(scheme, Symmetric) else 0
    names = ("reconciled_bits", "leaked_bits", "corrected_errors", "frames", "dropped_frames")
    return {name: run.report[name] for name in names} | {
        "iterations": sum(frame.iterations for frame in frames),
        "rounds": sum(frame.rounds for frame in frames),
        "wrong_words": run.work.mismatches,
        "alice_seconds": run.alice_cpu_seconds + alice_decoding,
        "cpu_seconds": run.alice_cpu_seconds + run.bob_cpu_seconds,
        "gathering_seconds": block.decoy.pulses.seconds or 0,
        "secret_bits": secret_key_report(block.decoy.pulses, run.report)["secret_bits"],
    }


def _row(point: Point, nominal: float, total: dict[str, float]) -> Row:
    frames, dropped, bits = (int(total[n]) for n in ("frames", "dropped_frames", "reconciled_bits"))
    low, high = wilson_interval(dropped, frames)
    return {
        "sweep": "qber" if point.qber else "loss",
        "scheme": point.scheme,
        "qber": nominal,
        "loss_db": point.loss_db,
        "f_ec": efficiency(int(total["leaked_bits"]), bits, int(total["corrected_errors"])),
        "frames": frames,
        "dropped_frames": dropped,
        "wrong_words": total["wrong_words"],
        "fer": dropped / frames,
        "fer_low": low,
        "fer_high": high,
        "iterations": total["iterations"] / frames,
        "rounds": total["rounds"] / frames,
        "mbit_s": bits / total["cpu_seconds"] / 1e6,
        "alice_cpu_ms": 1000 * total["alice_seconds"] / point.blocks,
        "secret_bits": total["secret_bits"] / point.blocks,
        "secret_bits_s": total["secret_bits"] / (total["gathering_seconds"] + total["cpu_seconds"]),
    }


def wilson_interval(events: int, trials: int, confidence: float = 0.95) -> tuple[float, float]:
    z = NormalDist().inv_cdf((1 + confidence) / 2)
    centre = events + z**2 / 2
    margin = z * math.sqrt(events * (trials - events) / trials + z**2 / 4)
    return max(0.0, (centre - margin) / (trials + z**2)), (centre + margin) / (trials + z**2)
