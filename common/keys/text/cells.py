"""What one cell of text can be: key in some spelling, a number, a word or a gap."""

import csv
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from common.errors import InputError

PADDING = " \t\v\f\"'"
_LONGEST_CELL = 80  # of a single bit, a number or a name

# Spreadsheets translate their truth values.
_TRUE = "true|wahr|vrai|verdadero|verdadeiro|vero|waar|sant|prawda|истина"
_FALSE = "false|falsch|faux|falso|onwaar|falskt|fałsz|ложь"
_NOTHING_MORE = r"(?:[.,]0*)?(?:e[-+]?0+)?l?"
_ONE = re.compile(rf"\+?1{_NOTHING_MORE}|{_TRUE}", re.IGNORECASE)
_ZERO = re.compile(rf"[-+]?0{_NOTHING_MORE}|{_FALSE}", re.IGNORECASE)
# Spaces may part the digits of a long group, but a short `0 1` is two columns.
_BIT_GROUP = re.compile(r"(?:0b)?([01]++|[01][01 _]{15,}+)")
_HEX_GROUP = re.compile(r"(?:0[xX])?([0-9a-fA-F]++)")
_JOINED_HEX_BYTES = re.compile(r"[0-9a-fA-F]{2}(?:[:-][0-9a-fA-F]{2}){7,}+")
_NUMBER = re.compile(r"[-+]?(?:\d++[.,]?\d*+|[.,]\d++)(?:[eE][-+]?\d++)?")
_SHEET_ERROR = r"(?i:#[a-z/0]{3,12}[!?]|#n/a|#nv)"
_GAP = re.compile(rf"|<?na>?|n/a|nan|none|null|-?inf(?:inity)?|[-?]|{_SHEET_ERROR}", re.IGNORECASE)
_LETTER = re.compile(r"[^\W\d_]|\ufffd")
_COMMENT = re.compile(
    rf"""[ \t"]*+(?!{_SHEET_ERROR})(?:#|%|//|Columns? \d+(?: through \d+)?\s*$)"""
)
_REMARK = re.compile(r"(?<=[ \t])(?:# |% |// )")


class Spelling(NamedTuple):
    """A way to write key in cells."""

    digits: Callable[[str], str | None]  # of a cell without its padding; None if it is not key
    expected: str


def _single_bit(cell: str) -> str | None:
    if cell in ("0", "1"):
        return cell
    if len(cell) > _LONGEST_CELL:
        return None
    return "1" if _ONE.fullmatch(cell) else "0" if _ZERO.fullmatch(cell) else None


def _bit_group(cell: str) -> str | None:
    group = _BIT_GROUP.fullmatch(cell)
    return group[1].replace(" ", "").replace("_", "") if group else None


def _hex_group(cell: str) -> str | None:
    if group := _HEX_GROUP.fullmatch(cell):
        return group[1]
    return cell.replace(":", "").replace("-", "") if _JOINED_HEX_BYTES.fullmatch(cell) else None


def _hex_byte(cell: str) -> str | None:
    digits = _hex_group(cell)
    return digits.zfill(2) if digits and len(digits) <= 2 else None


SINGLE_BITS = Spelling(_single_bit, "0 or 1")
BIT_GROUPS = Spelling(_bit_group, "the digits 0 and 1")
ANY_BITS = Spelling(lambda cell: _single_bit(cell) or _bit_group(cell), "0 or 1")
HEX_GROUPS = Spelling(_hex_group, "hex digits")
HEX_BYTES = Spelling(_hex_byte, "a byte in hex")

_ENOUGH_GROUPS = 30  # so many never all start with 1 by chance
_WORD_DIGITS = 32  # groups no longer than this are numbers, not blocks of any length


def settle_spelling(family: Spelling, cells: Sequence[str]) -> Spelling:
    """Choose within ANY_BITS or HEX_GROUPS by a sample of the key's cells."""
    groups = [digits for cell in cells if (digits := family.digits(cell))]
    sizes = {len(group) for group in groups[:-1] or groups}
    if family is HEX_GROUPS and max(map(len, groups), default=0) == 2:
        return HEX_BYTES  # print(byte, HEX) leaves out a leading zero
    if family is ANY_BITS and 2 * sum(len(group) == 1 for group in groups) > len(groups):
        return SINGLE_BITS
    unpadded = all(group[0] != "0" or group == "0" for group in groups)
    if (
        len(sizes) > 1
        and unpadded
        and (len(groups) >= _ENOUGH_GROUPS or max(sizes) <= _WORD_DIGITS)
    ):
        raise InputError("its numbers have lost their leading zeros; write them at a fixed width")
    return BIT_GROUPS if family is ANY_BITS else HEX_GROUPS


def split(line: str, delimiter: str | None) -> list[str]:
    """Cut a line into cells without padding. No delimiter means any white space."""
    if remark := _REMARK.search(line):
        line = line[: remark.start()]
    cells = line.split(delimiter)
    if '"' in line and any(cell.count('"') % 2 for cell in cells):
        quoted = line if delimiter else " ".join(cells)
        try:
            cells = next(csv.reader([quoted], delimiter=delimiter or " ", skipinitialspace=True))
        except csv.Error:
            return [line]
    return [cell.strip(PADDING) for cell in cells]


def filled_width(cells: Sequence[str]) -> int:
    return next((place for place in range(len(cells), 0, -1) if cells[place - 1]), 0)


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def is_gap(cell: str) -> bool:
    return bool(_GAP.fullmatch(cell))


def as_number(cell: str) -> float | None:
    fits = len(cell) <= _LONGEST_CELL and _NUMBER.fullmatch(cell)
    return float(cell.replace(",", ".")) if fits else None


def is_word(cell: str, family: Spelling) -> bool:
    """A digit with one stray letter is damaged key, not a word."""
    if not (letter := _LETTER.search(cell)) or family.digits(cell) or is_gap(cell):
        return False
    lone_letter = cell[0].isdigit() and not _LETTER.search(cell, letter.end())
    return as_number(cell) is None and not (lone_letter and len(cell) < 4)
