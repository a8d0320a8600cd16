"""Decides which of the matched blocks begin now."""

import math
from collections.abc import Callable, Collection, Iterator

from common.limits import STANDARD_BLOCK_BITS
from common.store.blocks import Block
from qkd_bob.daemon.flight import Flight
from qkd_bob.daemon.link_parts import LinkParts
from qkd_bob.daemon.matching import Matching

_NEW_BLOCKS_A_CALL = 10


class Admission:
    def __init__(self, parts: LinkParts, matching: Matching, wake: Callable[[], None]) -> None:
        self._parts, self._matching, self._wake = parts, matching, wake

    def admit(self, flights: Collection[Flight], pads: float) -> Iterator[tuple[Flight, Block]]:
        parts, link = self._parts, self._parts.link.name
        busy = [flight for flight in flights if flight.work]
        size = sum(flight.size for flight in busy)
        room = parts.scheduler.room(link, self._matching.waiting, size, self._wake)
        for count in range(len(busy), len(busy) + _NEW_BLOCKS_A_CALL):
            # Until something is known of the link, one block finds it out for the others.
            if room <= 0 or (count and not parts.engine.knows_link):
                break
            if not (block := self._matching.next_block(count < pads)):
                break
            flight = Flight(block.id, math.ceil(block.bits / STANDARD_BLOCK_BITS))
            yield flight, block
            parts.scheduler.began(link, flight.size)
            room -= flight.size
