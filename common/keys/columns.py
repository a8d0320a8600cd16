"""Chooses the column of a table that holds the key. A table is never flattened unasked."""

import re
from collections.abc import Sequence

from common.errors import InputError

Column = str | int  # a name in the header, or a number from 1
ALL_COLUMNS = "all"
COLUMN_SETTING = "--column, or the link's `column` key in the config"

_MOST_NAMES = 8
_SAFE_NAME = re.compile(r"[^\W\d].{0,29}")  # a line taken for a header could be key


def choose_column(
    column: Column | None,
    headers: Sequence[Sequence[str]],
    width: int,
    candidates: Sequence[int],
    noun: str = "column",
) -> int:
    """Give a place from 0. With no `column`, there must be just one candidate."""
    if column is None and len(candidates) == 1:
        return candidates[0]
    if column is None:
        raise InputError(
            f"it is a table of {width:,} {noun}s{_listed(headers)}; choose the key's by name or "
            f"number with {COLUMN_SETTING} (`{ALL_COLUMNS}` if all are one key, row after row)"
        )
    wanted = str(column).strip()
    for fold in (str, str.casefold):
        for header in headers:
            places = [place for place, name in enumerate(header) if fold(name) == fold(wanted)]
            if len(places) > 1:
                raise InputError(f"two {noun}s are named {wanted!r}; give --column a number")
            if places:
                return places[0]
    if re.fullmatch("[0-9]{1,9}", wanted) and 0 < int(wanted) <= width:
        return int(wanted) - 1
    raise InputError(
        f"it has no {noun} {wanted!r}: it has {width:,}{_listed(headers)}, counted from 1; "
        f"check {COLUMN_SETTING}"
    )


def _listed(headers: Sequence[Sequence[str]]) -> str:
    for header in headers:
        if names := [repr(name) for name in header[:_MOST_NAMES] if _SAFE_NAME.fullmatch(name)]:
            return f" ({', '.join(names)})"
    return ""
