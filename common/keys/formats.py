"""Key files as hardware and people write them. docs/formats.md gives the rules."""

import os
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from common.errors import InputError
from common.keys.bits import Bits
from common.keys.columns import Column
from common.keys.numpy_files import Array, bits_of, key_values
from common.keys.plain import CODECS, FORMATS, Format
from common.keys.plausibility import FORMAT_SETTING, check_key, doubt
from common.keys.qcrypto import LOCAL_EPOCH_TAG, Epoch, epoch_named, parse_epoch, write_epoch
from common.keys.reading import read_file, unpacked
from common.keys.text import read_bit_text, read_hex_text, resembles_hex

__all__ = [
    "FORMATS",
    "TABLE_FORMATS",
    "Column",
    "Format",
    "KeyFile",
    "as_file",
    "epoch_named",
    "interpret_key",
    "key_stem",
    "most_file_bytes",
    "parse_key",
    "read_key",
    "write_key",
]

TABLE_FORMATS: tuple[Format, ...] = ("text", "hex", "npy")  # those that can have columns

_SHEET_SUFFIXES = (".csv", ".tsv")
_DECIDING_SUFFIXES: dict[str, Format] = {
    ".npy": "npy",
    ".txt": "text",
    ".csv": "text",
    ".tsv": "text",
}
_SUGGESTING_SUFFIXES: dict[str, Format] = {
    ".bin": "packed-msb",
    ".key": "packed-msb",
    ".hex": "hex",
    ".npz": "npy",
    ".json": "text",
    ".jsonl": "text",
    ".log": "text",
}
_FOREIGN_SUFFIXES = (".xlsx", ".xls", ".ods", ".mat", ".rds", ".rdata", ".pkl", ".parquet", ".h5")
# Compressed data looks random. Key of any bias begins like these with probability under 10^-11.
_ARCHIVE = re.compile(rb"BZh\d1AY&SY|\xfd7zXZ\0|7z\xbc\xaf'\x1c|PK\x03\x04[\x0a\x14\x2d]\0")
_PACKED: tuple[Format, ...] = ("packed-msb", "packed-lsb")
_MOST_BYTES, _HEADER_BYTES = 2**30, 4096
_ENOUGH_BYTES = 64  # for the plausibility check to tell damaged bits from packed bytes


@dataclass(frozen=True)
class KeyFile:
    key: Bits
    format: Format
    data: bytes = field(repr=False)  # the file as it came
    epoch: int = 0  # of a qcrypto file, as is the tag
    tag: int = LOCAL_EPOCH_TAG
    warnings: tuple[str, ...] = ()


def read_key(
    path: Path | str, declared: Format, max_bits: int, column: Column | None = None
) -> KeyFile:
    name = os.path.basename(path)  # noqa: PTH119 (a `Path` is too slow to make for every block)
    data = read_file(path, most_file_bytes(name, declared, max_bits))
    return interpret_key(name, data, declared, max_bits, column)


def interpret_key(
    name: str, data: bytes, declared: Format, max_bits: int, column: Column | None = None
) -> KeyFile:
    """Read what a user saved under this name. Only a qcrypto epoch may hold no bits."""
    parts = _split_name(name)
    chosen = _format_of(parts, declared)
    most = _most_unpacked_bytes(chosen, max_bits)
    body = unpacked(data, most, required=parts.is_gzip)
    if not body:
        raise InputError("it holds no bits")
    if declared == "auto" and chosen != "npy" and _ARCHIVE.match(body):
        raise InputError("it is a zip, 7z, bzip2 or xz archive; unpack it, or use gzip")
    if chosen == "text":
        content = _from_text(body, declared, max_bits, column, parts.suffix in _SHEET_SUFFIXES)
    elif chosen == "hex":
        content = KeyFile(read_hex_text(body, max_bits, column).key, chosen, body)
    elif chosen == "npy":
        content = KeyFile(_from_array(key_values(body, most, column), declared), chosen, body)
    else:
        content = _parse(_without_line_end(body) if chosen == "bytes" else body, chosen)
    if content.key.length or chosen != "qcrypto":
        _check_length(content.key, max_bits)
    warnings = check_key(content.key, obey=declared != "auto", read_as=content.format)
    return replace(content, data=data, warnings=content.warnings + warnings)


def most_file_bytes(name: str, declared: Format, max_bits: int) -> int:
    parts = _split_name(name)
    most = _most_unpacked_bytes(_format_of(parts, declared), max_bits)
    return most + most // 1000 if parts.is_gzip else most  # gzip makes random data longer


def key_stem(name: str) -> str:
    """Give a key file's name without its format's suffix, and without `.gz`."""
    return _split_name(name).stem


