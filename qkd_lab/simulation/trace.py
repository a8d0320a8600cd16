"""Reads a QBER trace from CSV, as people and spreadsheets save it."""

import csv
import re
from pathlib import Path
from typing import Literal

from common.errors import InputError, about
from common.keys.reading import decode_text, read_file

Unit = Literal["auto", "ratio", "percent"]

_MAX_BYTES = 64 * 2**20
_SAMPLE_ROWS = 100
_NUMBER = re.compile(r"\+?((?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d{1,3})?)\s*(%?)")
_LONE_DECIMAL_COMMA = re.compile(r"\d+,\d+(?:[eE][-+]?\d+)?\s*%?")
_SUMMARY = re.compile(
    r"(?:grand )?(?:total|sum|mean|average|avg|median|min|max|std|count|all|overall|summe|gesamt"
    r"|mittelwert|moyenne)\b.*",
    re.IGNORECASE,
)
_DECLARED_DELIMITER = re.compile(r'"?sep=(\W)\W*', re.IGNORECASE)
_QBER_NAMES = (re.compile(r"e[ _-]?(mu|μ)|signal"), re.compile("qber|error"))

Row = tuple[int, list[str]]  # with its line number


def read_trace(path: Path, column: str | None = None, unit: Unit = "auto") -> list[float]:
    """Give one QBER for each row. `column` is a heading, or a number counted from 1."""
    with about(path):
        rows = _rows(decode_text(read_file(path, _MAX_BYTES)))
        while len(rows) > 1 and _is_summary(rows[-1][1], rows[len(rows) // 2 - 1][1]):
            rows.pop()
        first = next((i for i, (_, cells) in enumerate(rows) if _is_data(cells, rows[-1][1])), None)
        if first is None:
            raise InputError("it holds no numbers")
        first += _is_pandas_header(rows[first : first + 2])
        data = rows[first:]
        header = rows[first - 1][1] if first else []
        if _lacks_corner(header, data):
            header = ["", *header]
        width = max(len(header), len(data[0][1]) if sum(map(bool, header)) < 2 else 0)
        for line, cells in data:
            if any(cells[width:]):
                raise InputError(f"line {line} has more cells than the first; is a comma unquoted?")
        _refuse_odd_rows(data)
        place = _place(column, header, [cells for _, cells in data[:_SAMPLE_ROWS]])
        heading = "".join(header[place : place + 1]).lower()
        if unit == "auto" and re.search("%|percent|pct", heading):
            unit = "percent"
        return [_qber(line, "".join(cells[place : place + 1]), unit) for line, cells in data]


def _rows(text: str) -> list[Row]:
    lines = [(number, line.rstrip().lstrip(" ")) for number, line in enumerate(text.split("\n"), 1)]
    lines = [(n, line) for n, line in lines if line.strip(',;\t|" ') and line.lstrip()[0] != "#"]
    if declared := _DECLARED_DELIMITER.fullmatch(lines[0][1]) if lines else None:
        del lines[0]
    if not lines:
        return []
    delimiter = declared[1] if declared else _delimiter([line.strip() for _, line in lines[-10:]])
    rows = []
    for number, line in lines:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"line {number}: {error}") from None
        rows.append((number, [cell.strip() for cell in cells]))
    return rows


def _delimiter(lines: list[str]) -> str:
    """Judge by the last line of data."""
    sample = next((line for line in reversed(lines) if not _SUMMARY.match(line)), lines[-1])
    # `0,0.02` is two cells, and `0,02` is one.
    if _LONE_DECIMAL_COMMA.fullmatch(sample) or _NUMBER.fullmatch(sample):
        return "," if any("," in line and "." in line for line in lines[1:]) else ";"
    return next((mark for mark in ";\t|," if mark in sample), " ")


def _is_summary(cells: list[str], typical: list[str]) -> bool:
    label = next(filter(None, cells), "")
    return bool(_SUMMARY.fullmatch(label)) and label not in typical


def _is_pandas_header(rows: list[Row]) -> bool:
    """Know `,0,1`: no name above the index, and numbers for the other columns."""
    (_, (corner, *names)), *rest = rows
    numbered = bool(names) and names == [str(place) for place in range(len(names))]
    return not corner and numbered and bool(rest and rest[0][1][0])


def _lacks_corner(header: list[str], data: list[Row]) -> bool:
    """Know R's way: rows numbered from 1, with no name above the numbers, and decimal points."""
    numbered = all(cells[0] == str(number) for number, (_, cells) in enumerate(data, 1))
    first = data[0][1]
    return numbered and len(header) == len(first) - 1 > 1 and "." in "".join(first)


def _refuse_odd_rows(data: list[Row]) -> None:
    """Among numbered rows, one with a label or none is likely a sum that we do not know."""
    if len(data[0][1]) > 1 and _NUMBER.fullmatch(data[0][1][0]):
        for line, cells in data:
            if not _NUMBER.fullmatch(cells[0]):
                raise InputError(f"line {line} does not start with a number as the others do")


def _is_data(cells: list[str], last: list[str]) -> bool:
    """Titles and headings hold no number, or fill fewer cells than the last row."""
    filled = sum(map(bool, cells))
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
    return numbers == filled or (numbers > 0 and filled >= sum(map(bool, last)))


def _place(column: str | None, header: list[str], rows: list[list[str]]) -> int:
    first = rows[0]
    names = [name.lower() for name in header]
    if column and column.lower() in names:
        return names.index(column.lower())
    if column and column.isdecimal() and 0 < int(column) <= len(first):
        return int(column) - 1
    if column:
        raise InputError(f"it has no column {column!r}")
    filled = [place for place, cell in enumerate(first) if cell]
    if len(names) >= len(filled):  # otherwise it is a title
        for pattern in _QBER_NAMES:
            if (
                len(places := [place for place, name in enumerate(names) if pattern.search(name)])
                == 1
            ):
                return places[0]
    fractions = [
        place
        for place in filled
        if _NUMBER.fullmatch(first[place])
        and not all(cell.isdecimal() for row in rows for cell in row[place : place + 1])
    ]
    if len(candidates := fractions or filled) == 1:
        return candidates[0]
    raise InputError("it is not clear which column is the QBER; name it with --trace-column")


def _qber(line: int, cell: str, unit: Unit) -> float:
    if not (number := _NUMBER.fullmatch(cell)):
        raise InputError(f"line {line}: {cell[:30]!r} is not an error rate")
    value = float(number[1].replace(",", ".")) / (100 if number[2] or unit == "percent" else 1)
    if value > (0.5 if unit == "auto" and not number[2] else 1):
        advice = (
            "; if the values are percentages, say --trace-unit percent" if unit == "auto" else ""
        )
        raise InputError(f"line {line}: {cell[:30]} is too high for a QBER{advice}")
    return value
