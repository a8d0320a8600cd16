"""Key files as hardware and people write them."""

import io
import re
import struct
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from common.errors import InputError
from common.keys.bits import Bits
from common.keys.plausibility import check_key
from common.keys.reading import decode_text, read_file

Format = Literal["auto", "packed-msb", "packed-lsb", "bytes", "npy", "text", "qcrypto"]
FORMATS: tuple[Format, ...] = get_args(Format)

_SELF_DESCRIBING: dict[str, Format] = {
    ".npy": "npy",
    ".txt": "text",
    ".csv": "text",
    ".tsv": "text",
}
_PACKED_SUFFIXES = (".bin", ".key")
_EPOCH_NAME = re.compile("[0-9a-fA-F]{8}")
_HOW_TO_NAME = "name the format with --format, or with the link's `format` key in the config"

_SEPARATORS = b" \t\n\v\f,;|\"'[]"
_WHOLE_DECIMAL = re.compile(
    rb"(?<![\d.])([01])\.0*+(?:[eE]\+?0++)?(?![\d.])"
)  # as NumPy saves bits
_EMPTY_CELL = re.compile(rb"(?<=[01])[,;][,;]++[01]")  # a lost bit would shift all after it
_QCRYPTO_HEADER = struct.Struct("<4I")
_QCRYPTO_TAGS = (0x3, 0x103)
_REVERSED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


Column = str | int  # a name in the header, or a number from 1


@dataclass(frozen=True)
class KeyFile:
    key: Bits
    format: Format
    data: bytes = field(repr=False)  # the file as it came
    epoch: int = 0  # of a qcrypto file, as is the tag
    tag: int = 0x3
    warnings: tuple[str, ...] = ()

    def __iter__(self) -> Iterator[Any]:
        return iter((self.key, self.format, self.data, self.epoch))


def read_key(path: Path, declared: Format, max_bits: int, column: Column | None = None) -> KeyFile:
    data = read_file(path, most_file_bytes(path.name, declared, max_bits))
    return interpret_key(path.name, data, declared, max_bits, column)


def interpret_key(
    name: str, data: bytes, declared: Format, max_bits: int, column: Column | None = None
) -> KeyFile:
    """Read what a user saved under this name. Only a qcrypto epoch may hold no bits."""
    if column is not None:
        raise InputError("tables are not read yet")
    chosen = _format_of(Path(name), declared)
    content = parse_key(data, chosen, max_bits)
    obey = declared != "auto" or chosen != "packed-msb"
    return replace(content, warnings=check_key(content.key, obey=obey))


def most_file_bytes(name: str, declared: Format, max_bits: int) -> int:
    return int(_CODECS[_format_of(Path(name), declared)].most_bytes_a_bit * max_bits) + 4096


def key_stem(name: str) -> str:
    """Give a key file's name without its format's suffix, and without `.gz`."""
    path = Path(name)
    return Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem


def parse_key(data: bytes, chosen: Format, max_bits: int) -> KeyFile:
    key = _CODECS[chosen].parse(data) if data else Bits(b"", 0)
    if not key.length:
        raise InputError("it holds no bits")
    if key.length > max_bits:
        raise InputError(f"it holds {key.length:,} bits, and the limit is {max_bits:,}")
    tag, epoch = _QCRYPTO_HEADER.unpack_from(data)[:2] if chosen == "qcrypto" else (0x3, 0)
    return KeyFile(key, chosen, data, epoch, tag)


def write_key(key: Bits, chosen: Format, epoch: int = 0, tag: int = 0x3) -> bytes:
    body = _CODECS[chosen].write(key)
    if chosen != "qcrypto":
        return body
    return _QCRYPTO_HEADER.pack(tag, epoch, key.length, 1) + body


def as_file(stem: str, key: Bits) -> tuple[str, KeyFile]:
    """Name and fill a file for a key. A packed file cannot say that it ends inside a byte."""
    if key.length % 8:
        return f"{stem}.npy", KeyFile(key, "npy", _write_npy(key))
    return f"{stem}.bin", KeyFile(key, "packed-msb", key.data)


def epoch_named(name: str) -> int | None:
    return int(name, 16) if _EPOCH_NAME.fullmatch(name) else None


