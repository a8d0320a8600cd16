"""Takes the offsets and the character column off a hex dump, as xxd, hexdump and od print it."""

import re

from common.errors import InputError

_OFFSET = r"[ \t]*+(?:0x)?([0-9a-fA-F]{4,16}+)"
_GROUP = r"[0-9a-fA-F]{2,8}+(?!\S)"
_FIRST_LINE = re.compile(rf"^(?=[ \t]*+(?:0x)?(?:0++\s|\w++:)){_OFFSET}(:?)[ \t]++({_GROUP})", re.M)
# Two spaces end the groups, but hexdump also puts two after the eighth byte of sixteen.
_HALVES = r"(?:[0-9a-fA-F]{2} ){8} (?=[0-9a-fA-F]{2}(?!\S))"
_LINE = re.compile(rf"{_OFFSET}(?::|(?!\S))[ \t]*+((?:{_HALVES})?(?:{_GROUP} ?)*+)(\S?)")
_BASES = (16, 8, 10)
_MOST_TITLE_CHARACTERS = 2**14


def without_offsets(text: str) -> str | None:
    """Give a dump's digits, each line at its number, or None if the text is no dump."""
    first = _FIRST_LINE.search(text, 0, _MOST_TITLE_CHARACTERS)
    if not first or (not first[2] and len(first[1]) == len(first[3])):
        return None  # a key may begin with a group of zeros
    if not first[2] and len(first[3]) > 2:
        raise InputError("its words may have their bytes swapped; dump it with xxd or hexdump -C")
    lines = text[first.start() :].split("\n")
    bases, size, rows = list(_BASES), 0, 0
    for index, line in enumerate(lines):
        if not (row := _LINE.match(line)):
            continue  # the reader judges it
        bases = [base for base in bases if _distance(first[1], row[1], base) in (size, rows)]
        lines[index] = digits = row[2].replace(" ", "")
        is_damaged = row[3] and row[2].endswith(" ") and row[3] != "|"
        if not bases or is_damaged:
            number = text.count("\n", 0, first.start()) + index + 1
            raise InputError(f"line {number} of its dump is damaged, or one before it is missing")
        size, rows = size + len(digits) // 2, rows + 1
    return text[: first.start()] + "\n".join(lines)


def _distance(first: str, offset: str, base: int) -> int | None:
    try:
        return int(offset, base) - int(first, base)
    except ValueError:
        return None
