"""The table of faults, and a shuffled deck drawn from it."""

import random
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from qkd_lab.benchmarks.faults import breakdowns, producers
from qkd_lab.benchmarks.faults.breakdowns import Fault
from qkd_lab.benchmarks.faults.rig import Rig

_SIDES = ("alice", "bob")


class Kind(NamedTuple):
    name: str
    weight: float  # a restart costs a second of CPU time, and a long fault a long wait
    holds: frozenset[str]  # faults overlap unless they hold the same part
    inject: Callable[[Rig], Fault]


def kinds(long_seconds: float) -> list[Kind]:
    table: list[Kind] = []

    def add(inject: Callable[..., Fault], weight: float, *holds: str, **fixed: float) -> None:
        table.append(Kind(inject.__name__, weight, frozenset(holds), partial(inject, **fixed)))

    def add_for_each_side(
        inject: Callable[..., Fault], weight: float, *holds: str, **fixed: float
    ) -> None:
        for side in _SIDES:
            bound = partial(inject, side=side, **fixed)
            table.append(
                Kind(f"{inject.__name__}_{side}", weight, frozenset({side, *holds}), bound)
            )

    add_for_each_side(breakdowns.kill, 30)
    add(breakdowns.kill_both, 12, *_SIDES)
    add_for_each_side(breakdowns.terminate, 10)
    add_for_each_side(breakdowns.kill_on_full_disk, 8)
    add_for_each_side(breakdowns.freeze, 15)
    add_for_each_side(breakdowns.fill_disk, 60)
    add_for_each_side(breakdowns.damage_key, 35)

    add(breakdowns.cut_link, 110, "connection")
    add(breakdowns.lose_replies, 90, "connection")
    add(breakdowns.lose_calls, 50, "connection")
    add(breakdowns.silent_line, 30, "connection")
    add(breakdowns.slow_line, 40, "bandwidth")
    add(breakdowns.far_line, 30, "delay")

    add(producers.write_in_place, 50)
    add(producers.preallocate, 40)
    add(producers.copy_under_temporary_name, 40)
    add(producers.wipe_after_rename, 50)
    add(producers.hand_in_twice, 40)
    add(producers.reuse_content, 30)
    add(producers.save_unpacked, 40)
    add(producers.late_twin, 20)

    # A restart would reset the very clocks that a long fault is meant to run out.
    add_for_each_side(breakdowns.long_full_disk, 2, *_SIDES, seconds=long_seconds)
    add_for_each_side(breakdowns.long_full_outbox, 2, *_SIDES, seconds=long_seconds)
    add_for_each_side(breakdowns.long_absence, 1, *_SIDES, seconds=long_seconds)
    add(breakdowns.long_silence, 1, *_SIDES, "connection", seconds=long_seconds)
    add(breakdowns.long_slow_line, 1, *_SIDES, "bandwidth", seconds=long_seconds)
    return table


def deal(table: list[Kind], faults: int, hands: int, dice: random.Random) -> list[list[Kind]]:
    """Take every kind once if there is room, and more by weight. Each hand gets a fair share."""
    deck = dice.sample(table, min(faults, len(table)))
    drawn = Counter(deck)
    while len(deck) < faults:
        deck.append(kind := min(table, key=lambda kind: drawn[kind] / kind.weight))
        drawn[kind] += 1
    deck.sort(key=lambda kind: (kind.weight, kind.name))
    return [dice.sample(deck[hand::hands], len(deck[hand::hands])) for hand in range(hands)]
