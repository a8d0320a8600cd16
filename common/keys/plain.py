"""Each format in its plain form: as the daemons write it, and as they have stored it."""

import io
import re
from collections.abc import Callable
from typing import Literal, NamedTuple, get_args

import numpy as np

from common.errors import InputError
from common.keys.bits import Bits
from common.keys.numpy_files import bits_of, load_npy
from common.keys.qcrypto import LOCAL_EPOCH_TAG, Epoch, parse_epoch, write_epoch
from common.keys.reading import decode_text

Format = Literal["auto", "packed-msb", "packed-lsb", "bytes", "npy", "text", "hex", "qcrypto"]
FORMATS: tuple[Format, ...] = get_args(Format)

_REVERSED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
_SEPARATORS = b" \t\n\v\f,;|\"'[]"
_WHOLE_DECIMAL = re.compile(rb"(?<![\d.])([01])\.0*+(?:[eE]\+?0++)?(?![\d.])")


def _parse_text(data: bytes) -> Bits:
    """Take every digit. A spool of version 1 holds files that were accepted by this rule."""
    text = decode_text(data).replace("\xa0", " ").encode()
    digits = (_WHOLE_DECIMAL.sub(rb"\1", text) if b"." in text else text).translate(
        None, _SEPARATORS
    )
    return bits_of(np.frombuffer(digits, np.uint8) - np.uint8(ord("0")), "character")


def _parse_hex(data: bytes) -> Bits:
    try:
        return _parse_packed(bytes.fromhex(data.decode()))
    except ValueError:
        raise InputError("it is not plain hex") from None


def _parse_npy(data: bytes) -> Bits:
    values = load_npy(data)
    if values.dtype.kind not in "biuf" or values.squeeze().ndim > 1:
        raise InputError(f"it holds {values.dtype} of shape {values.shape}, not one row of bits")
    return bits_of(values.ravel(), "element")


def _parse_packed(data: bytes) -> Bits:
    return Bits(data, 8 * len(data))


def _write_npy(key: Bits) -> bytes:
    buffer = io.BytesIO()
    np.save(buffer, key.to_array())
    return buffer.getvalue()


class Codec(NamedTuple):
    parse: Callable[[bytes], Bits]
    write: Callable[[Bits], bytes]
    most_bytes_a_bit: float


CODECS: dict[Format, Codec] = {
    "packed-msb": Codec(_parse_packed, lambda key: key.data, 1 / 8),
    "packed-lsb": Codec(
        lambda data: _parse_packed(data.translate(_REVERSED)),
        lambda key: key.data.translate(_REVERSED),
        1 / 8,
    ),
    "bytes": Codec(
        lambda data: bits_of(np.frombuffer(data, np.uint8), "byte"),
        lambda key: key.to_array().tobytes(),
        1,
    ),
    "npy": Codec(_parse_npy, _write_npy, 8),
    "text": Codec(_parse_text, lambda key: (key.to_array() | ord("0")).tobytes() + b"\n", 6),
    "hex": Codec(_parse_hex, lambda key: key.data.hex().encode() + b"\n", 1),
    "qcrypto": Codec(
        lambda data: parse_epoch(data).key,
        lambda key: write_epoch(Epoch(key, 0, LOCAL_EPOCH_TAG)),
        1 / 8,
    ),
}
