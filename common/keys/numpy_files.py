"""Reads NumPy's .npy and .npz files, within a size limit and without ever unpickling."""

import io
import warnings
import zipfile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from common.errors import InputError
from common.keys.bits import Bits
from common.keys.columns import ALL_COLUMNS, Column, choose_column

Array = NDArray[Any]

ZIP_MAGIC = b"PK\3\4"
_MOST_ARRAYS = 1024


def load_npy(data: bytes) -> Array:
    try:
        with warnings.catch_warnings(action="ignore"):
            values: Array = np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)
    except Exception:  # a damaged header raises errors of many kinds
        raise InputError("it is not a whole .npy file of numbers") from None
    if values.size > len(data):
        raise InputError("it is not a whole .npy file of numbers")
    return values


def load_npz(data: bytes, max_bytes: int) -> dict[str, Array]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = archive.infolist()
            if len(members) > _MOST_ARRAYS or sum(m.file_size for m in members) > max_bytes:
                raise InputError(f"it unpacks to too much: the limit is {max_bytes:,} bytes")
            return {m.filename.removesuffix(".npy"): _load_member(archive, m) for m in members}
    except InputError:
        raise
    except Exception:  # as with .npy
        raise InputError("it is not a whole .npz file") from None


def _load_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Array:
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError("it is not compressed as an .npz file is")
    with archive.open(member) as file:
        return load_npy(file.read(member.file_size))  # the stated size bounds the unpacking


def key_values(data: bytes, max_bytes: int, column: Column | None) -> Array:
    """Give the one row of numbers that holds the key."""
    if data.startswith(ZIP_MAGIC):
        if not (arrays := load_npz(data, max_bytes)):
            raise InputError("it holds no bits")
        names = list(arrays)
        if len(names) > 1 or column in names:
            place = choose_column(column, [names], len(names), range(len(names)), "array")
            return _series(arrays[names[place]], None)
        return _series(arrays[names[0]], column)
    values = load_npy(data)
    if data.find(np.lib.format.MAGIC_PREFIX, values.nbytes + 1) > 0:
        raise InputError("it holds several arrays, one after the other; join them, or use np.savez")
    return _series(values, column)


def _series(values: Array, column: Column | None) -> Array:
    values = np.atleast_1d(values.squeeze())
    if names := values.dtype.names:
        candidates = [place for place, name in enumerate(names) if not _counts(values[name])]
        return _series(values[names[choose_column(column, [names], len(names), candidates)]], None)
    if values.dtype.kind in "SU":
        zero, one = np.array(["0", "1"], values.dtype.kind)
        values = values == one if ((values == zero) | (values == one)).all() else values
    if values.dtype.kind not in "biuf" or (values.ndim > 2 and column != ALL_COLUMNS):
        raise InputError(f"it holds {values.dtype} of shape {values.shape}, not one row of bits")
    if column == ALL_COLUMNS or not values.size:
        return values.ravel()
    table = np.atleast_2d(values)
    series, noun = (table, "row") if len(table) < table.shape[1] else (table.T, "column")
    candidates = [place for place, one in enumerate(series) if len(series) == 1 or not _counts(one)]
    chosen: Array = series[choose_column(column, [], len(series), candidates, noun)]
    return chosen


def _counts(values: Array) -> bool:
    is_numbers = values.dtype.kind in "iuf" and values.ndim == 1 and len(values) > 2
    return is_numbers and bool((values[1:] > values[:-1]).all())


def bits_of(values: Array, unit: str) -> Bits:
    stray = (values != 0) & (values != 1)
    if stray.any():
        raise InputError(f"{unit} {stray.argmax() + 1} is neither 0 nor 1")
    return Bits.from_array(values.astype(np.uint8))
