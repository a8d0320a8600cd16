"""Keeps a star of links busy, and judges whether memory and stored state stay flat."""

import itertools
import statistics
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from common.errors import QkdError
from qkd_lab.harness.folders import collect, drop_block
from qkd_lab.harness.processes import DaemonProcess, running
from qkd_lab.harness.site import write_site
from qkd_lab.simulation.hardware import Hardware
from qkd_lab.simulation.source import simulate_blocks, wandering_qber

Sample = dict[str, float]

SHORTEST_JUDGED_SECONDS = 300  # memory and SQLite's logs take a minute or two to fill
_SAMPLES = 20
_BLOCKS_AHEAD = 4
_JUDGED = ("alice_mb", "bob_mb", "state_mb")
_FLAT_GROWTH = 0.1


class Caps(NamedTuple):
    memory_mb: float  # of all daemons together
    disk_mb: float

    def check(self, daemons: Sequence[DaemonProcess], folder: Path) -> None:
        for daemon in daemons:
            daemon.check_alive()
        used = sum(daemon.resident_mb() for daemon in daemons), _megabytes(folder.rglob("*"))
        for what, megabytes, cap in zip(("memory", "disk"), used, self, strict=True):
            if megabytes > cap:
                raise QkdError(f"stopped at {megabytes:,.0f} MB of {what}; the cap is {cap:,.0f}")


def run_soak(folder: Path, seconds: float, links: int, seed: int, caps: Caps) -> Iterator[Sample]:
    source = simulate_blocks(Hardware(), wandering_qber(0.025, 0.2, 0.005, seed), seed)
    block_ids = (f"block-{number}" for number in itertools.count())
    with running(write_site(folder, links)) as daemons:
        *alices, bob = daemons
        routes = [(alice.links[0], link) for alice, link in zip(alices, bob.links, strict=True)]
        under_way, ended = [0] * links, 0
        started = next_check = time.monotonic()
        for sample in range(1, _SAMPLES + 1):
            while time.monotonic() - started < sample * seconds / _SAMPLES:
                if time.monotonic() >= next_check:
                    caps.check(daemons, folder)
                    next_check = time.monotonic() + 1
                for place, (hers, his) in enumerate(routes):
                    results = len(list(collect(hers.outbox, his.outbox)))
                    for _ in range(_BLOCKS_AHEAD - under_way[place] + results):
                        drop_block(hers.inbox, his.inbox, next(block_ids), next(source))
                    under_way[place] = _BLOCKS_AHEAD
                    ended += results
                time.sleep(0.05)
            yield {
                "seconds": round(time.monotonic() - started),
                "blocks": ended,
                "alice_mb": round(max(alice.resident_mb() for alice in alices), 1),
                "bob_mb": round(bob.resident_mb(), 1),
                "bob_database_mb": _megabytes(bob.config.state_dir.glob("*/link.sqlite*")),
                "state_mb": _megabytes(folder.glob("*/state/**/*")),
            }


def growth(samples: Sequence[Sample]) -> dict[str, float]:
    """Set the last quarter's medians against the second's. The first quarter is for warming up."""
    quarter = len(samples) // 4
    early, late = samples[quarter : 2 * quarter], samples[-quarter:]
    return {
        name: statistics.median(sample[name] for sample in late)
        / statistics.median(sample[name] for sample in early)
        - 1
        for name in _JUDGED
    }


def require_flat(samples: Sequence[Sample]) -> None:
    if samples[-1]["blocks"] == samples[-len(samples) // 4]["blocks"]:
        raise QkdError("no block ended in the last quarter of the run")
    if grown := [name for name, share in growth(samples).items() if share > _FLAT_GROWTH]:
        raise QkdError(f"not flat: {' and '.join(grown)} grew by more than {_FLAT_GROWTH:.0%}")


def _megabytes(paths: Iterable[Path]) -> float:
    size = 0
    for path in paths:
        with suppress(FileNotFoundError):  # the daemons are at work
            size += path.lstat().st_size
    return round(size / 1e6, 1)