def parse_key(data: bytes, chosen: Format, max_bits: int) -> KeyFile:
    """Read back a file that a daemon wrote or stored. Users' files go through `read_key`."""
    content = _parse(data, chosen)
    _check_length(content.key, max_bits)
    return content


def write_key(key: Bits, chosen: Format, epoch: int = 0, tag: int = LOCAL_EPOCH_TAG) -> bytes:
    return write_epoch(Epoch(key, epoch, tag)) if chosen == "qcrypto" else CODECS[chosen].write(key)


def as_file(stem: str, key: Bits) -> tuple[str, KeyFile]:
    """Name and fill a file for a key. A packed file cannot say that it ends inside a byte."""
    if key.length % 8:
        return f"{stem}.npy", KeyFile(key, "npy", write_key(key, "npy"))
    return f"{stem}.bin", KeyFile(key, "packed-msb", key.data)


class _Name(NamedTuple):
    stem: str
    suffix: str  # in lower case
    is_gzip: bool


def _split_name(name: str) -> _Name:
    """Split as pathlib does, which is too slow to call for every block."""
    is_gzip = len(name) > 3 and name[-3:].lower() == ".gz"
    inner = name[:-3] if is_gzip else name
    stem, dot, ending = inner.rpartition(".")
    return (
        _Name(stem, dot + ending.lower(), is_gzip) if stem and ending else _Name(inner, "", is_gzip)
    )


def _format_of(name: _Name, declared: Format) -> Format:
    suffix = name.suffix
    if decided := _DECIDING_SUFFIXES.get(suffix):
        return "hex" if (decided, declared) == ("text", "hex") else decided
    if declared != "auto":
        return declared
    if not suffix and epoch_named(name.stem) is not None:
        return "qcrypto"
    if suffix in _FOREIGN_SUFFIXES:
        raise InputError(f"{suffix} files are not read; save the key as CSV, text or .npy")
    if suffix not in _SUGGESTING_SUFFIXES:
        raise InputError(
            f"its name does not tell its format; name the format with {FORMAT_SETTING}"
        )
    return _SUGGESTING_SUFFIXES[suffix]


def _most_unpacked_bytes(chosen: Format, max_bits: int) -> int:
    most = int(CODECS[chosen].most_bytes_a_bit * max_bits)
    return min(most, _MOST_BYTES) + _HEADER_BYTES


def _parse(data: bytes, chosen: Format) -> KeyFile:
    if chosen == "qcrypto":
        key, epoch, tag = parse_epoch(data)
        return KeyFile(key, chosen, data, epoch, tag)
    return KeyFile(CODECS[chosen].parse(data), chosen, data)


def _check_length(key: Bits, max_bits: int) -> None:
    if not key.length:
        raise InputError("it holds no bits")
    if key.length > max_bits:
        raise InputError(f"it holds {key.length:,} bits, and the limit is {max_bits:,}")


def _without_line_end(data: bytes) -> bytes:
    return data.removesuffix(b"\n").removesuffix(b"\r")


def _from_text(
    data: bytes, declared: Format, max_bits: int, column: Column | None, is_sheet: bool
) -> KeyFile:
    """Read bits, or else hex if that is what the text looks like and no format forbids it."""
    hex_error = None
    if declared != "text" and resembles_hex(data):
        try:
            key = read_hex_text(data, max_bits, column).key
            if set(key.data[:4096].hex()) & set("abcdef"):  # or the letters were another column's
                if doubt(key):
                    raise InputError(
                        f"it is too predictable to be key; if it is, give hex to {FORMAT_SETTING}"
                    )
                return KeyFile(key, "hex", data)
        except InputError as error:
            hex_error = error
    try:
        key, warnings = read_bit_text(data, max_bits, column, is_sheet)
    except InputError as error:
        raise InputError(f"read as hex, {hex_error}" if hex_error else str(error)) from None
    return KeyFile(key, "text", data, warnings=warnings)


def _from_array(values: Array, declared: Format) -> Bits:
    """Read numbers that are bits, or else bytes that are plausibly packed key."""
    is_bytes = (
        values.dtype.kind in "iu" and values.size and values.min() >= 0 and 1 < values.max() < 256
    )
    if not is_bytes:
        return bits_of(values, "element")
    packing = declared if declared in _PACKED else "packed-msb"
    key = CODECS[packing].parse(values.astype(np.uint8).tobytes())
    is_clear = values.max() > 3 and (values.size >= _ENOUGH_BYTES or (values > 1).mean() > 0.5)
    if declared in _PACKED or (is_clear and not doubt(key)):
        return key
    raise InputError(
        f"element {(values > 1).argmax() + 1} is neither 0 nor 1, and the array is too predictable "
        f"to be packed key; if it is, give packed-msb to {FORMAT_SETTING}"
    )
