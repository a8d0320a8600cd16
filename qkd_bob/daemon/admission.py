"""Decides how many blocks are in flight: enough to fill the line, few enough for the memory."""

import math
from collections.abc import Callable, Collection, Iterator

from common.keys.entropy import binary_entropy
from common.limits import MAX_WINDOW_BLOCKS, STANDARD_BLOCK_BITS
from common.store.blocks import Block
from qkd_bob.daemon.dispatch import Dispatch
from qkd_bob.daemon.flight import Flight
from qkd_bob.daemon.gathering import Gathering
from qkd_bob.daemon.link_parts import LinkParts
from qkd_bob.daemon.matching import Matching

USUAL_WINDOW = 20  # places, where `decoder.blocks_in_flight` is not set
_PLACE_BYTES = 15e6
# Near, enough blocks to share each call among many. Far, one more for each step's work that fits
# into a round trip, up to what a light Alice can hold.
_NEAR_BLOCKS, _STEP_SECONDS = 48, 0.002
_NOISY_QBER = 0.04  # above it, Alice holds so much of each block that fewer go at once
_NEW_BLOCKS_A_CALL = 20
_SCOUT_SECONDS = 2.0


def window_blocks(round_trip_seconds: float, qber: float) -> float:
    blocks = min(_NEAR_BLOCKS + round_trip_seconds / _STEP_SECONDS, MAX_WINDOW_BLOCKS)
    if qber <= _NOISY_QBER:
        return blocks
    return blocks * binary_entropy(_NOISY_QBER) / binary_entropy(min(qber, 0.5))


class Admission:
    def __init__(
        self, parts: LinkParts, matching: Matching, gathering: Gathering, wake: Callable[[], None]
    ) -> None:
        self._parts, self._matching, self._gathering = parts, matching, gathering
        self._wake = wake
        self._scout_until = math.inf

    def admit(
        self, flights: Collection[Flight], dispatch: Dispatch, now: float
    ) -> Iterator[tuple[Block, float]]:
        """Yield each block that may begin, with the places that it takes in the window."""
        parts, link = self._parts, self._parts.link.name
        busy = [flight for flight in flights if flight.work or flight.told_to_wait]
        places = sum(flight.size for flight in busy)
        room = parts.scheduler.room(link, self._matching.waiting, places, self._wake)
        if room <= 0 or not (self._matching.waiting or self._gathering.held):
            return
        pads = parts.store.channel.blocks_left() - sum(1 for flight in busy if flight.work)
        for count in range(_NEW_BLOCKS_A_CALL):
            if room <= 0 or ((busy or count) and self._is_scouting(now)):
                break
            if not (block := self._gathering.next_block(may_begin=count < pads)):
                break
            self._scout_until = min(self._scout_until, now + _SCOUT_SECONDS)
            size = self._places(block.bits, dispatch)
            parts.scheduler.began(link, size)
            room -= size
            yield block, size

    def _is_scouting(self, now: float) -> bool:
        """Until something is known of the link, one block finds it out for the others."""
        return not self._parts.engine.knows_link and now < self._scout_until

    def _places(self, bits: int, dispatch: Dispatch) -> float:
        if self._parts.fixed_window:
            return math.ceil(bits / STANDARD_BLOCK_BITS)
        engine = self._parts.engine
        blocks = window_blocks(dispatch.pacing.delay, engine.memory.qber)
        memory = engine.waiting_bytes(bits, dispatch.features)
        return max(memory / _PLACE_BYTES, USUAL_WINDOW / blocks)
