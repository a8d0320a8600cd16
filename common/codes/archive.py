"""Stores a set of codes in one .npz file."""

import io
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from common.codes.code import Code
from common.errors import InputError

_VERSION = 1
_NUMBERS = ("name", "lift", "columns", "untainted", "threshold", "design_rows")
_ARRAYS = {
    "edge_column": np.uint32,
    "edge_shift": np.uint8,
    "row_end": np.uint32,
    "puncture_order": np.uint32,
}


def write_archive(path: Path, codes: Sequence[Code]) -> None:
    fields = {field: np.array([getattr(code, field) for code in codes]) for field in _NUMBERS}
    for field in _ARRAYS:
        arrays = [getattr(code, field) for code in codes]
        joined = np.concatenate(arrays)
        fields[field] = joined.astype(np.min_scalar_type(joined.max(initial=0)))
        fields[f"{field}_sizes"] = np.array([len(array) for array in arrays])
    with path.open("wb") as file:
        np.savez_compressed(file, allow_pickle=False, version=_VERSION, **fields)


def parse_archive(data: bytes) -> list[Code]:
    try:
        with np.load(io.BytesIO(data)) as stored:
            if stored["version"] != _VERSION:
                raise InputError(f"it is a code archive of version {stored['version']}, not 1")
            fields = {field: stored[field].tolist() for field in _NUMBERS}
            for field, kind in _ARRAYS.items():
                cuts = np.cumsum(stored[f"{field}_sizes"])[:-1]
                fields[field] = np.split(stored[field].astype(kind), cuts)
        rows = zip(*fields.values(), strict=True)
        return [Code(**dict(zip(fields, row, strict=True))) for row in rows]
    except (ValueError, TypeError, KeyError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"it is not a code archive: {error}") from None
