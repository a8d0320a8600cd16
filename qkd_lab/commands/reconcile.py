"""Commands that set up or run a pair on this machine."""

import json
from pathlib import Path

import click

from common.codes.catalog import Catalog
from common.errors import InputError, about
from common.keys.bits import Bits
from common.keys.formats import FORMATS, Format, read_key
from common.limits import STANDARD_BLOCK_BITS
from common.service.commands import PATH, json_option
from common.store.files import deliver, make_folder
from qkd_bob.decoder import available_kernels
from qkd_bob.engine.schemes import PROFILES
from qkd_lab.benchmarks.end_to_end import require_equal
from qkd_lab.commands.display import POSITIVE, progress, show, summary_table
from qkd_lab.harness.batch import Setup, cut_into_blocks, run_batch

_MAX_INPUT_BITS = 2**33
PROFILE = click.Choice(list(PROFILES))


@click.command()
@click.argument("alice_file", type=PATH)
@click.argument("bob_file", type=PATH)
@click.option("--out", type=PATH, required=True, help="The folder for alice.key and bob.key.")
@click.option("--profile", type=PROFILE, help="Default: efficient, or paper with --matrix.")
@click.option("--format", "declared", type=click.Choice(FORMATS), default="auto")
@click.option(
    "--matrix", type=PATH, multiple=True, help="An alist file or code archive; repeatable."
)
@click.option("--kernel", type=click.Choice(["auto", *available_kernels()]), default="auto")
@click.option("--threads", type=POSITIVE, help="Bob's decoder threads. Default: one a core.")
@json_option
def reconcile(
    alice_file: Path,
    bob_file: Path,
    out: Path,
    profile: str | None,
    declared: Format,
    matrix: tuple[Path, ...],
    kernel: str,
    threads: int | None,
    as_json: bool,
) -> None:
    """Reconcile two key files between real daemons on loopback."""
    if matrix and profile not in (None, "paper"):
        raise click.UsageError("--matrix works with the paper profile only")
    alice, bob = (_read(path, declared) for path in (alice_file, bob_file))
    if alice.length != bob.length:
        raise InputError(f"the keys differ in length: {alice.length:,} and {bob.length:,} bits")
    targets = [out / "alice.key", out / "bob.key"]
    if {path.resolve() for path in targets} & {alice_file.resolve(), bob_file.resolve()}:
        raise InputError("the output would overwrite an input; choose another --out")
    Catalog(matrix)  # names a bad matrix before any daemon starts
    setup = Setup(
        profile or ("paper" if matrix else "efficient"),
        codes={"pool": [str(path.resolve()) for path in matrix]},
        decoder={"kernel": kernel, "threads": threads},
    )
    results: list[tuple[Bits, Bits]] = []
    with progress("Reconciling", -(-alice.length // STANDARD_BLOCK_BITS)) as advance:
        blocks = cut_into_blocks(alice, bob)
        summary = run_batch(
            blocks, setup, lambda *keys: results.append(keys), advance, make_folder(out)
        )
    keys = [Bits.join(side) for side in zip(*results, strict=True)]
    require_equal(*keys)
    for target, key in zip(targets, keys, strict=True):
        deliver(target, key.data)
    if not summary["reconciled_bits"]:
        click.echo("Every frame was dropped: the keys differ in too many bits.", err=True)
    if as_json:
        click.echo(json.dumps(summary))
    else:
        show(summary_table(summary))


def _read(path: Path, declared: Format) -> Bits:
    with about(path):
        return read_key(path, declared, _MAX_INPUT_BITS).key
