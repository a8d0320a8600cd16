"""Stores a set of codes in one .npz file."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from common.codes.code import Code
from common.errors import InputError
from common.keys.numpy_files import Array, load_npz
from common.limits import MAX_MATRIX_BYTES

MAX_UNPACKED_BYTES = 4 * MAX_MATRIX_BYTES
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
    return read_archive(load_npz(data, MAX_UNPACKED_BYTES))


def is_archive(stored: Mapping[str, Array]) -> bool:
    return "version" in stored


def read_archive(stored: Mapping[str, Array]) -> list[Code]:
    try:
        if stored["version"] != _VERSION:
            raise InputError(f"it is a code archive of version {stored['version']}, not 1")
        fields = {field: stored[field].tolist() for field in _NUMBERS}
        for field, kind in _ARRAYS.items():
            cuts = np.cumsum(stored[f"{field}_sizes"])[:-1]
            fields[field] = np.split(stored[field].astype(kind), cuts)
        rows = zip(*fields.values(), strict=True)
        return [Code(**dict(zip(fields, row, strict=True))) for row in rows]
    except (ValueError, TypeError, KeyError) as error:
        raise InputError(f"it is not a code archive: {error}") from None
