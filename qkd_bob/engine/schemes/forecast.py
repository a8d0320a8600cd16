"""What to expect of a block's frames before their syndromes are seen.

A few scout frames go one round ahead. The others follow the link's history, unless the scouts
on both sides of them, or their decoy data, say that the link has changed.
"""

import bisect
import math
from collections.abc import Mapping, Sequence

from common.keys.decoy import WeakDecoy
from common.protocol.shape import Shape
from qkd_bob.engine.memory import LinkMemory
from qkd_bob.engine.schemes.estimation import (
    BURST_RATIO,
    HOPELESS_QBER,
    LOWEST_QBER,
    Belief,
    belief_from_history,
    counting_noise,
)

_FRAMES_BETWEEN_SCOUTS = 12
_MOST_SCOUTS = 16
_COLD_SPREAD = 0.8
# A thin history may be off, so the scouts keep an open mind and add their own estimates to it.
_THIN_HISTORY, _OPEN_SPREAD = 24, 0.12
_DECOY_MISMATCH = 0.1  # how far the decoy QBER may lie from the signal's, beyond noise


class Forecast:
    def __init__(
        self,
        shape: Shape,
        memory: LinkMemory,
        decoy: WeakDecoy | None,
        decoy_qbers: Sequence[float | None],
    ) -> None:
        self._shape, self._memory, self._decoy_qbers = shape, memory, decoy_qbers
        self._decoy_bits = sum(decoy.bits) / shape.frames if decoy else 0
        self.has_only_scouts = shape.frames <= 2
        self._cold = not memory.recent_qbers or (memory.is_restless and self.has_only_scouts)
        self._heard: dict[int, Belief] = {}
        if self._cold:
            # The prior is a guess, and a code for half of it is the safer one to split.
            self._usual = Belief(memory.prior_qber / 2, _COLD_SPREAD)
            # Two, so that a burst in one does not size the whole block.
            self.scouts = [0] if self.has_only_scouts else [0, shape.frames - 1]
        else:
            self._usual = belief_from_history(memory.recent_qbers, shape.frame_bits)
            gaps = min(math.ceil((shape.frames - 1) / _FRAMES_BETWEEN_SCOUTS), _MOST_SCOUTS)
            self.scouts = [gap * (shape.frames - 1) // max(gaps, 1) for gap in range(gaps + 1)]

    def hear(self, scouts: Mapping[int, Belief]) -> None:
        if self._heard:
            return
        self._heard = dict(scouts)
        history = self._memory.recent_qbers
        if len(history) < _THIN_HISTORY and self._shape.frames > 1:
            history.extend(heard.qber for heard in scouts.values() if heard.qber < HOPELESS_QBER)
        if not self._cold:
            self._usual = belief_from_history(history, self._shape.frame_bits)

    def expect(self, index: int) -> Belief:
        belief = self._usual
        if not self._heard and len(self._memory.recent_qbers) < _THIN_HISTORY:
            belief = Belief(belief.qber, max(belief.spread, _OPEN_SPREAD))
        if self._heard:
            after = bisect.bisect(self.scouts, index)
            # The lower of the two, so that one bad frame costs its neighbours nothing.
            heard = min(self._heard[scout] for scout in self.scouts[after - 1 : after + 1])
            changed = self._cold or belief.is_surprised_by(heard.qber, heard.spread)
            if changed and heard.qber < HOPELESS_QBER:
                noise = counting_noise(heard.qber, self._shape.frame_bits)
                belief = Belief(heard.qber, math.hypot(heard.spread, 1.5 * noise))
        if (decoy := self._decoy_qbers[index]) is not None:
            decoy = min(max(decoy, LOWEST_QBER), HOPELESS_QBER)
            noise = math.hypot(counting_noise(belief.qber, self._decoy_bits), _DECOY_MISMATCH)
            if noise < belief.spread / 2 or belief.is_surprised_by(decoy, noise):
                belief = Belief(decoy, max(noise, 2 * _DECOY_MISMATCH))
        return belief

    def is_burst(self, qber: float) -> bool:
        usual = self._usual
        return not self._cold and qber > BURST_RATIO * usual.qber and usual.is_surprised_by(qber, 0)
