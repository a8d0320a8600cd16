"""Works out from the first lines of a text where its key is: down a column, or running on."""

import re
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise
from typing import NamedTuple

from common.errors import InputError
from common.keys.columns import ALL_COLUMNS, COLUMN_SETTING, choose_column
from common.keys.text import cells
from common.keys.text.cells import SINGLE_BITS, Spelling, filled_width, is_gap, is_word
from common.keys.text.cleaning import Source, holds_key

_SAMPLE_LINES, _SAMPLE_ROWS, _SAMPLE_LINE_CHARACTERS = 192, 64, 4096
_MOST_TITLES = 128  # more are data that we cannot read
_FEW_ROWS = 8  # so few long rows are series, such as Alice's and Bob's
_LONG_ROW_DIGITS = 200  # nobody wraps lines this late
_WRAPPED_CELLS, _WRAPPED_GROUPS, _WRAPPED_LIST_CELLS = 16, 3, 5  # fewer on a line are a table
_LINE = re.compile(r"^[^\S\n]*+\S[^\n]*+", re.M)
_LONG_CELL = re.compile(r"\b(\w{256})\w++")
_DECIMAL_COMMA = re.compile(r"[01],0++(?:[eE][-+]?0++)?")
_DIGIT_RUNS = re.compile(r"\d{1,30}")


class Layout(NamedTuple):
    start: int  # offsets in the text
    end: int
    delimiter: str | None
    spelling: Spelling
    place: int | None = None  # the key's column; None if every cell is key
    width: int = 1
    least_width: int = 1  # a row may leave out empty cells at its end
    has_counter: bool = False  # so an empty row is not a lost bit


class _Row(NamedTuple):
    start: int
    end: int
    text: str
    is_cut: bool  # so that `text` is only the line's beginning
    cells: list[str]


def find_layout(source: Source, family: Spelling) -> Layout:
    lines, content = _sample(source.text)
    if not content:
        raise InputError("it holds no bits" + " outside its comments" * bool(lines))
    delimiter = source.delimiter or _find_delimiter(content, family)
    rows = [_split(line, delimiter) for line in content]
    typical = _typical(rows, family)
    first = next(index for index, row in enumerate(rows) if not _is_title(row, typical, family))
    body = rows[first if first <= _MOST_TITLES else 0 :]
    if len(body) > 1 and _is_numbered_header(body):
        body = body[1:]
    titles = [line for line in lines if line.start < body[0].start]
    headers = [cells.split(line.text.lstrip("#%/ "), delimiter) for line in reversed(titles)]
    whole = Layout(body[0].start, len(source.text), delimiter, family)

    if source.column == ALL_COLUMNS and not any(ALL_COLUMNS in header for header in headers):
        return _running_on(source, whole, body)
    if len(body) == 1 and not _has_columns(headers, typical, family):
        return _along_a_row(source, whole, body, headers)
    if _are_series(body, source, family):
        return _along_a_row(source, whole, body, headers)
    if source.column is None and _is_wrapped(source, whole, body, headers, typical):
        return _running_on(source, whole, body)
    return _down_a_column(source, whole, body, headers, typical)


def _sample(text: str) -> tuple[list[_Row], list[_Row]]:
    """Give the first lines, and those of them that are more than comments or separators."""
    lines: deque[_Row] = deque(maxlen=2 * _SAMPLE_LINES)
    content: list[_Row] = []
    for line in _lines(text):
        lines.append(line)
        if _has_content(line.text):
            content.append(line)
        if len(content) == _SAMPLE_LINES:
            break
    return list(lines), content


def _lines(text: str) -> Iterator[_Row]:
    for line in _LINE.finditer(text):
        shown = line[0]
        if _LONG_CELL.search(shown, 0, _SAMPLE_LINE_CHARACTERS):  # it would hide the next cell
            shown = _LONG_CELL.sub(r"\1", shown, count=_FEW_ROWS)
        is_cut = len(shown) > _SAMPLE_LINE_CHARACTERS
        yield _Row(*line.span(), shown[:_SAMPLE_LINE_CHARACTERS], is_cut, [])


def _has_content(line: str) -> bool:
    return not cells.is_comment(line) and (line.strip() == '""' or bool(line.strip(',;| \t"')))


def _split(line: _Row, delimiter: str | None) -> _Row:
    found = cells.split(line.text, delimiter)
    return line._replace(cells=(found[:-1] or found) if line.is_cut else found)


