"""The command that reruns the paper's study."""

import csv
import importlib.util
import json
import sys
from collections.abc import Sequence
from pathlib import Path

import click

from common.errors import QkdError
from common.service.commands import PATH, json_option
from qkd_lab.commands.display import POSITIVE, progress, rows_table, seed_option, show
from qkd_lab.study.burst import follow_burst
from qkd_lab.study.claims import claims
from qkd_lab.study.points import SCHEMES, Point, Row, measure_all

_QBERS = [step / 200 for step in range(1, 22)]
_LOSSES = range(0, 21, 2)
_NOT_IN_TABLE = ("sweep", "frames", "dropped_frames", "wrong_words")


@click.command(context_settings={"show_default": True})
@click.option("--blocks", type=POSITIVE, default=6, help="Of 1,360,000 bits, for each point.")
@click.option("--coarse", is_flag=True, help="Take only every third point.")
@click.option("--plots", type=PATH, help="A folder to draw the figures into.")
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV.")
@json_option
@seed_option
def compare(
    blocks: int, coarse: bool, plots: Path | None, as_csv: bool, as_json: bool, seed: int
) -> None:
    """Run our profiles and the paper's three rivals, over QBER and over loss."""
    if as_csv and as_json:
        raise click.UsageError("choose one of --csv and --json")
    if plots:
        if not importlib.util.find_spec("matplotlib"):
            raise QkdError('plots need matplotlib: in the checkout, run pip install ".[plot]"')
        plots.mkdir(parents=True, exist_ok=True)
    rows = []
    points = _points(blocks, 3 if coarse else 1, seed)
    with progress("Comparing", len(points)) as advance:
        for row in measure_all(points):
            rows.append(row)
            advance()

    if as_json:
        click.echo(json.dumps({"points": rows, "claims": claims(rows)}))
    elif as_csv:
        writer = csv.DictWriter(sys.stdout, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    else:
        _show_tables(rows)
    if plots:
        from qkd_lab.study.plots import draw_all

        draw_all(rows, follow_burst(seed), plots)


def _points(blocks: int, stride: int, seed: int) -> list[Point]:
    """Give each condition its own seed, which all schemes share."""
    conditions = [Point("", blocks, 0, qber=qber) for qber in _QBERS[::stride]]
    conditions += [Point("", blocks, 0, loss_db=loss) for loss in _LOSSES[::stride]]
    return [
        condition._replace(scheme=scheme, seed=100 * seed + 2 * number)
        for number, condition in enumerate(conditions)
        for scheme in SCHEMES
    ]


def _show_tables(rows: Sequence[Row]) -> None:
    for sweep, title in (("qber", "Over QBER"), ("loss", "Over loss, with drift and bursts")):
        shown = [
            {name: value for name, value in row.items() if name not in _NOT_IN_TABLE}
            for row in rows
            if row["sweep"] == sweep
        ]
        show(rows_table(title, shown))
    show(rows_table("The paper's claims", claims(rows)))
