"""Picks the key from a text that holds several named things: JSON fields, or commented sections."""

import json
import re
from itertools import pairwise

from common.keys.columns import ALL_COLUMNS, Column, choose_column
from common.keys.text.cells import Spelling

_LEAST_SIZE = 16  # anything shorter describes the key
_MOST_SECTIONS = 8
_OBJECT = re.compile(r'\s*+\{\s*+"(?!\d)')
_COMMENTS = re.compile(r"^((?:(?:[#%]|//)[^\n]*+\n\s*+)++)", re.M)
_NAME = re.compile(r"[^\W\d]++")


def json_field(text: str, family: Spelling, column: Column | None) -> str | None:
    """Give the long list or string of a flat JSON object, with one element on each line."""
    if column == ALL_COLUMNS or not _OBJECT.match(text):
        return None
    try:
        fields = json.loads(text)
    except (ValueError, RecursionError):
        return None
    if any(map(_is_nested, fields.values())):
        return None
    longest = max((len(value) for value in fields.values() if isinstance(value, list)), default=0)
    names = [name for name, value in fields.items() if _is_series(value, family, longest)]
    if not names or (isinstance(column, str) and column in fields and column not in names):
        return None
    value = fields[names[choose_column(column, [names], len(names), range(len(names)), "field")]]
    return value if isinstance(value, str) else "\n".join(map(repr, value))


def _is_nested(value: object) -> bool:
    """Say whether a value could hold the key further down."""
    if isinstance(value, dict):
        return len(value) >= _LEAST_SIZE or any(
            isinstance(inner, list | dict) for inner in value.values()
        )
    return isinstance(value, list) and any(isinstance(inner, list | dict) for inner in value[:1])


def _is_series(value: object, family: Spelling, longest_list: int) -> bool:
    if isinstance(value, str):
        could_encode = _LEAST_SIZE <= longest_list <= 8 * len(value) and " " not in value
        return len(value) >= _LEAST_SIZE and (could_encode or bool(family.digits(value)))
    if not isinstance(value, list) or len(value) < _LEAST_SIZE:
        return False
    start = value[:_LEAST_SIZE]
    is_numbers = all(isinstance(element, int | float) for element in start)
    return not (is_numbers and all(a < b for a, b in pairwise(start)))  # an index, or times


def commented_section(text: str, column: Column | None) -> str | None:
    """Keep one of a few equal sections, such as `# key` and `# bases`, at its line numbers."""
    if column == ALL_COLUMNS or not any(f"\n{mark}" in text for mark in ("#", "%", "//")):
        return None
    parts = _COMMENTS.split(text, _MOST_SECTIONS)
    comments, sections = parts[1::2], parts[2::2]
    sizes = {len(section.strip()) for section in sections}
    if parts[0].strip() or len(sections) < 2 or len(sizes) > 1 or min(sizes) < _LEAST_SIZE:
        return None
    # A name is a word that the other comments lack. `# block 1` and `# block 2` are one key.
    words = [_NAME.findall(comment) for comment in comments]
    shared = set(words[0]).intersection(*words[1:])
    names = [next((word for word in own[::-1] if word not in shared), "") for own in words]
    if not all(names):
        return None
    place = choose_column(column, [names], len(names), range(len(names)), "section")
    return "\n" * "".join(parts[: 2 * place + 2]).count("\n") + sections[place].rstrip()
