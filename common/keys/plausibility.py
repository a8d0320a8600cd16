"""Tells packed key from bits that everyone knows, such as digits or a float's exponent.

Key is taken to be independent bits of any bias. Data is doubted when some fixed code describes a
sample of it in far fewer bits than the best such source does. By Kraft's inequality, a code saves
k bits on real key with probability at most 2^-k, whatever the bias and the length. At most 31 codes
are tried and each must save 35 bits, so a false alarm has probability under 31 * 2^-35 < 1e-9.
"""

import math
import re
import struct
import zlib
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from common.errors import InputError
from common.keys._counts import count_copies, count_distinct, count_ones, learned_bits
from common.keys.bits import Bits
from common.keys.entropy import shannon_bits

FORMAT_SETTING = "--format, or the link's `format` key in the config"

_SIGNIFICANT_BITS = 35
# Detectors have dead time and drift, so real key is slightly predictable. Even base85 wastes 20%.
_TOLERATED_SHARE, _TOLERATED_EDGE_SHARE = 0.1, 0.25
_WINDOWS, _WINDOW_BYTES = 8, 256
_SAMPLE_BYTES = _WINDOWS * _WINDOW_BYTES
_SHORT_HEAD_BYTES, _EDGE_BYTES = 16, 128
_WIDEST_NUMBER_BYTES = 8
_PRINTABLE = bytes(range(32, 127)) + b"\t\n\r"
_UNPRINTABLE = re.compile(b"[^%s]" % re.escape(_PRINTABLE))

Codes = tuple[Callable[[bytes], float], ...]  # each gives a length in bits


def check_key(
    key: Bits, *, obey: bool, setting: str = FORMAT_SETTING, read_as: str = "packed-msb"
) -> tuple[str, ...]:
    """Refuse bits that are not plausibly key, or only warn if the user has said what they are."""
    if looks := doubt(key):
        if not obey:
            raise InputError(
                f"read as {read_as}, it is too predictable to be key: it looks like {looks}; "
                f"say what it is with {setting} ({read_as} if it really is key)"
            )
        return (f"the bits are too predictable to be secret: they look like {looks}",)
    if key.length > _SIGNIFICANT_BITS and _is_constant(key):
        return ("every bit of the key is the same, so it holds no secret",)
    return ()


