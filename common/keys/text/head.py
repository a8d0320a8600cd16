"""Reads the first lines of a text, and tells its titles and headers from its data."""

import re
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from common.errors import InputError
from common.keys.text import cells
from common.keys.text.cells import SINGLE_BITS, Spelling, filled_width, is_gap, is_word
from common.keys.text.cleaning import Source, holds_key

SAMPLE_ROWS, SAMPLE_LINE_CHARACTERS = 64, 4096
_MOST_TITLES = 128  # more are data that we cannot read
_SAMPLE_LINES = _MOST_TITLES + SAMPLE_ROWS
_MOST_LONG_CELLS = 8
_LINE = re.compile(r"^[^\S\n]*+\S[^\n]*+", re.M)
_LONG_CELL = re.compile(r"\b(\w{256})\w++")
_DECIMAL_COMMA = re.compile(r"[01],0++(?:[eE][-+]?0++)?")
_DIGIT_RUNS = re.compile(r"\d{1,30}")


class Row(NamedTuple):
    start: int
    end: int
    text: str
    is_cut: bool  # so that `text` is only the line's beginning
    cells: list[str]


class Head(NamedTuple):
    delimiter: str | None
    headers: list[list[str]]  # the cells of each line above the data, nearest first
    body: list[Row]  # the first rows of data
    typical: Row


def read_head(source: Source, family: Spelling) -> Head:
    lines, content = _sample(source.text)
    if not content:
        raise InputError("it holds no bits" + " outside its comments" * bool(lines))
    delimiter = source.delimiter or _find_delimiter(content, family)
    rows = [_split(line, delimiter) for line in content]
    typical = _typical(rows, family)
    body = rows[_count_titles(rows, typical, family) :]
    if len(body) > 1 and _is_numbered_header(body):
        body = body[1:]
    titles = [line for line in lines if line.start < body[0].start]
    headers = [cells.split(line.text.lstrip("#%/ "), delimiter) for line in reversed(titles)]
    return Head(delimiter, headers, body, typical)


def _sample(text: str) -> tuple[list[Row], list[Row]]:
    """Give the first lines, and those of them that are more than comments or separators."""
    lines: deque[Row] = deque(maxlen=2 * _SAMPLE_LINES)
    content: list[Row] = []
    for line in _lines(text):
        lines.append(line)
        if _has_content(line.text):
            content.append(line)
        if len(content) == _SAMPLE_LINES:
            break
    return list(lines), content


def _lines(text: str) -> Iterator[Row]:
    for line in _LINE.finditer(text):
        shown = line[0]
        if _LONG_CELL.search(shown, 0, SAMPLE_LINE_CHARACTERS):  # it would hide the next cell
            shown = _LONG_CELL.sub(r"\1", shown, count=_MOST_LONG_CELLS)
        is_cut = len(shown) > SAMPLE_LINE_CHARACTERS
        yield Row(*line.span(), shown[:SAMPLE_LINE_CHARACTERS], is_cut, [])


def _has_content(line: str) -> bool:
    return not cells.is_comment(line) and (line.strip() == '""' or bool(line.strip(',;| \t"')))


def _split(line: Row, delimiter: str | None) -> Row:
    found = cells.split(line.text, delimiter)
    return line._replace(cells=(found[:-1] or found) if line.is_cut else found)


def _find_delimiter(lines: Sequence[Row], family: Spelling) -> str | None:
    """Judge by the last lines, since the first may be titles."""
    rough = [line._replace(cells=re.split(r"[\s,;|\"]+", line.text)) for line in lines[-3:]]
    unquoted = re.sub(r'"[^"]*"', "q", _typical(rough, family).text).strip(" ")
    delimiter = next((mark for mark in ";\t|," if mark in unquoted), None)
    if delimiter == "\t" and re.fullmatch(r"\t*+[^\t]*+\t*+|.*,\t.*", unquoted):
        delimiter = "," if ",\t" in unquoted else None  # the tabs only indent
    if delimiter != ",":
        return delimiter
    words = [word for line in lines[-SAMPLE_ROWS:] for word in line.text.split()[:SAMPLE_ROWS]]
    numbers = [word for word in words if "," in word and word[0].isdigit()]
    # `1,0` alone could be two columns, but not if the second never holds a 1.
    is_plain = len(numbers) > SAMPLE_ROWS / 2 or any(len(number) > 3 for number in numbers)
    return None if is_plain and all(map(_DECIMAL_COMMA.fullmatch, numbers)) else ","


