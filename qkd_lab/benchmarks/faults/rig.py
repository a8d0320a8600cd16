"""One pair of daemons under test, with everything around it that can be made to fail.

bob ── relay ── wiretap ── alice
"""

import random
import subprocess
from collections import deque
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from common.keys.bits import Bits
from qkd_lab.benchmarks.faults.audit import Audit, Input
from qkd_lab.harness.folders import drop_key
from qkd_lab.harness.installation import THIS, Installation
from qkd_lab.harness.processes import DaemonProcess, running
from qkd_lab.harness.relay import Relay
from qkd_lab.harness.site import alice_address, amend, use_wegman_carter, write_site
from qkd_lab.harness.wiretap import Wiretap
from qkd_lab.simulation.keys import noisy_pair

OUTBOX_BLOCKS = 8
# Long faults outlast this, so a daemon that blames them on a missing twin is caught.
_TWIN_TIMEOUT_SECONDS = 25
_GATHERING = {"gather_bits": 100_000, "gather_seconds": 0.2}
_HOPELESS_SHARE = 0.02
_REMEMBERED_PAIRS = 32


@dataclass(frozen=True)
class Variant:
    authentication: str
    profile: str
    gathers: bool = False

    def __str__(self) -> str:
        return f"{self.authentication}-{self.profile}{'-gathering' * self.gathers}"

    def write_site(self, folder: Path, pads: int) -> list[Path]:
        configs = write_site(folder)
        if self.authentication == "wegman-carter":
            use_wegman_carter(configs, pads)
        limits = {"outbox_blocks": OUTBOX_BLOCKS, "twin_timeout_seconds": _TWIN_TIMEOUT_SECONDS}
        for path in configs:
            amend(path, limits=limits)
        amend(configs[1], {"profile": self.profile} | (_GATHERING if self.gathers else {}))
        return configs

    def runs_on(self, installation: Installation, scratch: Path) -> bool:
        """An old release cannot gather."""
        if installation == THIS or not self.gathers:
            return True
        check = installation.command("qkd-bob", "check-config", "--config")
        config = self.write_site(scratch, pads=1)[1]
        return not subprocess.run([*check, config], capture_output=True).returncode


VARIANTS = (
    Variant("wegman-carter", "efficient"),
    Variant("hmac", "fast", gathers=True),
    Variant("hmac", "efficient"),
    Variant("wegman-carter", "efficient", gathers=True),
)


class Rig:
    def __init__(
        self,
        stack: ExitStack,
        configs: list[Path],
        variant: Variant,
        installation: Installation,
        dice: random.Random,
    ) -> None:
        self.variant, self.dice = variant, dice
        self.tap = stack.enter_context(Wiretap(alice_address(configs[0])))
        self.relay = stack.enter_context(Relay(self.tap.address))
        amend(configs[1], {"address": self.relay.address})
        daemons = stack.enter_context(running(configs, installation))
        self.daemons: dict[str, DaemonProcess] = {daemon.side: daemon for daemon in daemons}
        self.inboxes = [daemon.links[0].inbox for daemon in daemons]
        outboxes = {daemon.side: daemon.links[0].outbox for daemon in daemons}
        self.audit = Audit(outboxes, self.tap.leak)
        self.blocks = 0
        self.recent: deque[tuple[str, tuple[Bits, Bits]]] = deque(maxlen=_REMEMBERED_PAIRS)
        self._noise = np.random.default_rng(dice.getrandbits(64))

    def new_id(self) -> str:
        self.blocks += 1
        return f"block-{self.blocks}"

    def new_block(self, whole_bytes: bool = True) -> tuple[str, tuple[Bits, Bits]]:
        """Make a block that the audit awaits, and leave it to the caller to hand it in."""
        dice, gathers = self.dice, self.variant.gathers
        # Most are just long enough to fold, alone or gathered, which keeps the run cheap.
        short = gathers or dice.random() < 0.15
        bits = dice.randrange(2000, 60_000) if short else dice.randrange(100_000, 200_000)
        # In a gathered block, a hopeless member would cost its neighbours bits.
        hopeless = not gathers and dice.random() < _HOPELESS_SHARE
        qber = 0.4 if hopeless else dice.uniform(0.01, 0.06)
        pair = noisy_pair(bits - bits % 8 * whole_bytes, qber, self._noise)
        self.audit.awaited[block_id := self.new_id()] = Input(pair[0], hopeless)
        self.recent.append((block_id, pair))
        return block_id, pair

    def hand_in(self, block_id: str, pair: tuple[Bits, Bits]) -> None:
        for inbox, key in self.dice.sample(list(zip(self.inboxes, pair, strict=True)), 2):
            drop_key(inbox, block_id, key)

    def feed(self) -> None:
        self.hand_in(*self.new_block(whole_bytes=self.dice.random() < 0.8))

    def disclosed(self) -> dict[str, int]:
        """How much has crossed the wire about each block under way."""
        return {block_id: self.tap.leak(block_id) for block_id in self.audit.awaited}
