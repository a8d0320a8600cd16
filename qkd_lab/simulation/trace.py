"""Reads a QBER trace from CSV, as people and spreadsheets save it."""

import csv
import re
from pathlib import Path
from typing import Literal

from common.errors import InputError, about
from common.keys.reading import decode_text, read_file

Unit = Literal["auto", "ratio", "percent"]

_MAX_BYTES = 64 * 2**20
_NUMBER = re.compile(r"\+?((?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d{1,3})?)\s*(%?)")
_LONE_DECIMAL_COMMA = re.compile(r"\d+,\d+(?:[eE][-+]?\d+)?\s*%?")
_QBER_NAMES = (re.compile(r"e[ _-]?(mu|μ)|signal"), re.compile("qber|error"))

Row = tuple[int, list[str]]  # with its line number


def read_trace(path: Path, column: str | None = None, unit: Unit = "auto") -> list[float]:
    """Give one QBER for each row. `column` is a heading, or a number counted from 1."""
    with about(path):
        rows = _rows(decode_text(read_file(path, _MAX_BYTES)))
        first = next((i for i, (_, cells) in enumerate(rows) if _is_data(cells, rows[-1][1])), None)
        if first is None:
            raise InputError("it holds no numbers")
        data = rows[first:]
        header = rows[first - 1][1] if first else []
        width = max(len(header), len(data[0][1]) if sum(map(bool, header)) < 2 else 0)
        for line, cells in data:
            if any(cells[width:]):
                raise InputError(f"line {line} has more cells than the first; is a comma unquoted?")
        place = _place(column, header, data[0][1])
        heading = "".join(header[place : place + 1]).lower()
        if unit == "auto" and re.search("%|percent|pct", heading):
            unit = "percent"
        return [_qber(line, "".join(cells[place : place + 1]), unit) for line, cells in data]


def _rows(text: str) -> list[Row]:
    lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), 1)]
    lines = [(number, line) for number, line in lines if line.strip(',;\t|" ') and line[0] != "#"]
    if not lines:
        return []
    sample = lines[-1][1]
    delimiter = next((mark for mark in ";\t|," if mark in sample), " ")
    if _LONE_DECIMAL_COMMA.fullmatch(sample) or _NUMBER.fullmatch(sample):
        delimiter = ";"
    rows = []
    for number, line in lines:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"line {number}: {error}") from None
        rows.append((number, [cell.strip() for cell in cells]))
    return rows


def _is_data(cells: list[str], last: list[str]) -> bool:
    """Titles and headings hold no number, or fill fewer cells than the last row."""
    filled = sum(map(bool, cells))
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
    return numbers == filled or (numbers > 0 and filled >= sum(map(bool, last)))


def _place(column: str | None, header: list[str], first: list[str]) -> int:
    names = [name.lower() for name in header]
    if column and column.lower() in names:
        return names.index(column.lower())
    if column and column.isdecimal() and 0 < int(column) <= len(first):
        return int(column) - 1
    if column:
        raise InputError(f"it has no column {column!r}")
    filled = [place for place, cell in enumerate(first) if cell]
    if sum(map(bool, names)) >= len(filled):  # otherwise it is a title
        for pattern in _QBER_NAMES:
            if (
                len(places := [place for place, name in enumerate(names) if pattern.search(name)])
                == 1
            ):
                return places[0]
    fractions = [
        place
        for place in filled
        if _NUMBER.fullmatch(first[place]) and not first[place].isdecimal()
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
