"""The command that reconciles two key files on this machine."""

import json
from pathlib import Path
from typing import NamedTuple

import click

from common.codes.catalog import Catalog
from common.errors import InputError, QkdError, about
from common.keys.bits import Bits
from common.keys.formats import FORMATS, TABLE_FORMATS, Format, read_key
from common.limits import STANDARD_BLOCK_BITS
from common.service.commands import PATH, json_option
from common.store.files import deliver, make_folder
from qkd_bob.decoder import available_kernels
from qkd_bob.engine.link_engine import PROFILE_NAMES
from qkd_bob.engine.schemes.paper import pool_shortfall
from qkd_lab.benchmarks.end_to_end import require_equal
from qkd_lab.commands.display import POSITIVE, progress, show, summary_table
from qkd_lab.harness.batch import Setup, Summary, cut_into_blocks, run_batch
from qkd_lab.harness.mismatch import error_rate, likely_cause

_MAX_INPUT_BITS = 2**33
PROFILE = click.Choice(PROFILE_NAMES)


class _Input(NamedTuple):
    path: Path
    column: str | None


@click.command()
@click.argument("alice_file", type=PATH)
@click.argument("bob_file", type=PATH, required=False)
@click.option("--out", type=PATH, required=True, help="The folder for alice.key and bob.key.")
@click.option("--profile", type=PROFILE, help="Default: efficient, or paper with --matrix.")
@click.option("--format", "declared", type=click.Choice(FORMATS), default="auto")
@click.option(
    "--column",
    "columns",
    multiple=True,
    help="A table's column, by name or number from 1. Give it twice for Alice's, then Bob's.",
)
@click.option("--matrix", type=PATH, multiple=True, help="A matrix or code archive; repeatable.")
@click.option(
    "--kernel",
    type=click.Choice(["auto", *available_kernels()]),
    default="auto",
    help="Bob's decoder kernel, of those that this processor can run.",
)
@click.option("--threads", type=POSITIVE, help="Bob's decoder threads. Default: one a core.")
@json_option
def reconcile(
    alice_file: Path,
    bob_file: Path | None,
    out: Path,
    profile: str | None,
    declared: Format,
    columns: tuple[str, ...],
    matrix: tuple[Path, ...],
    kernel: str,
    threads: int | None,
    as_json: bool,
) -> None:
    """Reconcile two key files, or two columns of one, between real daemons on loopback.

    Exits with 1 if nothing is delivered.
    """
    if matrix and profile not in (None, "paper"):
        raise click.UsageError("--matrix works with the paper profile only")
    inputs = _inputs(alice_file, bob_file, columns)
    targets = [out / "alice.key", out / "bob.key"]
    if {path.resolve() for path in targets} & {path.resolve() for path, _ in inputs}:
        raise InputError("the output would overwrite an input; choose another --out")
    alice, bob, warnings = _read_pair(inputs, declared)
    catalog = Catalog(matrix)  # names a bad matrix before any daemon starts
    if matrix and (shortfall := pool_shortfall(catalog, error_rate(alice, bob))):
        warnings.append(shortfall)
    for warning in warnings:
        click.echo(f"Warning: {warning}", err=True)

    setup = Setup(
        profile or ("paper" if matrix else "efficient"),
        codes={"pool": [str(path.resolve()) for path in matrix]},
        decoder={"kernel": kernel, "threads": threads},
    )
    summary = _run(alice, bob, setup, targets)
    cause = _cause_of_longest_drop(alice, bob, summary)
    if as_json:
        click.echo(json.dumps(summary | {"warnings": warnings, "likely_cause": cause}))
    else:
        show(summary_table(summary))
    if not summary["reconciled_bits"]:
        raise QkdError(f"nothing was delivered: {cause}")
    if cause:
        click.echo(f"Warning: some key was dropped; {cause}", err=True)


def _inputs(alice_file: Path, bob_file: Path | None, columns: tuple[str, ...]) -> list[_Input]:
    names = columns[0].split(",") if len(columns) == 1 else columns
    if len(names) > 2:
        raise click.UsageError("give at most two columns: Alice's, then Bob's")
    if not bob_file and len(names) != 2:
        raise click.UsageError("give BOB_FILE, or two columns: --column alice --column bob")
    hers, his = (names[0], names[-1]) if names else (None, None)
    return [_Input(alice_file, hers), _Input(bob_file or alice_file, his)]


def _read_pair(inputs: list[_Input], declared: Format) -> tuple[Bits, Bits, list[str]]:
    hers, his = inputs
    is_shared = hers.path.resolve() == his.path.resolve()
    keys, warnings = [], []
    for path, column in inputs:
        with about(path):
            content = read_key(path, declared, _MAX_INPUT_BITS, column)
            if is_shared and hers.column != his.column and content.format not in TABLE_FORMATS:
                raise InputError(f"format {content.format} has no columns")
        keys.append(content.key)
        warnings += [f"{path}: {warning}" for warning in content.warnings]
    alice, bob = keys
    if is_shared and hers.column == his.column:
        warnings.append("both keys are the same bits of one file")
    if alice.length != bob.length:
        lengths = f"the keys differ in length: {alice.length:,} and {bob.length:,} bits"
        raise InputError(f"{lengths}; {likely_cause(alice, bob)}")
    if not alice.length:
        raise InputError("nothing was delivered: both epochs are empty")
    return alice, bob, list(dict.fromkeys(warnings))


def _run(alice: Bits, bob: Bits, setup: Setup, targets: list[Path]) -> Summary:
    results: list[tuple[Bits, Bits]] = []
    scratch = make_folder(targets[0].parent)
    with progress("Reconciling", -(-alice.length // STANDARD_BLOCK_BITS)) as advance:
        blocks = cut_into_blocks(alice, bob)
        summary = run_batch(blocks, setup, lambda *keys: results.append(keys), advance, scratch)
    keys = [Bits.join(side) for side in zip(*results, strict=True)]
    require_equal(*keys)
    for target, key in zip(targets, keys, strict=True):
        deliver(target, key.data)
    return summary


def _cause_of_longest_drop(alice: Bits, bob: Bits, summary: Summary) -> str | None:
    if summary["failures"]:
        return f"a block failed: {summary['failures'][0]}"
    longest = max(summary["dropped"], key=lambda span: span[1] - span[0], default=None)
    if not longest:
        return None
    start, end = longest
    where = f"from bit {start:,} to {end:,}, " if summary["reconciled_bits"] else ""
    return where + likely_cause(alice, bob, start, end)