def _find_delimiter(lines: Sequence[_Row], family: Spelling) -> str | None:
    """Judge by the last lines, since the first may be titles."""
    rough = [line._replace(cells=re.split(r"[\s,;|\"]+", line.text)) for line in lines[-3:]]
    unquoted = re.sub(r'"[^"]*"', "q", _typical(rough, family).text).strip(" ")
    delimiter = next((mark for mark in ";\t|," if mark in unquoted), None)
    if delimiter == "\t" and re.fullmatch(r"\t*+[^\t]*+\t*+|.*,\t.*", unquoted):
        delimiter = "," if ",\t" in unquoted else None  # the tabs only indent
    if delimiter != ",":
        return delimiter
    words = [word for line in lines[-_SAMPLE_ROWS:] for word in line.text.split()[:_SAMPLE_ROWS]]
    numbers = [word for word in words if "," in word and word[0].isdigit()]
    # `1,0` alone could be two columns, but not if the second never holds a 1.
    is_plain = len(numbers) > _SAMPLE_ROWS / 2 or any(len(number) > 3 for number in numbers)
    return None if is_plain and all(map(_DECIMAL_COMMA.fullmatch, numbers)) else ","


def _typical(rows: Sequence[_Row], family: Spelling) -> _Row:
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


def _is_title(row: _Row, typical: _Row, family: Spelling) -> bool:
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


def _is_numbered_header(rows: Sequence[_Row]) -> bool:
    """Know the header of pandas, which names columns 0, 1, 2…, wherever it differs from data."""
    head, *rest = (row.cells[: filled_width(row.cells)] for row in rows[:_SAMPLE_ROWS])
    names = head[1:] if head[:1] == [""] else head
    if not names or names != [str(number) for number in range(len(names))]:
        return False
    if len(names) < len(rest[0]):  # above an index
        return len(rest) == 1 or _is_rising([row[0] for row in rest if row])
    if len(names) > 2:
        return all("2" not in row[2:3] for row in rest)
    respelled = [cell not in ("0", "1") and SINGLE_BITS.digits(cell) for cell in rest[0]]
    return len(rest) > 2 and all(respelled) and not any("0" in row for row in rest)


def _names(headers: Sequence[list[str]], typical: _Row, family: Spelling) -> bool:
    """Say whether a header names each of a few columns."""
    width = filled_width(typical.cells)
    return width <= _FEW_ROWS and any(
        filled_width(header) == width and all(is_word(name, family) for name in header[1:width])
        for header in headers[:2]
    )


def _has_columns(headers: Sequence[list[str]], row: _Row, family: Spelling) -> bool:
    """Say whether the only row of a file holds whole keys side by side."""
    are_long = all(len(cell) > _LONG_ROW_DIGITS for cell in row.cells)
    return len(row.cells) == 1 or are_long or _names(headers, row, family)


def _digits(row: _Row, family: Spelling) -> int:
    return sum(len(family.digits(cell) or "") for cell in row.cells)


def _are_series(body: Sequence[_Row], source: Source, family: Spelling) -> bool:
    if source.is_list or not 1 < len(body) <= _FEW_ROWS:
        return False
    if all(len(row.cells) == 1 for row in body):
        twins = len(body) == 2 and body[0].end - body[0].start == body[1].end - body[1].start
        return twins and _digits(body[0], family) > _LONG_ROW_DIGITS
    if all(len(row.cells) > _FEW_ROWS and is_word(row.cells[0], family) for row in body):
        return True
    return all(row.is_cut or len(row.cells) > _LONG_ROW_DIGITS for row in body) or (
        source.column is not None and len(body[0].cells) > _WRAPPED_CELLS * len(body)
    )


def _is_wrapped(
    source: Source, whole: Layout, body: Sequence[_Row], headers: Sequence[list[str]], typical: _Row
) -> bool:
    """Say whether the lines are one long row, broken only for the reader's eye."""
    family, width = whole.spelling, filled_width(typical.cells)
    keys = [digits for cell in typical.cells if (digits := family.digits(cell))]
    if len(keys) < width or _names(headers, typical, family) or _counts(body, 0, family):
        return False
    if source.is_list:
        return width >= _WRAPPED_LIST_CELLS or (width == 1 and whole.delimiter is not None)
    grouped = 2 * sum(len(digits) > 1 for digits in keys) > len(keys)
    if grouped and whole.delimiter is None:
        return width >= _WRAPPED_GROUPS
    if width < (_FEW_ROWS if grouped else _WRAPPED_CELLS):
        return False
    is_ragged = _last_width(source.text, whole.delimiter) != width
    runs_on = all(row.cells[-1] == "" for row in body[:-1])
    return grouped or is_ragged or runs_on or (whole.delimiter is None and len(body) > _FEW_ROWS)


