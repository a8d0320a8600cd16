"""Commands that design and build codes."""

from pathlib import Path

import click

from common.codes.archive import write_archive
from common.codes.catalog import NESTED_FAMILIES
from common.codes.code import LIFTS
from common.service.commands import PATH
from qkd_bob.engine.folding.tuning import FOLD_TUNINGS
from qkd_bob.engine.schemes.tuning import TUNINGS
from qkd_lab.commands.display import POSITIVE, progress, rows_table, seed_option, show
from qkd_lab.construction.fold_search import search_folded
from qkd_lab.construction.search import search
from qkd_lab.construction.shipped import PAPER_LENGTH, PAPER_LIFT, nested_family, paper_pool

_HIGHEST_NESTED_QBER = 0.11


@click.command(context_settings={"show_default": True})
@click.argument("out", type=PATH)
@click.option("--family", type=click.Choice(["paper", *NESTED_FAMILIES]), default="paper")
@click.option("--length", type=click.IntRange(1, 2**18), default=PAPER_LENGTH, help="For paper.")
@click.option(
    "--lift",
    type=click.Choice(LIFTS[1:]),
    default=PAPER_LIFT,
    help="The circulant size, for paper.",
)
@seed_option
def build_codes(out: Path, family: str, length: int, lift: int, seed: int) -> None:
    """Grow quasi-cyclic codes into the archive OUT. The defaults give the shipped ones."""
    codes = list(
        paper_pool(length, lift, seed) if family == "paper" else nested_family(family, seed)
    )
    write_archive(out, codes)
    rows = [
        {
            "code": code.name,
            "edges_a_bit": len(code.edge_column) / code.columns,
            "untainted": code.untainted or None,
            "fingerprint": code.fingerprint.hex()[:16],
        }
        for code in codes
    ]
    show(rows_table(str(out), rows))


@click.command(context_settings={"show_default": True})
@click.option("--qber", type=click.FloatRange(0.004, 0.32), required=True)
@click.option("--family", type=click.Choice(NESTED_FAMILIES), default="efficient")
@click.option("--folded", is_flag=True, help="For folding; --qber is then a level's error rate.")
@click.option("--generations", type=POSITIVE, default=14)
@seed_option
def search_profile(qber: float, family: str, folded: bool, generations: int, seed: int) -> None:
    """Search for the column degrees of a code."""
    if not folded and qber > _HIGHEST_NESTED_QBER:
        raise click.UsageError(f"without --folded, --qber is at most {_HIGHEST_NESTED_QBER}")
    found = (
        search_folded(qber, FOLD_TUNINGS[family], generations, seed)
        if folded
        else search(qber, TUNINGS[family], generations, seed)
    )
    rows = []
    with progress("Searching", generations) as advance:
        for profile, trial in found:
            rows.append(profile._asdict() | trial._asdict())
            advance()
    show(rows_table("The mean of each generation", rows))
