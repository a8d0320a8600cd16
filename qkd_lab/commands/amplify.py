"""Privacy amplification of one block from an outbox."""

import warnings
from pathlib import Path
from typing import Literal, Self

import click
from pydantic import ConfigDict, Field, ValidationError, model_validator

from common.errors import InputError, about
from common.keys.bits import Bits
from common.keys.formats import Format, parse_key
from common.keys.plausibility import check_key
from common.keys.reading import decode_text, read_file
from common.keys.validation import Strict, problems
from common.limits import MAX_BLOCK_BITS
from common.protocol.leak import Leak, leaked_bits
from common.service.commands import PATH
from common.store.files import write_private
from qkd_reconcile import amplification

_PADDED_FORMATS = ("packed-msb", "packed-lsb", "hex")
_MAX_REPORT_BYTES = 16 * 2**20
_MAX_FILE_BYTES = 2 * MAX_BLOCK_BITS + 4096  # of a key as text, the longest of the formats


class _Report(Strict):
    """The fields that the secret's length rests on."""

    model_config = ConfigDict(extra="ignore")

    version: Literal[1]
    status: Literal["reconciled", "partial", "dropped", "failed"]
    sifted_bits: int = Field(ge=0, le=MAX_BLOCK_BITS)
    reconciled_bits: int = Field(ge=0)
    dropped: list[tuple[int, int]]
    leaked_bits: int = Field(ge=0)
    leak: dict[str, int]
    key_file: str | None
    key_format: Format | None

    @model_validator(mode="after")
    def _adds_up(self) -> Self:
        if self.status in ("dropped", "failed") or not self.key_file or not self.key_format:
            raise ValueError(f"the block has no key; its status is {self.status}")
        dropped_bits = sum(end - start for start, end in self.dropped)
        if dropped_bits < 0 or self.reconciled_bits + dropped_bits != self.sifted_bits:
            raise ValueError("reconciled_bits and dropped do not add up to sifted_bits")
        parts = Leak(**{name: self.leak.get(name, 0) for name in Leak.__slots__})
        if not parts.tags or self.leaked_bits != leaked_bits(parts):
            raise ValueError("leaked_bits is not the sum of the parts in leak")
        return self


@click.command(context_settings={"show_default": True})
@click.argument("report_path", metavar="REPORT", type=PATH)
@click.option(
    "--entropy",
    type=float,
    required=True,
    help="What your proof grants each sifted bit before reconciliation: above 0, at most 1.",
)
@click.option("--epsilon", type=float, default=amplification.DEFAULT_EPSILON)
@click.option(
    "--seed",
    "seed_path",
    type=PATH,
    required=True,
    help="A file of random bytes, twice the key's size, and the same on both sides.",
)
@click.option("--out", type=PATH, required=True, help="A new file for the secret, MSB first.")
def amplify(report_path: Path, entropy: float, epsilon: float, seed_path: Path, out: Path) -> None:
    """Turn a block in an outbox, named by its report, into secret key."""
    report = _read_report(report_path)
    key = _read_key(report_path.parent, report)
    dropped = report.sifted_bits - key.length
    allowed = amplification.leftover_bits(key.length, dropped, report.leaked_bits, entropy, epsilon)
    if not (length := allowed // 8 * 8):  # padding would pass for secret
        raise InputError(f"nothing secret is left after a leak of {report.leaked_bits:,} bits")
    with about(seed_path):
        seed = read_file(seed_path, _MAX_FILE_BYTES)
        if seed.startswith(key.data):
            raise InputError("it holds the key, and the seed must be independent of that")
        secret = _amplify_strictly(key, length, seed)
    try:
        write_private(out, secret.data, overwrite=False)
    except FileExistsError:
        raise InputError(f"{out} exists, and a secret is never overwritten") from None
    except OSError as error:
        raise InputError(f"{out} cannot be written: {error.strerror}") from None
    click.echo(f"Wrote {length:,} secret bits to {out}, from {key.length:,} reconciled bits.")


def _amplify_strictly(key: Bits, length: int, seed: bytes) -> Bits:
    """A file of secret key carries no warning with it, so a doubt is a refusal here."""
    with warnings.catch_warnings(action="error", category=amplification.PatternedSeedWarning):
        try:
            return Bits.from_array(amplification.amplify(key.to_array(), length, seed))
        except amplification.PatternedSeedWarning as doubt:
            raise InputError(str(doubt)) from None


def _read_report(path: Path) -> _Report:
    with about(path):
        text = decode_text(read_file(path, _MAX_REPORT_BYTES))
        try:
            return _Report.model_validate_json(text)
        except ValidationError as error:
            causes = "; ".join(problems(error)[:3])
            raise InputError(f"expected the report of a block with key: {causes}") from None


def _read_key(outbox: Path, report: _Report) -> Bits:
    assert report.key_file and report.key_format
    path, wanted = outbox / Path(report.key_file).name, report.reconciled_bits
    with about(path):
        if report.key_format == "auto":
            raise InputError("its report does not name its format")
        key = parse_key(read_file(path, _MAX_FILE_BYTES), report.key_format, MAX_BLOCK_BITS).key
        padding = -wanted % 8 if report.key_format in _PADDED_FORMATS else 0
        if not wanted <= key.length <= wanted + padding or key.to_array(wanted).any():
            raise InputError(f"it holds {key.length:,} bits, and its report says {wanted:,}")
        key = key.slice(0, wanted)
        if doubts := check_key(key, obey=True):
            raise InputError(doubts[0])
    return key
