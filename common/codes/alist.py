"""Reads parity-check matrices in MacKay's alist format."""

import re
from collections.abc import Iterator

import numpy as np

from common.codes.code import Code
from common.codes.matrix import MAX_COLUMNS, code_from_edges
from common.errors import InputError


class _Lines:
    """The lines that hold numbers, with errors that name the current one."""

    def __init__(self, text: str) -> None:
        self._rest: Iterator[tuple[int, str]] = enumerate(text.split("\n"), 1)
        self._number = 0

    def error(self, cause: str) -> InputError:
        return InputError(f"line {self._number}: {cause}")

    def next_words(self) -> list[str]:
        for number, line in self._rest:
            self._number = number
            if words := line.partition("#")[0].split():
                return words
        return []

    def numbers(self, what: str, count: int, highest: int) -> list[int]:
        """Read `count` numbers from 1 to `highest`. Zeros only pad a line."""
        words = self.next_words()
        if not words:
            raise self.error(f"the file ends before {what}")
        if not all(re.fullmatch("[0-9]{1,9}", word) for word in words):
            raise self.error(f"{what} must be whole numbers")
        numbers = [number for number in map(int, words) if number]
        if len(numbers) != count:
            raise self.error(f"{what} must be {count} numbers above 0, not {len(numbers)}")
        if max(numbers) > highest:
            raise self.error(f"{what} may not exceed {highest}, but one is {max(numbers)}")
        return numbers

    def neighbours(self, what: str, count: int, highest: int) -> set[int]:
        distinct = set(self.numbers(what, count, highest))
        if len(distinct) != count:
            raise self.error(f"{what} repeat a number")
        return distinct


def parse_alist(text: str) -> Code:
    lines = _Lines(text)
    columns, rows = lines.numbers("the column and row counts", 2, MAX_COLUMNS)
    if rows >= columns:
        raise lines.error(f"{columns} columns must outnumber {rows} rows; is it transposed?")
    heaviest_column, heaviest_row = lines.numbers("the largest weights", 2, columns)
    column_weights = lines.numbers("the column weights", columns, heaviest_column)
    row_weights = lines.numbers("the row weights", rows, heaviest_row)

    by_row: list[list[int]] = [[] for _ in range(rows)]
    for column, weight in enumerate(column_weights, 1):
        for row in lines.neighbours(f"the rows of column {column}", weight, rows):
            by_row[row - 1].append(column)
    for row, weight in enumerate(row_weights, 1):
        if lines.neighbours(f"the columns of row {row}", weight, columns) != set(by_row[row - 1]):
            raise lines.error(f"row {row} disagrees with the lists of the columns")
    if lines.next_words():
        raise lines.error("there is more after the last row")

    edge_row = np.repeat(np.arange(rows), row_weights)
    return code_from_edges((rows, columns), edge_row, np.concatenate(by_row) - 1)
