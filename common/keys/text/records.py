"""Turns records of named values into a column: `bit=1 basis=0`, or the JSON of pandas."""

import re
from collections import defaultdict
from collections.abc import Iterator

from common.keys.columns import Column, choose_column
from common.keys.text.cells import Spelling

_FIELD = r"""(?<![\w.])(\w{1,40}+)["']?[ \t]*+[:=][ \t]*+["']?(\{|[\w.+-]++)"""
_FIELDS = re.compile(_FIELD)
_IN_BRACES = re.compile(
    r"""\s*+(?:\[\s*+\{|\{[^\n]{0,200}\}\s*+\{|\{(?:[^{}\[]{0,50}\{)?\s*+"\d++":)"""
)
_NAMED_FIELD = r"[^\W\d]\w{0,40}+ ?[:=] ?[\w.+-]++"
_SEVERAL_ON_A_LINE = re.compile(rf"^[^\n=]{{0,40}}?\b{_NAMED_FIELD}[ \t,;|]++{_NAMED_FIELD}", re.M)
_LEAST_LINES = 16  # fewer are titles


def column_of_records(
    text: str, sample: str, family: Spelling, column: Column | None
) -> str | None:
    """Give the chosen field's values, one on each line, or None if the text is not records."""
    if ":" not in sample and "=" not in sample:
        return None
    if not _IN_BRACES.match(sample):
        lines = len(_SEVERAL_ON_A_LINE.findall(sample))
        if lines < max(_LEAST_LINES, 0.75 * sample.count("\n")):
            return None
    fields: defaultdict[str, list[str]] = defaultdict(list)
    for name, value in _fields(text):
        fields[name].append(value)
    names = list(fields)
    candidates = [
        place for place, values in enumerate(fields.values()) if _may_be_key(values[:64], family)
    ]
    if not candidates:
        return None
    return "\n".join(fields[names[choose_column(column, [names], len(names), candidates)]])


def _fields(text: str) -> Iterator[tuple[str, str]]:
    """Where the names only number the rows, the values go by the name around them."""
    outer = ""
    for field in _FIELDS.finditer(text):
        name, value = field.groups()
        if value == "{":
            outer = name
        elif not name.isdecimal():
            yield name, value
        elif '"' in field[0] or "'" in field[0]:  # otherwise it is a time of day
            yield outer, value


def _may_be_key(values: list[str], family: Spelling) -> bool:
    """A field of few values could be the key in a spelling that we do not know."""
    is_mostly_key = 2 * sum(bool(family.digits(value)) for value in values) > len(values)
    return len(values) > 1 and (is_mostly_key or 1 < len(set(values)) <= 4)
