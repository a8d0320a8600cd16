"""Breaks real daemons and their link at random, and audits every block afterwards."""

import random
import resource
import time
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from common.keys.bits import Bits
from qkd_lab.harness.folders import collect, drop_key
from qkd_lab.harness.processes import DaemonProcess, running
from qkd_lab.harness.site import alice_address, amend, use_wegman_carter, write_site
from qkd_lab.harness.wiretap import Wiretap, pass_on
from qkd_lab.simulation.keys import noisy_pair

_SETTLE_SECONDS = 120
_HOPELESS_SHARE = 0.03


class _Faults:
    def __init__(self, daemons: list[DaemonProcess], tap: Wiretap, dice: random.Random) -> None:
        self._daemons, self._tap, self._dice = daemons, tap, dice
        alice, bob = daemons
        self.by_name: dict[str, Callable[[], None]] = {
            "kill_alice": lambda: self._restart(alice, kill=True),
            "kill_bob": lambda: self._restart(bob, kill=True),
            "kill_both": lambda: self._restart(alice, bob, kill=True),
            "terminate": lambda: self._restart(dice.choice(daemons), kill=False),
            "cut_link": tap.cut,
            "lose_replies": self._lose_replies,
            "fill_disk": self._fill_disk,
        }

    @staticmethod
    def _restart(*daemons: DaemonProcess, kill: bool) -> None:
        for daemon in daemons:
            daemon.stop(kill=kill)
        for daemon in daemons:
            daemon.start()

    def _lose_replies(self) -> None:
        self._tap.to_bob = lambda *_: []
        time.sleep(0.1)
        self._tap.cut()
        self._tap.to_bob = pass_on

    def _fill_disk(self) -> None:
        """A limit on file size makes writes fail as a full disk does, and needs no privilege."""
        process = psutil.Process(self._dice.choice(self._daemons).process.pid)
        usual = process.rlimit(resource.RLIMIT_FSIZE)
        process.rlimit(resource.RLIMIT_FSIZE, (self._dice.choice([0, 5000]), usual[1]))
        time.sleep(0.2)
        process.rlimit(resource.RLIMIT_FSIZE, usual)


class _Audit:
    def __init__(self, daemons: list[DaemonProcess], tap: Wiretap) -> None:
        self._outboxes = [daemon.links[0].outbox for daemon in daemons]
        self._tap = tap
        self.awaited: dict[str, Bits] = {}
        self.counts = Counter(dict.fromkeys(("repeated", "unequal", "miscounted", "failed"), 0))

    def check_new_results(self) -> None:
        for report, key in collect(*self._outboxes):
            original = self.awaited.pop(report["block_id"], None)
            if original is None:
                self.counts["repeated"] += 1
                continue
            counted = report["leaked_bits"] + report["dropped_leaked_bits"]
            self.counts["unequal"] += key != original.without(report["dropped"])
            self.counts["miscounted"] += counted != self._tap.leak(report["block_id"])
            self.counts["failed"] += report["status"] == "failed"

    def close(self) -> dict[str, int]:
        self.check_new_results()
        # A result that came twice on one side only has no twin to be collected with.
        strays = sum(len(list(outbox.iterdir())) for outbox in self._outboxes)
        return {**self.counts, "lost": len(self.awaited), "strays": strays}


def run_faults(
    folder: Path,
    faults: int,
    blocks: int,
    seed: int,
    on_progress: Callable[[], None] = lambda: None,
) -> dict[str, Any]:
    """Count what went wrong; all under `problems` should be 0."""
    dice, configs = random.Random(seed), write_site(folder)
    use_wegman_carter(configs, pads=blocks)
    with Wiretap(alice_address(configs[0])) as tap:
        amend(configs[1], {"address": tap.address})
        with running(configs) as daemons:
            audit, kinds = _Audit(daemons, tap), _Faults(daemons, tap, dice).by_name
            pairs, injected = _pairs(seed), Counter[str]()
            names = list(kinds) * (faults // len(kinds) + 1)
            for number, name in enumerate(dice.sample(names[:faults], faults)):
                daemons[1].wait_connected()
                share = range(number * blocks // faults, (number + 1) * blocks // faults)
                _feed(daemons, {f"block-{n}": next(pairs) for n in share}, audit, dice)
                time.sleep(dice.uniform(0, 0.25))
                kinds[name]()
                injected[name] += 1
                audit.check_new_results()
                on_progress()
            deadline = time.monotonic() + _SETTLE_SECONDS
            while audit.awaited and time.monotonic() < deadline:
                audit.check_new_results()
                time.sleep(0.05)
        return {"blocks": blocks, "faults": dict(injected), "problems": audit.close()}


def _pairs(seed: int) -> Iterator[tuple[Bits, Bits]]:
    dice = np.random.default_rng(seed)
    while True:
        qber = 0.4 if dice.random() < _HOPELESS_SHARE else dice.uniform(0.01, 0.06)
        yield noisy_pair(int(dice.integers(2000, 1_000_000)), qber, dice)


def _feed(
    daemons: list[DaemonProcess],
    pairs: dict[str, tuple[Bits, Bits]],
    audit: _Audit,
    dice: random.Random,
) -> None:
    copies = [(side, block_id) for block_id in pairs for side in (0, 1)]
    for side, block_id in dice.sample(copies, len(copies)):
        audit.awaited[block_id] = pairs[block_id][0]
        drop_key(daemons[side].links[0].inbox, block_id, pairs[block_id][side])
