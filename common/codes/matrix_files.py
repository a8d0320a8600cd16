"""Reads parity-check matrices in the formats that peers publish, told apart by their content."""

import re
from collections.abc import Iterator, Mapping
from itertools import islice

import numpy as np

from common.codes.alist import parse_alist
from common.codes.archive import MAX_UNPACKED_BYTES, is_archive, read_archive
from common.codes.code import LIFTS, Code
from common.codes.matrix import Numbers, check_size, code_from_edges
from common.errors import InputError
from common.keys.numpy_files import ZIP_MAGIC, Array, load_npy, load_npz
from common.keys.reading import decode_text, unpacked
from common.limits import MAX_MATRIX_BYTES

_FORMATS = (
    "the formats read are alist, dense 0/1 text or .npy, SciPy's sparse .npz, aff3ct's .qc, "
    "and the archives of qkd-lab build-codes"
)
_MAX_QC_COLUMNS = 2**18  # a few bytes can describe any length
_CONTENT = re.compile(r"^[^\w\n#%-]*+[\w-][^\n#%]*+", re.M)
_SEPARATORS = str.maketrans(",;[]\"'", "      ")
_ZERO_FRACTION = re.compile(r"\.0*+(?:[eE]\+?0++)?")
_WHOLE = re.compile("-?[0-9]{1,9}")

Line = tuple[int, str]  # with its number


def parse_codes(data: bytes) -> list[Code]:
    try:
        data = unpacked(data, MAX_MATRIX_BYTES)
        if data.startswith(b"\x93NUMPY"):
            return [_from_dense(load_npy(data))]
        if not data.startswith(ZIP_MAGIC):
            return [_parse_text(decode_text(data))]
        arrays = load_npz(data, MAX_UNPACKED_BYTES)
        if is_archive(arrays):
            return read_archive(arrays)
        return [_from_dense(*arrays.values()) if len(arrays) == 1 else _from_scipy(arrays)]
    except InputError as error:
        raise InputError(f"{error} ({_FORMATS})") from None


def _lines(text: str) -> Iterator[Line]:
    number, counted = 1, 0
    for line in _CONTENT.finditer(text):
        number, counted = number + text.count("\n", counted, line.start()), line.start()
        yield number, line[0].translate(_SEPARATORS)


def _parse_text(text: str) -> Code:
    if text.startswith("%%MatrixMarket"):  # its sizes would pass for those of a .qc file
        raise InputError("it is a Matrix Market file; convert it with scipy.io.mmread")
    first, second = (*(line for _, line in islice(_lines(text), 2)), "", "")[:2]
    if _dense_row(first):
        return _parse_dense(_lines(text))
    sizes = first.split(maxsplit=3)
    if len(sizes) not in (2, 3) or not all(map(_WHOLE.fullmatch, sizes)):
        raise InputError("it does not begin as a matrix does")
    if len(sizes) == 3:
        return _parse_qc(_lines(text))
    if len(_dense_row(second)) != max(map(int, sizes)) or len(second.split()) == 2:
        return parse_alist(text)
    code = _parse_dense(islice(_lines(text), 1, None))  # after its two sizes
    if code.checks != min(map(int, sizes)):
        raise InputError(f"its first line announces {min(map(int, sizes))} rows, not {code.checks}")
    return code


def _dense_row(line: str) -> str:
    """Give a row's digits, or nothing if the line is no row of 0 and 1."""
    cells = (_ZERO_FRACTION.sub("", line) if "." in line else line).split()
    digits = "".join(cells)
    return digits if len(cells) in (1, len(digits)) and not digits.strip("01") else ""


def _parse_dense(lines: Iterator[Line]) -> Code:
    rows: list[str] = []
    for number, line in lines:
        if not (row := _dense_row(line)):
            raise InputError(f"line {number}: a dense matrix holds only 0 and 1")
        if rows and len(row) != len(rows[0]):
            raise InputError(f"line {number}: it has {len(row):,} entries, not {len(rows[0]):,}")
        rows.append(row)
        check_size(len(rows), len(row))
    return _from_dense(np.frombuffer("".join(rows).encode(), np.uint8).reshape(len(rows), -1) & 1)


