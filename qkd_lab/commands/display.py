"""Progress on standard error, and results on standard output."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import click
from rich import box
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from rich.table import Table

seed_option = click.option("--seed", type=click.IntRange(0, 2**31), default=1, show_default=True)
POSITIVE = click.IntRange(min=1)
_PIPED_WIDTH = 200


@contextmanager
def progress(description: str, total: int) -> Iterator[Callable[[], None]]:
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bar:
        task = bar.add_task(description, total=total)
        yield lambda: bar.advance(task)


def show(table: Table) -> None:
    console = Console(markup=False, highlight=False)
    if not console.is_terminal:
        console.width = _PIPED_WIDTH
    console.print(table)


def rows_table(title: str, rows: Sequence[Mapping[str, Any]]) -> Table:
    table = Table(title=title, title_justify="left", box=box.SIMPLE_HEAD, collapse_padding=True)
    for name, value in rows[0].items():
        justify: Any = "left" if isinstance(value, str) else "right"
        table.add_column(
            name.replace("_", " ").replace("f ec", "f_ec"), justify=justify, overflow="fold"
        )
    for row in rows:
        table.add_row(*map(_cell, row.values()))
    return table


def summary_table(summary: Mapping[str, Any]) -> Table:
    sifted, delivered, f_ec = summary["sifted_bits"], summary["reconciled_bits"], summary["f_ec"]
    ratio = f", {f_ec:.3f} times the Shannon limit (f_ec)" if f_ec else ""
    qber = f" ({summary['qber']:.2%} QBER)" if delivered else ""
    table = Table.grid(padding=(0, 2))
    table.add_row("Sifted", f"{sifted:,} bits in {_count(summary['blocks'], 'block')}")
    table.add_row("Reconciled", f"{delivered:,} bits, identical on both sides")
    frames = _count(summary["dropped_frames"], "frame")
    table.add_row("Dropped", f"{sifted - delivered:,} bits in {frames}")
    table.add_row("Corrected", f"{summary['corrected_errors']:,} errors{qber}")
    table.add_row("Leaked", f"{summary['leaked_bits']:,} bits{ratio}")
    table.add_row("Round trips", f"{summary['block_round_trips']:.1f} for each block")
    speed = f"{summary['seconds']:.2f} s, {delivered / summary['seconds'] / 1e6:.1f} Mbit/s"
    table.add_row("Time", f"{speed} (profile {summary['profile']}, kernel {summary['kernel']})")
    return table


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    if isinstance(value, int):
        return f"{value:,}"
    return "-" if value is None else str(value)
