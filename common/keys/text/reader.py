"""Reads the key out of a text whose layout is known, piece by piece, and checks every line."""

import csv
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from common.errors import InputError
from common.keys.bits import Bits
from common.keys.columns import Column
from common.keys.reading import decode_text
from common.keys.text import cells
from common.keys.text.cells import ANY_BITS, HEX_GROUPS, PADDING, SINGLE_BITS, Spelling
from common.keys.text.cleaning import SAMPLE_CHARACTERS, Source, clean
from common.keys.text.layout import Layout, find_layout

_PIECE_CHARACTERS = 2**16
_HEX_SAMPLE_CHARACTERS = 2048
_WHITE_SPACE = re.compile(r"\s")
_BLANK_LINE = re.compile(r"\n[ \t]*+\n")


class TextKey(NamedTuple):
    key: Bits
    warnings: tuple[str, ...] = ()


def read_bit_text(data: bytes, max_bits: int, column: Column | None, is_sheet: bool) -> TextKey:
    """`is_sheet` says that a blank line is an empty cell, as in a CSV file of one column."""
    source = clean(data, ANY_BITS, column)
    layout = find_layout(source, ANY_BITS)
    digits = _Reader(source, layout).digits(max_bits, 1)
    key = Bits.from_array(np.frombuffer(digits, np.uint8) & np.uint8(1))
    if not (line := _odd_blank_line(source.text, layout, key.length)):
        return TextKey(key)
    if is_sheet and source.text.find("\n\n", layout.start) >= 0:
        raise InputError(f"line {line} has an empty cell among the bits")
    return TextKey(key, (f"line {line} is blank; if a bit is missing there, all after it shift",))


def read_hex_text(data: bytes, max_bits: int, column: Column | None) -> TextKey:
    source = clean(data, HEX_GROUPS, column)
    digits = _Reader(source, find_layout(source, HEX_GROUPS)).digits(max_bits, 4)
    if len(digits) % 2:
        raise InputError("it has an odd number of hex digits; was a leading zero left out?")
    return TextKey(Bits(bytes.fromhex(digits.decode()), 4 * len(digits)))


def resembles_hex(data: bytes) -> bool:
    """Hex has letters among its digits, more kinds of them than the `e` of a float."""
    text = decode_text(data[:SAMPLE_CHARACTERS]).lower()
    words = re.findall(r"[\w.+]+", text[-_HEX_SAMPLE_CHARACTERS:])
    digits = "".join(filter(None, map(HEX_GROUPS.digits, words)))
    letters = len(set(digits) & set("abcdef"))
    bits = digits.count("0") + digits.count("1")
    spelled = sum(len(word) for word in words if SINGLE_BITS.digits(word))
    varied = letters >= 3 or (letters > 0 and 2 * bits < len(digits))
    return varied and len(digits) > 2 * spelled and 10 * bits < 9 * len(digits)


def _odd_blank_line(text: str, layout: Layout, bits: int) -> int | None:
    """Find a blank line in a column of single bits, unless the whole file is double-spaced."""
    if layout.spelling is not SINGLE_BITS or layout.place is None or layout.width > 1:
        return None
    blank = _BLANK_LINE.search(text, layout.start)
    if not blank or text.count("\n", layout.start) >= 2 * (bits - 1):
        return None
    return text.count("\n", 0, blank.end())


class _NotKeyError(Exception):
    """Carries the cause from a cell to the code that knows its line."""


class _Digits(dict[str, str]):
    """The digits of each cell met so far. Most files have only two kinds of cell."""

    def __init__(self, spelling: Spelling) -> None:
        self._spelling = spelling

    def __missing__(self, padded: str) -> str:
        cell = padded.strip(PADDING)
        if digits := self._spelling.digits(cell):
            self[padded] = digits
            return digits
        if cells.is_gap(cell):
            raise _NotKeyError("has an empty cell among the bits")
        if "..." in cell or "…" in cell:
            raise _NotKeyError("has `...`, so the key was printed with its middle left out")
        advice = "; if it is hex, not decimal, give --format hex" if HEX_GROUPS.digits(cell) else ""
        raise _NotKeyError(f"holds something other than {self._spelling.expected}{advice}")

    def join(self, row: Sequence[str]) -> str:
        return "".join(map(self.__getitem__, row))


