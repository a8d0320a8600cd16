"""Commands that measure speed, endurance and recovery."""

import json
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

import click

from common.errors import QkdError
from common.service.commands import PATH, json_option
from qkd_lab.benchmarks import end_to_end, library, reliability, targets
from qkd_lab.benchmarks.end_to_end import Row
from qkd_lab.benchmarks.faults import LONG_SECONDS, run_faults
from qkd_lab.benchmarks.kernel import kernel_figures, peer_is_installed
from qkd_lab.benchmarks.soak import SHORTEST_JUDGED_SECONDS, Caps, growth, require_flat, run_soak
from qkd_lab.commands.display import POSITIVE, progress, rows_table, seed_option, show
from qkd_lab.harness.installation import THIS, Installation

_USUAL_PARTS = ("kernel", "sweep", "delay", "scaling", "star", "short", "traces")
_TARGET_PARTS = ("leak", "versus", "slow", "far", "gathering")
_NAMED_PARTS = ("floor", *_TARGET_PARTS, "library", "one-way", "error-rates")
_USUAL_BLOCKS = 40
_BLOCKS = {"leak": 30, "versus": 100, "slow": 12, "far": 240, "gathering": 400}


@click.command(context_settings={"show_default": True})
@click.option(
    "--only", type=click.Choice(_USUAL_PARTS + _NAMED_PARTS), multiple=True, help="Repeatable."
)
@click.option("--blocks", type=POSITIVE, help="For each point. Default: the part's own.")
@click.option(
    "--frames", type=click.IntRange(min=50), default=10_000, help="For each point of floor."
)
@click.option("--trace", type=PATH, multiple=True, help="A QBER trace to replay; repeatable.")
@click.option(
    "--against", type=PATH, help="Run versus: compare with this virtual environment's daemons."
)
@seed_option
@json_option
def bench(
    only: tuple[str, ...],
    blocks: int | None,
    frames: int,
    trace: tuple[Path, ...],
    against: Path | None,
    seed: int,
    as_json: bool,
) -> None:
    """Measure leak, speed and memory. The parts from floor on run only when named."""
    if "versus" in only and not against:
        raise click.UsageError("versus needs --against")
    other = Installation.at(against) if against else THIS
    names = dict.fromkeys([*only, *(["versus"] if against else [])] or _USUAL_PARTS)
    parts: dict[str, Callable[[int], Iterable[Row]]] = {
        "kernel": lambda _: kernel_figures(seed),
        "sweep": lambda blocks: end_to_end.sweep(blocks, seed),
        "delay": lambda blocks: end_to_end.delay(blocks, seed),
        "scaling": lambda blocks: end_to_end.scaling(blocks, seed),
        "star": lambda blocks: end_to_end.star(blocks, seed),
        "short": lambda blocks: reliability.short_blocks(blocks, seed),
        "traces": lambda _: end_to_end.traces(trace, seed),
        "floor": lambda _: reliability.error_floor(frames, seed),
        "leak": lambda blocks: targets.leak(blocks, seed),
        "versus": lambda blocks: targets.versus(other, blocks, seed),
        "slow": lambda blocks: targets.slow_line(blocks, seed),
        "far": lambda blocks: targets.far_link(blocks, seed),
        "gathering": lambda blocks: targets.gathering(blocks, seed),
        "library": lambda blocks: library.cold_start(blocks, seed),
        "one-way": lambda blocks: library.one_way(blocks, seed),
        "error-rates": lambda blocks: library.error_rates(blocks, seed),
    }
    if names.keys() & {"kernel", "sweep"} and not peer_is_installed():
        click.echo("The baseline is left out: it needs the `bench` extra.", err=True)
    results = {}
    for name in names:
        click.echo(f"Measuring: {name}", err=True)
        results[name] = list(parts[name](blocks or _BLOCKS.get(name, _USUAL_BLOCKS)))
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
@click.option(
    "--max-memory-mb", type=POSITIVE, help="Of all daemons. Default: 1,000, and 150 for each link."
)
@click.option("--max-disk-mb", type=POSITIVE, default=2000)
@seed_option
def soak(
    minutes: float, links: int, max_memory_mb: int | None, max_disk_mb: int, seed: int
) -> None:
    """Keep a star of links busy, print twenty samples of memory and state, and judge them."""
    caps, samples = Caps(max_memory_mb or 1000 + 150 * links, max_disk_mb), []
    with tempfile.TemporaryDirectory() as folder:
        for sample in run_soak(Path(folder), 60 * minutes, links, seed, caps):
            click.echo(json.dumps(sample))
            samples.append(sample)
    if 60 * minutes < SHORTEST_JUDGED_SECONDS:
        click.echo("The run was too short to judge.", err=True)
        return
    shares = ", ".join(f"{name} {share:+.1%}" for name, share in growth(samples).items())
    click.echo(f"From the second quarter to the last: {shares}", err=True)
    require_flat(samples)