def doubt(key: Bits) -> str | None:
    """Say what the bits look like, if they are not plausibly key."""
    sample = _sample(key.data, key.length // 8)
    if not (size := len(sample)):
        return None
    ones = count_ones(sample)
    as_key = shannon_bits(8 * size, ones)
    if as_key - _shortest(sample, _CODES) > max(_SIGNIFICANT_BITS, _TOLERATED_SHARE * as_key):
        return _describe(sample)
    if _halves_are_alike(key):
        return "two copies of one key, one after the other"
    for edge, codes, looks in _edges(sample):
        rest = _biased_bits(8 * (size - len(edge)), ones - count_ones(edge))
        tolerated = _TOLERATED_EDGE_SHARE * as_key * len(edge) / size
        if as_key - rest - _shortest(edge, codes) > max(_SIGNIFICANT_BITS, tolerated):
            return looks
    return None


def _halves_are_alike(key: Bits) -> bool:
    """Try a code that gives the start of the second half by how it differs from the first."""
    half = key.length // 2
    size = min(half, 8 * _WINDOW_BYTES)
    first, second = key.slice(0, size).data, key.slice(half, half + size).data
    ones = count_ones(first)
    differing = (int.from_bytes(first) ^ int.from_bytes(second)).bit_count()
    as_key = shannon_bits(2 * size, ones + count_ones(second))
    coded = _biased_bits(size, ones) + _biased_bits(size, differing)
    return as_key - coded > max(_SIGNIFICANT_BITS, _TOLERATED_SHARE * as_key)


def _sample(data: bytes, size: int) -> bytes:
    """Take evenly spaced windows from the first `size` bytes, with one at each end."""
    if size <= _SAMPLE_BYTES:
        return data[:size]
    step = (size - _WINDOW_BYTES) // (_WINDOWS - 1)
    step -= step % _WIDEST_NUMBER_BYTES
    starts = (*range(0, (_WINDOWS - 1) * step, step), size - _WINDOW_BYTES)
    return b"".join([data[start : start + _WINDOW_BYTES] for start in starts])


def _edges(sample: bytes) -> Iterator[tuple[bytes, Codes, str]]:
    header = "a file with a header, such as format npy or format qcrypto"
    if len(sample) > _SHORT_HEAD_BYTES:
        yield sample[:_SHORT_HEAD_BYTES], (_small_words,), header
    trailer = "a file that ends in padding or a trailer"
    for edge, looks in ((sample[:_EDGE_BYTES], header), (sample[-_EDGE_BYTES:], trailer)):
        # No code saves a quarter on bytes that mostly differ, so those need not be tried.
        if len(sample) > _EDGE_BYTES and count_distinct(edge) < 2 * _EDGE_BYTES / 3:
            yield edge, _EDGE_CODES, looks


def _is_constant(key: Bits) -> bool:
    whole, spare = divmod(key.length, 8)
    if key.data[0] not in (0, 255):
        return False
    return key == Bits.from_packed(key.data[:1] * (whole + bool(spare)), key.length)


def _shortest(data: bytes, codes: Codes) -> float:
    return min(code(data) for code in codes)


def _biased_bits(bits: int, ones: int) -> float:
    """Give the length of a code that states the number of ones, and then their places."""
    places = math.lgamma(bits + 1) - math.lgamma(ones + 1) - math.lgamma(bits - ones + 1)
    return math.log2(bits + 1) + places / math.log(2)


def _frequent_bytes(data: bytes) -> float:
    return min(learned_bits(data, 1))


def _frequent_bytes_by_place(data: bytes) -> float:
    return min(learned_bits(data, _WIDEST_NUMBER_BYTES))


def _printable_bytes(data: bytes) -> float:
    return math.inf if _UNPRINTABLE.search(data) else len(data) * math.log2(len(_PRINTABLE))


def _small_words(data: bytes) -> float:
    """Give each 32-bit word as one of 33 lengths, and then its bits below the highest."""
    words: tuple[int, ...] = struct.unpack(f"<{len(data) // 4}I", data)
    return len(words) * math.log2(33) + sum([(word >> 1).bit_length() for word in words])


def _repeats(data: bytes) -> float:
    """Use deflate, but spare its cost if a few probes find nothing twice."""
    starts = range(0, len(data), len(data) // _WINDOWS + 1)
    if all(count_copies(data, data[start : start + 4]) == 1 for start in starts):
        return math.inf
    return 8 * len(zlib.compress(data, level=1, wbits=-12))


# 8 codes for the sample, 1 for the halves, 1 for a short head and 4 for each edge: 18 in all.
_CODES = (_frequent_bytes, _frequent_bytes_by_place, _printable_bytes, _repeats)
_EDGE_CODES = (_frequent_bytes, _printable_bytes)


def _describe(sample: bytes) -> str:
    """Put a name to data that has already failed. Nothing here decides."""
    if sample.startswith(b"\x93NUMPY"):
        return "a NumPy file (format npy)"
    values = np.frombuffer(sample, np.uint8)
    text = sample.translate(None, b"\0\xef\xbb\xbf\xfe\xff")  # whatever its encoding
    if len(text) > len(sample) / 5 and len(text.translate(None, _PRINTABLE)) < len(text) / 20:
        return _describe_text(text)
    if (values <= 1).mean() > 0.9 and (values == 1).any() and _width(values) == 1:
        return "one byte for each bit (format bytes)"
    if (width := _width(values)) > 1:
        return f"an array of {8 * width}-bit numbers (save it as .npy, or pack its bits)"
    return "a repeating pattern, padding or some other encoding"


def _width(values: NDArray[np.uint8]) -> int:
    """Guess the size of an array's numbers from how the share of zero bytes repeats."""
    size = _WIDEST_NUMBER_BYTES
    whole = values[: len(values) - _WINDOW_BYTES] if len(values) == _SAMPLE_BYTES else values
    used = np.array([whole[place::size].any() for place in range(size)])
    return next(width for width in (1, 2, 4, size) if (used == np.roll(used, width)).all())


def _describe_text(text: bytes) -> str:
    if re.fullmatch(rb"[01\s,;.eE+\[\]\"']+", text):
        return "text of the digits 0 and 1 (format text)"
    if re.fullmatch(rb"[\da-fA-Fx\s,:]+", text):
        return "hexadecimal text (format hex)"
    if re.fullmatch(rb"[\w+/=\r\n-]+", text):
        return "base64 text (decode it first)"
    return "text (format text)"