def _format_of(path: Path, declared: Format) -> Format:
    suffix = path.suffix.lower()
    if suffix in _SELF_DESCRIBING:
        return _SELF_DESCRIBING[suffix]
    if declared != "auto":
        return declared
    if epoch_named(path.name) is not None:
        return "qcrypto"
    if suffix in _PACKED_SUFFIXES:
        return "packed-msb"
    raise InputError(f"its name does not tell its format; {_HOW_TO_NAME}")


def _parse_bytes(data: bytes) -> Bits:
    return _from_numbers(np.frombuffer(data, np.uint8), "byte")


def _parse_npy(data: bytes) -> Bits:
    try:
        with warnings.catch_warnings(action="ignore"):
            values = np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)
    except Exception:  # a damaged header raises errors of many kinds
        raise InputError("it is not a whole .npy file of numbers") from None
    if values.dtype.kind not in "biuf" or values.squeeze().ndim > 1:
        raise InputError(f"it holds {values.dtype} of shape {values.shape}, not one row of bits")
    return _from_numbers(values.ravel(), "element")


def _from_numbers(values: np.ndarray, unit: str) -> Bits:
    stray = (values != 0) & (values != 1)
    if stray.any():
        raise InputError(f"{unit} {stray.argmax() + 1} is neither 0 nor 1")
    return Bits.from_array(values.astype(np.uint8))


def _parse_text(data: bytes) -> Bits:
    text = decode_text(data).replace("\xa0", " ").encode()
    if b"." in text:
        text = _WHOLE_DECIMAL.sub(rb"\1", text)
    if hole := _EMPTY_CELL.search(text) if b"," in text or b";" in text else None:
        raise InputError(f"line {_line_at(text, hole.start())} has an empty cell among the bits")
    digits = text.translate(None, _SEPARATORS)
    if stray := digits.translate(None, b"01"):
        line = _line_at(text, text.index(stray[:1]))
        raise InputError(f"line {line} holds something other than 0, 1 and separators")
    return Bits.from_array(np.frombuffer(digits, np.uint8) - np.uint8(ord("0")))


def _line_at(text: bytes, offset: int) -> int:
    return text.count(b"\n", 0, offset) + 1


def _parse_qcrypto(data: bytes) -> Bits:
    if len(data) < _QCRYPTO_HEADER.size:
        raise InputError("it is shorter than a qcrypto header")
    tag, _, entries, width = _QCRYPTO_HEADER.unpack_from(data)
    if tag not in _QCRYPTO_TAGS:
        raise InputError("its first word is not the tag of qcrypto type 3")
    if width != 1:
        raise InputError(f"it has {width} bits an entry, so it is service data, not key")
    body = data[_QCRYPTO_HEADER.size :]
    words = (entries + 31) // 32
    # A writer may flush one word more than it filled.
    if len(body) not in (4 * words, 4 * words + 4):
        raise InputError(f"its header announces {entries:,} bits, but {len(body):,} bytes follow")
    return Bits.from_packed(_swap_words(body), entries)


def _swap_words(data: bytes) -> bytes:
    return np.frombuffer(data + bytes(-len(data) % 4), "<u4").astype(">u4").tobytes()


def _write_npy(key: Bits) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, key.to_array())
    return buffer.getvalue()


class _Codec(NamedTuple):
    parse: Callable[[bytes], Bits]
    write: Callable[[Bits], bytes]
    most_bytes_a_bit: float


_CODECS: dict[Format, _Codec] = {
    "packed-msb": _Codec(lambda data: Bits(data, 8 * len(data)), lambda key: key.data, 1 / 8),
    "packed-lsb": _Codec(
        lambda data: Bits(data.translate(_REVERSED), 8 * len(data)),
        lambda key: key.data.translate(_REVERSED),
        1 / 8,
    ),
    "bytes": _Codec(_parse_bytes, lambda key: key.to_array().tobytes(), 1),
    "npy": _Codec(_parse_npy, _write_npy, 8),
    "text": _Codec(_parse_text, lambda key: (key.to_array() | ord("0")).tobytes() + b"\n", 6),
    "qcrypto": _Codec(_parse_qcrypto, lambda key: _swap_words(key.data), 1 / 8),
}
