"""Shows the daemons at work on simulated key."""

import itertools
import math
import tempfile
import time
from collections import deque
from collections.abc import Iterator
from pathlib import Path

import click
from rich.console import Group
from rich.live import Live
from rich.text import Text

from common.protocol.report import Report
from qkd_lab.benchmarks.end_to_end import require_equal
from qkd_lab.commands.display import (
    POSITIVE,
    progress,
    rows_table,
    seed_option,
    show,
    summary_table,
)
from qkd_lab.commands.reconcile import PROFILE
from qkd_lab.harness.batch import Setup, run_batch
from qkd_lab.harness.folders import collect, drop_block
from qkd_lab.harness.processes import running
from qkd_lab.harness.site import amend, write_site
from qkd_lab.simulation.hardware import Hardware
from qkd_lab.simulation.source import SimulatedBlock, simulate_blocks, wandering_qber

_DRIFT, _BURSTS = 0.15, 0.005
_SECONDS_A_BLOCK = 0.5
_SHOWN_BLOCKS = 12


@click.command()
@click.option("--profile", type=PROFILE, default="efficient", show_default=True)
@click.option("--qber", type=click.FloatRange(0.001, 0.12), default=0.02, show_default=True)
@click.option("--blocks", type=POSITIVE, help="Default: 40, or until Ctrl-C with --live.")
@click.option("--live", is_flag=True, help="Keep a link running, with drift, bursts and metrics.")
@seed_option
def demo(profile: str, qber: float, blocks: int | None, live: bool, seed: int) -> None:
    """Reconcile simulated keys between real daemons."""
    unrest = (_DRIFT, _BURSTS) if live else (0.0, 0.0)
    source = simulate_blocks(Hardware(), wandering_qber(qber, *unrest, seed), seed)
    if live:
        _run_live(source, profile, blocks or math.inf)
        return
    blocks = blocks or 40
    pairs = ((block.alice, block.bob) for block in itertools.islice(source, blocks))
    with progress("Reconciling simulated keys", blocks) as advance:
        summary = run_batch(pairs, Setup(profile), require_equal, advance)
    show(summary_table(summary))


def _run_live(source: Iterator[SimulatedBlock], profile: str, blocks: float) -> None:
    with tempfile.TemporaryDirectory(prefix="qkd-demo-") as folder:
        configs = write_site(Path(folder))
        amend(configs[-1], {"profile": profile})
        with running(configs) as (alice, bob), Live() as view:
            click.echo(f"Metrics: Bob {bob.metrics_url}, Alice {alice.metrics_url}. Ctrl-C ends.")
            hers, his = alice.links[0], bob.links[0]
            recent: deque[Report] = deque(maxlen=_SHOWN_BLOCKS)
            sent = ended = bits = 0
            while ended < blocks:
                if sent < min(blocks, ended + _SHOWN_BLOCKS):
                    sent += 1
                    drop_block(hers.inbox, his.inbox, f"{sent:06}", next(source))
                time.sleep(_SECONDS_A_BLOCK)
                for report, key in collect(hers.outbox, his.outbox):
                    recent.append(_line(report))
                    ended, bits = ended + 1, bits + key.length
                (state,) = bob.link_states() or ["down"]
                heading = (
                    f"Link {state}: {ended:,} blocks, {bits / 1e6:,.1f} Mbit equal on both sides"
                )
                view.update(Group(Text(heading, "bold"), rows_table("", recent) if recent else ""))


def _line(report: Report) -> Report:
    estimate = report.get("secret_key_estimate") or {}
    return {
        "block": report["block_id"],
        "status": report["status"],
        "QBER %": report["qber"] and 100 * report["qber"],
        "bursts": report.get("bursts"),
        "f_ec": report["f_ec"],
        "trips": report["round_trips"],
        "ms": round(1000 * report["seconds"]),
        "secret bits": estimate.get("secret_bits"),
    }