def _from_dense(matrix: Array) -> Code:
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf" or ((matrix != 0) & (matrix != 1)).any():
        raise InputError("it is not a matrix of 0 and 1")
    rows, columns = matrix.shape
    check_size(rows, columns, int(np.count_nonzero(matrix)))
    row, column = np.nonzero(matrix)
    return code_from_edges((rows, columns), row, column)


def _from_scipy(arrays: Mapping[str, Array]) -> Code:
    """Read what scipy.sparse.save_npz writes, without needing SciPy."""
    try:
        kind, values = arrays["format"].astype(str).item(), arrays["data"]
        rows, columns = _indices(arrays["shape"]).tolist()
        check_size(rows, columns, values.size)
        if kind == "coo":
            pair = arrays["coords"] if "coords" in arrays else (arrays["row"], arrays["col"])
            row, column = map(_indices, pair)
        elif kind in ("csr", "csc"):
            starts, inner = _indices(arrays["indptr"]), _indices(arrays["indices"])
            if starts[0] or starts[-1] != len(inner) or (starts[1:] < starts[:-1]).any():
                raise InputError("its index pointers do not span its entries")
            outer = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
            row, column = (outer, inner) if kind == "csr" else (inner, outer)
        else:
            raise InputError("it is a sparse matrix of another layout; save matrix.tocsr()")
        if values.ndim != 1 or ((values != 0) & (values != 1)).any():
            raise InputError("it is not a matrix of 0 and 1")
        row, column = row[values == 1], column[values == 1]
    except (KeyError, IndexError, TypeError, ValueError):
        raise InputError("it is not a whole sparse matrix") from None
    return code_from_edges((rows, columns), row, column)


def _indices(values: Array) -> Numbers:
    if values.dtype.kind not in "iu" or values.ndim != 1:
        raise ValueError("indices are a row of whole numbers")
    return values.astype(np.int64)


def _parse_qc(lines: Iterator[Line]) -> Code:
    """Read block columns, block rows and circulant size; then a shift for each block, or -1."""
    columns, rows, size = _numbers(next(lines), 3, lowest=1).tolist()
    check_size(rows * size, columns * size)
    if columns * size > _MAX_QC_COLUMNS:
        raise InputError(f"it has {columns * size:,} columns, and the limit is {_MAX_QC_COLUMNS:,}")
    shifts = [_numbers(line, columns, lowest=-1) for line in islice(lines, rows)]
    if len(shifts) < rows:
        raise InputError(f"it ends after {len(shifts)} of its {rows} block rows")
    # One more line may say which columns a transmitter leaves out. Here all of them carry key.
    for extra, line in enumerate(lines):
        if extra or _numbers(line, columns, lowest=0).max() > 1:
            raise InputError(f"line {line[0]}: there is more after the last row")
    return _from_shifts(np.array(shifts), size)


def _numbers(line: Line, count: int, lowest: int) -> Numbers:
    number, words = line[0], line[1].split()
    if (
        len(words) != count
        or not all(map(_WHOLE.fullmatch, words))
        or min(map(int, words)) < lowest
    ):
        raise InputError(f"line {number}: expected {count} whole numbers from {lowest} up")
    return np.array(words, np.int64)


def _from_shifts(shifts: Numbers, size: int) -> Code:
    """Split each circulant into the widest ones that the decoder has.

    Of a circulant of `parts * lift`, every parts-th row and column form one of `lift`.
    """
    lift = max(lift for lift in LIFTS if size % lift == 0)
    parts, (rows, columns) = size // lift, shifts.shape
    block_row, block_column = np.nonzero(shifts >= 0)
    check_size(rows * size, columns * size, len(block_row) * size)
    part = np.arange(parts)
    turns, reached = np.divmod(part + shifts[block_row, block_column, None], parts)
    row, column = block_row[:, None] * parts + part, block_column[:, None] * parts + reached
    shape = rows * parts, columns * parts
    return code_from_edges(shape, row.ravel(), column.ravel(), turns.ravel() % lift, lift)