def _typical(rows: Sequence[Row], family: Spelling) -> Row:
    """Take the fullest of the last rows that is no title. The very last may be short or damaged."""
    last = rows[-3:]
    words = [sum(is_word(cell, family) for cell in row.cells) for row in last]
    keyed = [any(map(family.digits, row.cells)) for row in last]
    if holds_key(last[-1].text) or words[-1] == 0:
        allowed = words[-1]
    else:
        allowed = min((n for n, has in zip(words, keyed, strict=True) if has), default=words[-1])
    plain = [row for row, count in zip(last, words, strict=True) if count <= allowed]
    return max(reversed(plain), key=lambda row: sum(bool(family.digits(c)) for c in row.cells))


def _count_titles(rows: Sequence[Row], typical: Row, family: Spelling) -> int:
    count = 0
    for index, row in enumerate(rows):
        if _is_title(row, typical, family):
            count = index + 1
        elif any(row.cells):
            break
    if count > 1 and len(typical.cells) > 1:
        header, last = rows[count - 2].cells, rows[count - 1].cells
        is_full = len(header) == len(last) == len(typical.cells)
        if (
            is_full
            and any(map(family.digits, last))
            and all(is_word(n, family) for n in header[1:])
        ):
            count -= 1  # under a header, it is a damaged row
    return count if count <= _MOST_TITLES else 0


def _is_title(row: Row, typical: Row, family: Spelling) -> bool:
    """A title has a word where the data has none, or else nothing that could be data."""
    if row is typical or holds_key(row.text):
        return False
    worded = {place for place, cell in enumerate(typical.cells) if is_word(cell, family)}
    words = {place for place, cell in enumerate(row.cells) if is_word(cell, family)}
    if words - worded or (words and filled_width(row.cells) < filled_width(typical.cells)):
        return True
    return not any(
        family.digits(cell) or cells.as_number(cell) is not None or is_gap(cell)
        for cell in list(filter(None, row.cells)) or [""]
    )


def _is_numbered_header(rows: Sequence[Row]) -> bool:
    """Know the header of pandas, which names columns 0, 1, 2…, wherever it differs from data."""
    head, *rest = (row.cells[: filled_width(row.cells)] for row in rows[:SAMPLE_ROWS])
    names = head[1:] if head[:1] == [""] else head
    if not names or names != [str(number) for number in range(len(names))]:
        return False
    if len(names) < len(rest[0]):  # above an index
        return len(rest) == 1 or is_rising([row[0] for row in rest if row])
    if len(names) > 2:
        return all("2" not in row[2:3] for row in rest)
    respelled = [cell not in ("0", "1") and SINGLE_BITS.digits(cell) for cell in rest[0]]
    return len(rest) > 2 and all(respelled) and not any("0" in row for row in rest)


def is_rising(column: Sequence[str]) -> bool:
    filled = [cell for cell in column[:SAMPLE_ROWS] if cell]
    values = [
        [number] if (number := cells.as_number(cell)) is not None else _numbers_in(cell)
        for cell in filled
    ]
    is_clock = all(":" in cell for cell in filled)  # which may not tick within the sample
    varies = len(set(filled)) >= min(3, max(2, len(filled)))
    return (
        bool(filled)
        and all(values)
        and (varies or is_clock)
        and all(a <= b for a, b in pairwise(values))
    )


def _numbers_in(cell: str) -> list[float]:
    return [float(run) for run in _DIGIT_RUNS.findall(cell[:80])]
