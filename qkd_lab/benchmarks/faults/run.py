"""Plays a deck of faults against several pairs of daemons at once."""

import random
import threading
import time
from collections import Counter
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from common.auth.wegman_carter import PAD_BYTES
from common.errors import InputError
from common.limits import MAX_PAD_FILE_BYTES
from qkd_lab.benchmarks.faults.audit import PROBLEMS
from qkd_lab.benchmarks.faults.breakdowns import Fault, restart
from qkd_lab.benchmarks.faults.kinds import Kind, deal, kinds
from qkd_lab.benchmarks.faults.rig import OUTBOX_BLOCKS, VARIANTS, Rig
from qkd_lab.harness.installation import THIS, Installation

LONG_SECONDS = 40.0
_TICK_SECONDS = 0.02
_COLLECT_SECONDS = 0.1
_TRAFFIC_SECONDS = 3  # how long a fault waits for an exchange to strike into
_MOST_ANSWERS = 8
_STALL_SECONDS = 45  # at the end, a block is lost if nothing has moved for so long
_FEWEST_FAULTS_A_PAIR = 15
_MOST_FINDINGS = 20


@dataclass
class _Active:
    holds: frozenset[str]
    steps: Fault
    due: float = 0


class _Player:
    """Injects one rig's faults, overlapping, while it feeds the rig and audits its results."""

    def __init__(self, rig: Rig, abort: threading.Event) -> None:
        self._rig, self._abort = rig, abort
        self._active: list[_Active] = []
        self._collected_at = 0.0
        self.mid_exchange = 0

    def play(self, hand: list[Kind], blocks: int, on_progress: Callable[[], None]) -> None:
        for number, kind in enumerate(hand):
            self._run_until(lambda: kind.holds.isdisjoint(self._held()))  # noqa: B023 (runs at once)
            for _ in range(number * blocks // len(hand), (number + 1) * blocks // len(hand)):
                self._rig.feed()
            self.mid_exchange += self._await_exchange()
            self._active.append(_Active(kind.holds, kind.inject(self._rig)))
            self._tick()
            on_progress()
        self._run_until(lambda: not self._active)
        self._rig.feed()  # it shows that the link works, and gives what must not come time to come
        while (awaited := len(self._rig.audit.awaited)) and self._run_until(
            lambda: len(self._rig.audit.awaited) < awaited, _STALL_SECONDS
        ):
            pass

    def close(self) -> None:
        for fault in self._active:
            fault.steps.close()

    def _await_exchange(self) -> bool:
        """Wait for a few answers, counted and not timed, so that blocks advance on any machine."""
        rig = self._rig
        seen, answers = rig.disclosed(), rig.dice.randint(1, _MOST_ANSWERS)

        def enough() -> bool:
            nonlocal seen, answers
            before, seen = seen, rig.disclosed()
            answers -= any(bits > before.get(each, 0) for each, bits in seen.items())
            return not answers or not seen

        return self._run_until(enough, _TRAFFIC_SECONDS) and bool(seen)

    def _held(self) -> set[str]:
        return {part for fault in self._active for part in fault.holds}

    def _run_until(self, condition: Callable[[], object], seconds: float = float("inf")) -> bool:
        deadline = time.monotonic() + seconds
        while not condition():
            if self._abort.wait(_TICK_SECONDS):
                raise InterruptedError
            self._tick()
            if time.monotonic() > deadline:
                return False
        return True

    def _tick(self) -> None:
        for side, daemon in self._rig.daemons.items():
            if side not in self._held() and daemon.process.poll() is not None:
                self._rig.audit.note("crashed", side, f"ended with {daemon.process.returncode}")
                self._active.append(_Active(frozenset([side]), restart(self._rig, side)))
        for fault in [fault for fault in self._active if fault.due <= time.monotonic()]:
            if (seconds := next(fault.steps, None)) is None:
                self._active.remove(fault)
            else:
                fault.due = time.monotonic() + seconds
        if time.monotonic() - self._collected_at > _COLLECT_SECONDS:
            self._rig.audit.collect()
            self._collected_at = time.monotonic()


def run_faults(
    folder: Path,
    faults: int,
    blocks: int,
    seed: int,
    on_progress: Callable[[], None] = lambda: None,
    *,
    long_seconds: float = LONG_SECONDS,
    only: Collection[str] = (),
    installation: Installation = THIS,
) -> dict[str, Any]:
    """Count what went wrong; all under `problems` should be 0. Some faults add blocks."""
    table = _chosen(kinds(long_seconds), only)
    variants = [each for each in VARIANTS if each.runs_on(installation, folder / f".{each}")]
    variants = variants[: max(1, faults // _FEWEST_FAULTS_A_PAIR)]
    hands = deal(table, faults, len(variants), random.Random(seed))
    abort = threading.Event()

    def play(number: int) -> tuple[Rig, int]:
        variant, hand = variants[number], hands[number]
        share = len(range(number, blocks, len(variants)))
        pads = min(share + len(hand) * 2 * OUTBOX_BLOCKS, MAX_PAD_FILE_BYTES // PAD_BYTES)
        configs = variant.write_site(folder / str(variant), pads)
        with ExitStack() as stack:
            rig = Rig(stack, configs, variant, installation, random.Random(f"{seed} {variant}"))
            player = stack.enter_context(closing(_Player(rig, abort)))
            player.play(hand, share, on_progress)
        rig.audit.close()
        for side, daemon in rig.daemons.items():
            for _ in range(daemon.log_path.read_bytes().count(b"Traceback")):
                rig.audit.note("crashed", side, "logged a traceback")
        return rig, player.mid_exchange

    with ThreadPoolExecutor(len(variants)) as pool:
        games = [pool.submit(play, number) for number in range(len(variants))]
        try:
            rigs, mid_exchange = zip(*(game.result() for game in as_completed(games)), strict=True)
        finally:
            abort.set()
    findings = [f"{rig.variant}: {line}" for rig in rigs for line in rig.audit.findings]
    return {
        "pairs": [str(variant) for variant in variants],
        "blocks": sum(rig.blocks for rig in rigs),
        "outcomes": dict(sum((rig.audit.tally for rig in rigs), Counter[str]())),
        "faults": dict(sorted(Counter(kind.name for hand in hands for kind in hand).items())),
        "faults_mid_exchange": sum(mid_exchange),
        "problems": {name: sum(rig.audit.problems[name] for rig in rigs) for name in PROBLEMS},
        "findings": findings[:_MOST_FINDINGS],
    }


def _chosen(table: list[Kind], only: Collection[str]) -> list[Kind]:
    for start in only:
        if not any(kind.name.startswith(start) for kind in table):
            names = ", ".join(kind.name for kind in table)
            raise InputError(f"no fault's name starts with {start!r}; there are {names}")
    return [kind for kind in table if not only or kind.name.startswith(tuple(only))]
