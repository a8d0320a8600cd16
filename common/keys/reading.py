"""Reads users' files: within a size limit, and as text in whatever encoding they were saved."""

import codecs
import gzip
import io
import os
import stat
import zlib
from pathlib import Path

from common.errors import InputError

UNDECODABLE = "\ufffd"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DOS_END_OF_FILE = "\x1a"
_GZIP_MAGIC = b"\x1f\x8b\x08"
_UNPACKING_STEP = 2**20


def read_file(path: Path | str, max_bytes: int) -> bytes:
    try:
        status = os.stat(path)  # noqa: PTH116 (a `Path` costs more than the call)
        if not stat.S_ISREG(status.st_mode):
            raise InputError("it is not a regular file")
        if status.st_size > max_bytes:
            raise InputError(f"it has {status.st_size:,} bytes, and the limit is {max_bytes:,}")
        return _read_to_end(path, status.st_size)
    except (FileNotFoundError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"it cannot be read: {error.strerror}") from None


def _read_to_end(path: Path | str, expected_bytes: int) -> bytes:
    """Spare the five system calls that `open` and `read` would add."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        data = os.read(descriptor, expected_bytes + 1)
        if len(data) == expected_bytes:
            return data
        with io.FileIO(descriptor, closefd=False) as rest:
            return data + rest.readall()
    finally:
        os.close(descriptor)


def unpacked(data: bytes, max_bytes: int, *, required: bool = False) -> bytes:
    """Undo gzip. Unless it is `required`, data that fails gzip's checksum is taken as it is."""
    if not required and not data.startswith(_GZIP_MAGIC):
        return data
    try:
        # Measuring first means that a file past the limit never takes up memory.
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            while file.read(_UNPACKING_STEP):
                if file.tell() > max_bytes:
                    raise InputError(f"it unpacks to too much: the limit is {max_bytes:,} bytes")
            size = file.tell()
            file.seek(0)
            return file.read(size)
    except (OSError, EOFError, zlib.error):
        if required:
            raise InputError("it is not a whole gzip file") from None
        return data


def decode_text(data: bytes) -> str:
    """Give text with plain line ends. Bytes that are not of its encoding become UNDECODABLE."""
    text = data.decode(_encoding(data), errors="replace")
    text = text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n")
    return text.replace("\r", "\n").rstrip(_DOS_END_OF_FILE)


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Unmarked UTF-16 shows itself by a zero in every other byte.
    even, odd = data[:64:2], data[1:64:2]
    if all(even) and odd and not any(odd):
        return "utf-16-le"
    if all(odd) and odd and not any(even):
        return "utf-16-be"
    # A title in another script has no such zeros, but the lines after it do.
    even_zeros, odd_zeros = data[:4096:2].count(0), data[1:4096:2].count(0)
    if abs(even_zeros - odd_zeros) > max(16, min(len(data), 4096) / 4):
        return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"
    return "utf-8"
