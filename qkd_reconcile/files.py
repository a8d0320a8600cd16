"""The daemons' key readers, for arrays."""

import os
import stat
import warnings
from pathlib import Path

from common import errors
from common.keys import formats
from common.keys.arrays import BitArray
from common.keys.columns import COLUMN_SETTING, Column
from common.keys.plausibility import FORMAT_SETTING
from common.limits import MAX_BLOCK_BITS
from qkd_reconcile.errors import InputError


def read_key(
    path: str | os.PathLike[str], format: formats.Format = "auto", column: Column | None = None
) -> BitArray:
    """Read a key file as an array of 0 and 1. docs/formats.md lists the formats.

    `column` picks the key out of a table, by its name or by its number from 1.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path: expected a file's name, not {type(path).__name__}")
    if format not in formats.FORMATS:
        raise InputError(f"format: expected one of {', '.join(formats.FORMATS)}")
    if isinstance(column, bool) or not isinstance(column, str | int | None):
        raise InputError(f"column: expected a name or a number, not {type(column).__name__}")
    try:
        if stat.S_ISDIR(Path(path).stat().st_mode):  # before its name is asked for a format
            raise errors.InputError("expected a file, not a folder")
        content = formats.read_key(Path(path), format, MAX_BLOCK_BITS, column)
    except errors.InputError as error:
        cause = str(error).replace(FORMAT_SETTING, "the argument `format`")
        cause = cause.replace(COLUMN_SETTING, "the argument `column`")
        raise InputError(f"{path}: {cause}") from None
    except OSError as error:
        raise InputError(f"{path}: it cannot be read: {error.strerror}") from None
    for warning in content.warnings:
        warnings.warn(f"{path}: {warning}", stacklevel=2)
    return content.key.to_array()