def _quoted_rows(lines: str, delimiter: str) -> list[list[str]]:
    try:
        rows = list(csv.reader(lines.split("\n"), delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []
    return rows if len(rows) == lines.count("\n") + 1 else []  # an open quote swallows lines


class _Reader:
    def __init__(self, source: Source, layout: Layout) -> None:
        self._text, self._unit, self._layout = source.text, source.unit, layout

    def digits(self, max_bits: int, bits_a_digit: int) -> bytearray:
        digits = bytearray()
        for start, piece in self._pieces():
            digits += (self._evenly_spaced(piece) or self._read(start, piece)).encode()
            if len(digits) * bits_a_digit > max_bits:
                raise InputError(f"it holds too many bits: the limit is {max_bits:,}")
        return digits

    def _pieces(self) -> Iterator[tuple[int, str]]:
        """Cut after whole lines. A line that runs on and on is cut between two cells."""
        text, (start, end, delimiter, _, place, *_) = self._text, self._layout
        while start < end:
            goal = start + _PIECE_CHARACTERS
            cut = text.find("\n", goal, end if place is not None else min(end, 2 * goal - start))
            if cut < 0 and place is None and delimiter:
                cut = text.find(delimiter, goal, end)
                # Cutting beside an empty cell would hide it.
                while cut >= 0 and not text[cut - 1].strip(f" {delimiter}"):
                    cut = text.find(delimiter, cut + 1, end)
            elif cut < 0 and place is None and (space := _WHITE_SPACE.search(text, goal, end)):
                cut = space.start()
            cut = end if cut < 0 else cut + 1
            yield start, text[start:cut]
            start = cut

    def _evenly_spaced(self, piece: str) -> str | None:
        """Read at once a piece in which one cell repeats, changing only in its bit."""
        layout = self._layout
        mark = (layout.delimiter or " ") if layout.place is None else "\n"
        stride = piece.find(mark, len(piece) - len(piece.lstrip(" "))) + 1
        if layout.spelling is not SINGLE_BITS or layout.width > 1 or not 1 < stride < 80:
            return None
        cell = piece[: stride - 1]
        if not (bit := re.search("[01]", cell)) or not SINGLE_BITS.digits(cell.strip(PADDING)):
            return None
        if len(piece) % stride or not piece.isascii() or "-" in cell[: bit.start()]:
            return None
        rows = np.frombuffer(piece.encode(), np.uint8).reshape(-1, stride).copy()
        rows[:, bit.start()] |= 1
        masked = rows.tobytes()
        return piece[bit.start() :: stride] if masked == masked[:stride] * len(rows) else None

    def _read(self, start: int, piece: str) -> str:
        known = _Digits(self._layout.spelling)
        try:
            if column := self._plain_column(piece):
                return known.join(column)
        except _NotKeyError:
            pass  # it may be a comment, and if not, its line is wanted
        lines = piece.split("\n")
        digits_of = dict.fromkeys(lines, "")  # in the order of their first appearance
        for line in digits_of:
            try:
                if line.strip() and not cells.is_comment(line):
                    digits_of[line] = known.join(self._key_cells(line))
            except _NotKeyError as error:
                number = self._text.count("\n", 0, start) + lines.index(line) + 1
                raise InputError(f"{self._unit} {number} {error}") from None
        return "".join(map(digits_of.__getitem__, lines))

    def _plain_column(self, piece: str) -> list[str] | None:
        """Give the key's cells, if every line of the piece is a full row with nothing special."""
        _, _, delimiter, _, place, width, *_ = self._layout
        if any(mark in piece for mark in ("#", "%", "//")):
            return None
        lines = piece.removesuffix("\n")
        if place is None:
            return (
                None
                if delimiter and "\n" in lines
                else lines.removesuffix(delimiter or "").split(delimiter)
            )
        if '"' in piece and delimiter and (rows := _quoted_rows(lines, delimiter)):
            return [row[place] for row in rows] if set(map(len, rows)) == {width} else None
        # Each line end becomes a cell of its own, which must then fall after every `width` cells.
        mark = delimiter or " "
        found = lines.replace("\n", f"{mark}\0{mark}").split(delimiter)
        ends = lines.count("\n")
        if len(found) != (ends + 1) * (width + 1) - 1 or found[width :: width + 1] != ["\0"] * ends:
            return None
        return found[place :: width + 1]

    def _key_cells(self, line: str) -> list[str]:
        _, _, delimiter, _, place, width, least_width, has_counter = self._layout
        row = cells.split(line, delimiter)
        filled = cells.filled_width(row)
        if place is None:
            return row[:filled]
        if not filled and has_counter:
            return []
        if filled > width or len(row) < (least_width if delimiter else width):
            if any(cells.is_word(cell, ANY_BITS) for cell in row[:1]):
                raise _NotKeyError("has text among the bits; a comment starts with #")
            lack = "an empty cell" if len(row) < width else "too many cells"
            raise _NotKeyError(f"has {lack}: the other rows have {width}, and it has {len(row)}")
        return [row[place]]
