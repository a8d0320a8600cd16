"""Untainted puncturing (Elkouss, Martinez-Mateo and Martin)."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from common.codes.code import Code
from common.codes.shuffle import shuffle
from common.keys.arrays import Indices

_TIE_SEED = 1
_WANTED_SHARE = 0.15  # what the blind schemes puncture


def with_puncturing(code: Code) -> Code:
    """Add the puncturing order: untainted positions first, then tainted ones if too few."""
    checks, positions = code.entries()
    checks_of = _grouped(positions, checks, code.length)
    positions_of = _grouped(checks, positions, code.checks)

    # The copies of a column are alike, so the first stands for all.
    neighbourhood = [
        len({other for check in checks_of[position] for other in positions_of[check]})
        for position in range(0, code.length, code.lift)
    ]
    shuffled = shuffle(code.length, _TIE_SEED)
    sizes = np.repeat(neighbourhood, code.lift)[shuffled]
    candidates = shuffled[np.argsort(sizes, kind="stable")].tolist()

    touched: set[int] = set()
    order, tainted = [], []
    for position in candidates:
        if checks_of[position] and touched.isdisjoint(checks_of[position]):
            order.append(position)
            touched.update(checks_of[position])
        else:
            tainted.append(position)
    untainted = len(order)

    wanted = max(untainted, min(round(_WANTED_SHARE * code.length), 3 * code.checks // 4))
    order = list(islice(_independent(order + tainted, checks_of), wanted))
    return replace(code, puncture_order=np.array(order, np.uint32), untainted=untainted)


def _independent(positions: list[int], checks_of: list[list[int]]) -> Iterator[int]:
    """Skip each position whose column is a sum of earlier ones: it would hide nothing."""
    # Most columns need no reduction. Those stay lists, as a mask is as long as the syndrome.
    basis: dict[int, int | list[int]] = {}
    for position in positions:
        column = original = _mask(checks_of[position])
        while (earlier := basis.get(column.bit_length())) is not None:
            column ^= earlier if isinstance(earlier, int) else _mask(earlier)
        if column:
            basis[column.bit_length()] = checks_of[position] if column is original else column
            yield position


def _mask(checks: list[int]) -> int:
    return sum(1 << check for check in checks)


def _grouped(keys: Indices, values: Indices, count: int) -> list[list[int]]:
    groups: list[list[int]] = [[] for _ in range(count)]
    for key, value in zip(keys.tolist(), values.tolist(), strict=True):
        groups[key].append(value)
    return groups