def _last_width(text: str, delimiter: str | None) -> int:
    tail = text[-_SAMPLE_LINE_CHARACTERS:]
    return filled_width(cells.split(tail[tail.rfind("\n") + 1 :], delimiter))


def _spelling(source: Source, family: Spelling, sample: Sequence[str]) -> Spelling:
    spelling = cells.settle_spelling(family, sample)
    sizes = {len(spelling.digits(cell) or "") for cell in sample}
    is_pairs = spelling is cells.BIT_GROUPS and sizes in ({2}, {3})
    if is_pairs and len(sample) > 1 and source.column is None:
        raise InputError(
            "its digits come in twos or threes, which could be a bit and its basis; separate "
            f"them, or if all are key, give `{ALL_COLUMNS}` to {COLUMN_SETTING}"
        )
    return spelling


def _running_on(source: Source, layout: Layout, rows: Sequence[_Row]) -> Layout:
    sample = list(islice((cell for row in rows for cell in row.cells), _SAMPLE_LINES))
    return layout._replace(spelling=_spelling(source, layout.spelling, sample))


def _along_a_row(
    source: Source, whole: Layout, body: Sequence[_Row], headers: Sequence[list[str]]
) -> Layout:
    """Read a table that lies on its side. Each row may start with its name or its index."""
    family = whole.spelling
    indexed = any(len(header) > 1 and not header[0] and header[1] for header in headers[:1])
    named = [len(row.cells) > 1 and (indexed or _is_name(row.cells[0], family)) for row in body]
    names = [row.cells[0] if has else "" for row, has in zip(body, named, strict=True)]
    candidates = [place for place, row in enumerate(body) if not _is_rising(row.cells[1:])] or [0]
    known = [names, *(header for header in headers if len(body) == 1 == len(header))]
    place = choose_column(source.column, known, len(body), candidates, "row")
    row, start = body[place], body[place].start
    if named[place]:
        after_name = row.text.index(names[place]) + len(names[place])
        start += row.text.find(whole.delimiter or " ", after_name) + 1
    row = row._replace(cells=row.cells[named[place] :])
    return _running_on(source, whole._replace(start=start, end=row.end), [row])


def _is_name(cell: str, family: Spelling) -> bool:
    return is_word(cell, family) and not holds_key(cell)


def _down_a_column(
    source: Source, whole: Layout, body: Sequence[_Row], headers: Sequence[list[str]], typical: _Row
) -> Layout:
    family, width, body = whole.spelling, len(typical.cells), body[:_SAMPLE_ROWS]
    counters = {place for place in range(width) if _counts(body, place, family)}
    is_unnamed = width > 1 and any(header[:1] == [""] for header in headers[:1])
    if is_unnamed and (len(body) < 3 or len(set(_column(body, 0))) == len(body)):
        counters.add(0)  # an index, even a shuffled one
    candidates = [
        place
        for place in range(width)
        if place not in counters and not _is_filler(_column(body, place), family)
    ]
    # R and pandas print no name above the index.
    named = [[""] * (len(names) == width - 1 and 0 in counters) + names for names in headers]
    named = [names[:width] for names in named if filled_width(names) <= width <= len(names)]
    if width == 1:
        named = [[" ".join(names)] for names in headers]
    place = choose_column(source.column, named, width, candidates if candidates else [width - 1])
    spelling = _spelling(source, family, _column(body, place))
    least = max(place + 1, 1 + max(candidates, default=0))
    return Layout(*whole[:3], spelling, place, width, least, bool(counters))


def _column(rows: Sequence[_Row], place: int) -> list[str]:
    return [row.cells[place] for row in rows[:_SAMPLE_ROWS] if place < len(row.cells)]


def _is_filler(column: Sequence[str], family: Spelling) -> bool:
    """Say whether every row has the same text here, such as `->` or nothing."""
    return len(set(column)) <= 1 and not any(map(family.digits, column))


def _counts(rows: Sequence[_Row], place: int, family: Spelling) -> bool:
    """Say whether a column only counts or times the rows, and so cannot be key."""
    column = _column(rows, place)
    if all(map(family.digits, column)) and len(set(column)) < _WRAPPED_CELLS:
        return False
    return len(rows[0].cells) > 1 and _is_rising(column)


def _is_rising(column: Sequence[str]) -> bool:
    filled = [cell for cell in column[:_SAMPLE_ROWS] if cell]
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
