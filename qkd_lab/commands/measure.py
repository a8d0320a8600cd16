"""Commands that measure speed, endurance and recovery."""

import json
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

import click

from common.errors import QkdError
from common.service.commands import PATH, json_option
from qkd_lab.benchmarks import end_to_end, reliability
from qkd_lab.benchmarks.end_to_end import Row
from qkd_lab.benchmarks.faults import LONG_SECONDS, run_faults
from qkd_lab.benchmarks.kernel import kernel_figures, peer_is_installed
from qkd_lab.benchmarks.soak import run_soak
from qkd_lab.commands.display import POSITIVE, progress, rows_table, seed_option, show
from qkd_lab.harness.installation import THIS, Installation

_USUAL_PARTS = ("kernel", "sweep", "delay", "scaling", "star", "short", "traces")


@click.command(context_settings={"show_default": True})
@click.option(
    "--only", type=click.Choice([*_USUAL_PARTS, "floor"]), multiple=True, help="Repeatable."
)
@click.option("--blocks", type=POSITIVE, default=40, help="For each point.")
@click.option(
    "--frames", type=click.IntRange(min=50), default=10_000, help="For each point of floor."
)
@click.option("--trace", type=PATH, multiple=True, help="A QBER trace to replay; repeatable.")
@seed_option
@json_option
def bench(
    only: tuple[str, ...],
    blocks: int,
    frames: int,
    trace: tuple[Path, ...],
    seed: int,
    as_json: bool,
) -> None:
    """Measure leak, speed and memory. The long part, floor, runs only when named."""
    parts: dict[str, Callable[[], Iterable[Row]]] = {
        "kernel": lambda: kernel_figures(seed),
        "sweep": lambda: end_to_end.sweep(blocks, seed),
        "delay": lambda: end_to_end.delay(blocks, seed),
        "scaling": lambda: end_to_end.scaling(blocks, seed),
        "star": lambda: end_to_end.star(blocks, seed),
        "short": lambda: reliability.short_blocks(blocks, seed),
        "traces": lambda: end_to_end.traces(trace, seed),
        "floor": lambda: reliability.error_floor(frames, seed),
    }
    if not peer_is_installed():
        click.echo("The baseline is left out: it needs the `bench` extra.", err=True)
    results = {}
    for name in only or _USUAL_PARTS:
        click.echo(f"Measuring: {name}", err=True)
        results[name] = list(parts[name]())
        if results[name] and not as_json:
            show(rows_table(name, results[name]))
    if as_json:
        click.echo(json.dumps(results))


@click.command(context_settings={"show_default": True})
@click.option("--faults", "count", type=click.IntRange(1, 100_000), default=210)
@click.option("--blocks", type=click.IntRange(1, 500_000), help="Default: two for each fault.")
@click.option(
    "--long-seconds",
    type=click.FloatRange(0, 3600),
    default=LONG_SECONDS,
    help="How long a long fault lasts.",
)
@click.option("--only", multiple=True, help="Only faults whose name starts so; repeatable.")
@click.option("--installation", type=PATH, help="Test the daemons of this virtual environment.")
@click.option("--keep", type=PATH, help="A new folder in which to leave logs and state.")
@seed_option
def faults(
    count: int,
    blocks: int | None,
    long_seconds: float,
    only: tuple[str, ...],
    installation: Path | None,
    keep: Path | None,
    seed: int,
) -> None:
    """Break the daemons, their line, disks and producers at random, and audit every block."""
    tested = Installation.at(installation) if installation else THIS
    with tempfile.TemporaryDirectory() as scratch, progress("Injecting faults", count) as advance:
        result = run_faults(
            (keep or Path(scratch)).absolute(),
            count,
            blocks or 2 * count,
            seed,
            advance,
            long_seconds=long_seconds,
            only=only,
            installation=tested,
        )
    click.echo(json.dumps(result))
    if any(result["problems"].values()):
        raise QkdError("the audit found problems")


@click.command(context_settings={"show_default": True})
@click.option("--minutes", type=click.FloatRange(0, 1e6, min_open=True), default=20.0)
@click.option("--links", type=click.IntRange(1, 99), default=16)
@seed_option
def soak(minutes: float, links: int, seed: int) -> None:
    """Keep a star of links busy, and print twenty samples of memory use."""
    with tempfile.TemporaryDirectory() as folder:
        for sample in run_soak(Path(folder), 60 * minutes, links, seed):
            click.echo(json.dumps(sample))
