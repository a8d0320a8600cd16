"""Works out from the first lines of a text where its key is: down a column, or running on."""

from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

from common.errors import InputError
from common.keys.columns import ALL_COLUMNS, COLUMN_SETTING, choose_column
from common.keys.text import cells
from common.keys.text.cells import Spelling, filled_width, is_word
from common.keys.text.cleaning import Source, holds_key
from common.keys.text.head import SAMPLE_LINE_CHARACTERS, SAMPLE_ROWS, Row, is_rising, read_head

_SAMPLE_CELLS = 192
_FEW_ROWS = 8  # so few long rows are series, such as Alice's and Bob's
_TITLE_DIGITS = 14  # as in a date and time
_LONG_ROW_DIGITS = 200  # nobody wraps lines this late
_WRAPPED_CELLS, _WRAPPED_GROUPS, _WRAPPED_LIST_CELLS = 16, 3, 5  # fewer on a line are a table


class Layout(NamedTuple):
    start: int  # offsets in the text
    end: int
    delimiter: str | None
    spelling: Spelling
    place: int | None = None  # the key's column; None if every cell is key
    width: int = 1
    least_width: int = 1  # a row may leave out empty cells at its end
    has_counter: bool = False  # so an empty row is not a lost bit


def find_layout(source: Source, family: Spelling) -> Layout:
    delimiter, headers, body, typical = read_head(source, family)
    whole = Layout(body[0].start, len(source.text), delimiter, family)
    _refuse_title_of_digits(source, body, family)

    if source.column == ALL_COLUMNS and not any(ALL_COLUMNS in header for header in headers):
        return _running_on(source, whole, body)
    if len(body) == 1 and not _has_columns(headers, typical, family):
        return _along_a_row(source, whole, body, headers)
    if _are_series(body, source, family):
        return _along_a_row(source, whole, body, headers)
    if source.column is None and _is_wrapped(source, whole, body, headers, typical):
        return _running_on(source, whole, body)
    return _down_a_column(source, whole, body, headers, typical)


def _refuse_title_of_digits(source: Source, body: Sequence[Row], family: Spelling) -> None:
    """A length such as `1000`, or a name such as `A` above hex, could pass for the key's start."""
    first, *rest = body
    size = _digits(first, family)
    if source.is_list or len(first.cells) > 1 or not rest or not 0 < size <= _TITLE_DIGITS:
        return
    sizes = {_digits(row, family) for row in rest[:-1] or rest}
    # Unpadded hex bytes have one digit or two.
    is_padded = min(sizes) > 2 or any(row.text.startswith("0") for row in rest)
    if len(sizes) == 1 and min(sizes) > size and is_padded:
        line = source.text.count("\n", 0, first.start) + 1
        raise InputError(
            f"{source.unit} {line} is shorter than the rest, so it could be key or a title; "
            "start a title with #"
        )


def _names(headers: Sequence[list[str]], typical: Row, family: Spelling) -> bool:
    """Say whether a header names each of a few columns."""
    width = filled_width(typical.cells)
    return width <= _FEW_ROWS and any(
        filled_width(header) == width and all(is_word(name, family) for name in header[1:width])
        for header in headers[:2]
    )


def _has_columns(headers: Sequence[list[str]], row: Row, family: Spelling) -> bool:
    """Say whether the only row of a file holds whole keys side by side."""
    are_long = all(len(cell) > _LONG_ROW_DIGITS for cell in row.cells)
    return len(row.cells) == 1 or are_long or _names(headers, row, family)


def _digits(row: Row, family: Spelling) -> int:
    return sum(len(family.digits(cell) or "") for cell in row.cells)


def _are_series(body: Sequence[Row], source: Source, family: Spelling) -> bool:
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
    source: Source, whole: Layout, body: Sequence[Row], headers: Sequence[list[str]], typical: Row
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
    tail = text[-SAMPLE_LINE_CHARACTERS:]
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


def _running_on(source: Source, layout: Layout, rows: Sequence[Row]) -> Layout:
    sample = list(islice((cell for row in rows for cell in row.cells), _SAMPLE_CELLS))
    return layout._replace(spelling=_spelling(source, layout.spelling, sample))


def _along_a_row(
    source: Source, whole: Layout, body: Sequence[Row], headers: Sequence[list[str]]
) -> Layout:
    """Read a table that lies on its side. Each row may start with its name or its index."""
    family = whole.spelling
    indexed = any(len(header) > 1 and not header[0] and header[1] for header in headers[:1])
    named = [len(row.cells) > 1 and (indexed or _is_name(row.cells[0], family)) for row in body]
    names = [row.cells[0] if has else "" for row, has in zip(body, named, strict=True)]
    candidates = [place for place, row in enumerate(body) if not is_rising(row.cells[1:])] or [0]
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
    source: Source, whole: Layout, body: Sequence[Row], headers: Sequence[list[str]], typical: Row
) -> Layout:
    family, width, body = whole.spelling, len(typical.cells), body[:SAMPLE_ROWS]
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
    end = _before_summary(source.text, whole, body, counters)
    return Layout(whole.start, end, whole.delimiter, spelling, place, width, least, bool(counters))


def _before_summary(text: str, whole: Layout, body: Sequence[Row], counters: set[int]) -> int:
    """Leave out last rows with a word where the others have their number, in any language."""
    end = whole.end
    if 0 not in counters or cells.as_number(body[0].cells[0]) is None:
        return end
    for _ in range(_FEW_ROWS):
        start = text.rfind("\n", whole.start, end)
        row = cells.split(text[start + 1 : end], whole.delimiter) if start > 0 else []
        if not row or not is_word(row[0], whole.spelling) or any(map(str.isdigit, row[0])):
            break
        end = start
    return end


def _column(rows: Sequence[Row], place: int) -> list[str]:
    return [row.cells[place] for row in rows[:SAMPLE_ROWS] if place < len(row.cells)]


def _is_filler(column: Sequence[str], family: Spelling) -> bool:
    """Say whether every row has the same text here, such as `->` or nothing."""
    return len(set(column)) <= 1 and not any(map(family.digits, column))


def _counts(rows: Sequence[Row], place: int, family: Spelling) -> bool:
    """Say whether a column only counts or times the rows, and so cannot be key."""
    column = _column(rows, place)
    if all(map(family.digits, column)) and len(set(column)) < _WRAPPED_CELLS:
        return False
    return len(rows[0].cells) > 1 and is_rising(column)
