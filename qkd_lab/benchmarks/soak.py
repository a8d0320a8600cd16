"""Keeps a star of links busy, and samples the daemons' memory and stored state."""

import itertools
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qkd_lab.harness.folders import collect, drop_block
from qkd_lab.harness.processes import running
from qkd_lab.harness.site import write_site
from qkd_lab.simulation.hardware import Hardware
from qkd_lab.simulation.source import simulate_blocks, wandering_qber

_SAMPLES = 20
_BLOCKS_AHEAD = 4


def run_soak(folder: Path, seconds: float, links: int, seed: int) -> Iterator[dict[str, Any]]:
    source = simulate_blocks(Hardware(), wandering_qber(0.025, 0.2, 0.005, seed), seed)
    block_ids = (f"block-{number}" for number in itertools.count())
    with running(write_site(folder, links)) as (*alices, bob):
        routes = [(alice.links[0], link) for alice, link in zip(alices, bob.links, strict=True)]
        under_way, ended = [0] * links, 0
        started = time.monotonic()
        for sample in range(1, _SAMPLES + 1):
            while time.monotonic() - started < sample * seconds / _SAMPLES:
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
                "bob_database_mb": round(_size(bob.config.state_dir) / 1e6, 1),
            }


def _size(state_dir: Path) -> int:
    return sum(path.stat().st_size for path in state_dir.glob("*/link.sqlite*"))
