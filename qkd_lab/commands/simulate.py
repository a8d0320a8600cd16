"""Commands that stand in for QKD hardware and for the user of its key."""

import itertools
import json
import time
from collections.abc import Iterable
from pathlib import Path
from typing import get_args

import click

from common.limits import MAX_BLOCK_BITS, STANDARD_BLOCK_BITS
from common.service.commands import PATH
from common.store.block_id import check_block_id
from common.store.files import make_folder
from common.store.inbox import list_names
from qkd_lab.commands.display import POSITIVE, seed_option
from qkd_lab.harness.folders import collect, drop_block
from qkd_lab.simulation.hardware import Hardware
from qkd_lab.simulation.source import simulate_blocks, wandering_qber
from qkd_lab.simulation.trace import Unit, read_trace

_MOST_WAITING_FILES = 100
_POLL_SECONDS = 0.1
_SHOWN_FIELDS = ("block_id", "status", "reconciled_bits", "leaked_bits", "qber", "f_ec")


@click.command(context_settings={"show_default": True})
@click.argument("alice_dir", type=PATH)
@click.argument("bob_dir", type=PATH)
@click.option("--blocks", type=POSITIVE, help="Default: 1, a whole trace, or no end with --every.")
@click.option("--every", type=click.FloatRange(0, 3600), help="Feed live inboxes: seconds a block.")
@click.option("--block-bits", type=click.IntRange(1, MAX_BLOCK_BITS), default=STANDARD_BLOCK_BITS)
@click.option("--loss", type=click.FloatRange(0, 60), default=Hardware.loss_db, help="In dB.")
@click.option("--dark-count", type=click.FloatRange(0, 0.01), default=Hardware.dark_count)
@click.option(
    "--dead-time", type=click.FloatRange(0, 1), default=Hardware.dead_seconds, help="In s."
)
@click.option("--qber", type=click.FloatRange(0, 0.5), help="Default: what the loss gives.")
@click.option("--drift", type=click.FloatRange(0, 1), default=0.0, help="The QBER's relative σ.")
@click.option(
    "--bursts", type=click.FloatRange(0, 1), default=0.0, help="Their chance in 27,200 bits."
)
@click.option("--asymmetry", type=click.FloatRange(0.01, 100), default=1.0, help="1→0 over 0→1.")
@click.option("--trace", type=PATH, help="Replay the QBERs of a CSV file, a row for 27,200 bits.")
@click.option("--trace-column", help="The QBER's heading, or its number from 1.")
@click.option("--trace-unit", type=click.Choice(get_args(Unit)), default="auto")
@click.option("--prefix", help="Of the block ids. Default: sim, with the time if --every is given.")
@seed_option
def simulate(
    alice_dir: Path,
    bob_dir: Path,
    blocks: int | None,
    every: float | None,
    block_bits: int,
    loss: float,
    dark_count: float,
    dead_time: float,
    qber: float | None,
    drift: float,
    bursts: float,
    asymmetry: float,
    trace: Path | None,
    trace_column: str | None,
    trace_unit: Unit,
    prefix: str | None,
    seed: int,
) -> None:
    """Write simulated decoy-state BB84 key, and decoy data, into two folders or inboxes."""
    if alice_dir.resolve() == bob_dir.resolve():
        raise click.UsageError("Alice and Bob need a folder each")
    hardware = Hardware(loss, dark_count=dark_count, dead_seconds=dead_time)
    mean = hardware.qber(hardware.signal) if qber is None else qber
    qbers: Iterable[float] = wandering_qber(mean, drift, bursts, seed)
    if trace:
        qbers = read_trace(trace, trace_column, trace_unit)
        average = sum(qbers) / len(qbers)
        click.echo(
            f"Replaying {len(qbers):,} QBERs (mean {average:.3%}); bits and decoys are simulated."
        )
    live = every is not None
    prefix = check_block_id(prefix or (time.strftime("sim-%Y%m%dT%H%M%S") if live else "sim"))
    source = simulate_blocks(hardware, qbers, seed, block_bits, asymmetry)
    folders = make_folder(alice_dir), make_folder(bob_dir)
    number = 0
    for number, block in enumerate(
        itertools.islice(source, blocks or (None if live or trace else 1)), 1
    ):
        drop_block(*folders, f"{prefix}-{number:06}", block)
        time.sleep(every or 0)
        while live and any(len(list_names(folder)) > _MOST_WAITING_FILES for folder in folders):
            time.sleep(_POLL_SECONDS)
    click.echo(f"Blocks written: {number:,}, from {prefix}-000001 on.")


@click.command()
@click.argument("alice_outbox", type=PATH)
@click.argument("bob_outbox", type=PATH)
@click.option("--blocks", type=POSITIVE, help="Stop after this many. Default: never.")
def consume(alice_outbox: Path, bob_outbox: Path, blocks: int | None) -> None:
    """Check that both outboxes hold the same results, print a line for each, and delete them."""
    checked = 0
    while checked != blocks:
        results = collect(alice_outbox, bob_outbox)
        for report, _ in itertools.islice(results, blocks and blocks - checked):
            click.echo(json.dumps({name: report[name] for name in _SHOWN_FIELDS}))
            checked += 1
        time.sleep(_POLL_SECONDS)
