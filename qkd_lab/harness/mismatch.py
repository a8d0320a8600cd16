"""Says why two keys do not match. Only the lab can, since it holds both."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from common.keys.arrays import BitArray, Floats
from common.keys.bits import Bits

_SAMPLE_BITS = 2**22
_SHIFT_WINDOWS = (2**9, 2**13, 2**17)  # short ones tell slips apart, long ones reach far
_LOOK_BACK_BITS = 2**15  # a frame with a slip near its end may still have been corrected
_SIGMAS = 6.0  # chance passes this once in 10⁹ alignments
_CORRECTABLE_QBER = 0.11
_REORDERINGS = {  # with the number of units that are reversed, and the bits in each
    "the bits of each byte are reversed, as between packed-msb and packed-lsb": (8, 1),
    **{f"the bytes of each {8 * size}-bit word are swapped": (size, 8) for size in (2, 4, 8)},
    **{f"the bits of each {size}-bit word are reversed": (size, 1) for size in (16, 32, 64)},
}


class _Finding(NamedTuple):
    correlation: float
    cause: str


def error_rate(alice: Bits, bob: Bits) -> float:
    """Compare the beginnings of two keys."""
    size = min(alice.length, bob.length, _SAMPLE_BITS)
    return _rate(alice.to_array(0, size), bob.to_array(0, size))


def likely_cause(alice: Bits, bob: Bits, start: int = 0, end: int | None = None) -> str:
    """Explain a mismatch between these positions. The keys may differ in length."""
    shorter = min(alice.length, bob.length)
    end = min(shorter if end is None else end, start + _SAMPLE_BITS)
    start -= start % 64
    hers, his = alice.to_array(start, end), bob.to_array(start, end)
    direct, rate = _likeness(hers, his), _rate(hers, his)
    if direct < -_SIGMAS:
        return f"one key is inverted: {rate:.1%} of the bits differ"
    # A shift looks a little like another bit order, and the reverse, so the closer fit wins.
    early = max(0, start - _LOOK_BACK_BITS)
    findings = [
        *_other_orders(hers, his, bob.to_array(bob.length - end, bob.length - start), direct),
        *_slips(alice.to_array(early, end), bob.to_array(early, end), early),
    ]
    if findings:
        return max(findings).cause
    if direct > _SIGMAS and rate > _CORRECTABLE_QBER:
        return f"the keys are too noisy: {rate:.1%} of the bits differ"
    if direct > _SIGMAS and alice.length != bob.length:
        return f"one may be cut short or padded, as {rate:.1%} of the bits that both have differ"
    if direct > _SIGMAS:
        return f"the keys are too noisy for these codes: {rate:.1%} of the bits differ"
    if len(hers) < 4 * _SIGMAS**2:
        return f"{rate:.1%} of the bits differ, and they are too few to tell why"
    return f"the keys are unrelated: {rate:.1%} of the bits differ; are they sifted, from one run?"


def _rate(hers: BitArray, his: BitArray) -> float:
    return np.count_nonzero(hers != his) / max(len(hers), 1)


def _likeness(hers: BitArray, his: BitArray) -> float:
    """Give the correlation in standard deviations, so that a shared bias does not count."""
    size = min(len(hers), len(his))
    hers, his = hers[:size], his[:size]
    ones, others, both = (float(np.count_nonzero(bits)) for bits in (hers, his, hers & his))
    spread = ones * (size - ones) * others * (size - others)
    return (size * both - ones * others) * math.sqrt(size / spread) if spread else 0.0


def _other_orders(
    hers: BitArray, his: BitArray, his_mirror: BitArray, direct: float
) -> Iterator[_Finding]:
    orders = {"one runs backwards": his_mirror[::-1]}
    for order, (units, unit_bits) in _REORDERINGS.items():
        whole = his[: len(his) - len(his) % (units * unit_bits)]
        orders[order] = whole.reshape(-1, units, unit_bits)[:, ::-1].ravel()
    for order, bits in orders.items():
        if abs(likeness := _likeness(hers, bits)) > max(_SIGMAS, 1.5 * direct):
            inverted = ", and one is inverted" if likeness < 0 else ""
            cause = f"the keys have another bit order{inverted}: {order}"
            yield _Finding(abs(likeness) / math.sqrt(len(bits)), cause)


def _slips(hers: BitArray, his: BitArray, start: int) -> Iterator[_Finding]:
    """Look for bits that one side lost or gained, just after the keys last agree."""
    if not len(hers):
        return
    # Up to the slip the keys agree, so agreement in excess of chance peaks there.
    chance = float(hers.mean() * his.mean() + (1 - hers.mean()) * (1 - his.mean()))
    excess = np.cumsum((hers == his) - (chance + (1 - chance) / 3))
    parted = int(excess.argmax()) if excess.max() > 0 else 0
    for end in (parted + size for size in _SHIFT_WINDOWS):
        offset = _best_offset(hers[parted:end], his[parted:end])
        aligned = hers[parted + max(-offset, 0) : end], his[parted + max(offset, 0) : end]
        if offset and (likeness := _likeness(*aligned)) > _SIGMAS:
            position = start + _slip_position(hers[:end], his[:end], offset)
            side = "Bob" if offset > 0 else "Alice"
            bits = f"{abs(offset)} bit{'s' * (abs(offset) > 1)}"
            cause = (
                f"the keys are shifted by {bits} from position {position}: "
                f"about there, {side}'s has {bits} that the other lacks"
            )
            yield _Finding(likeness / math.sqrt(min(map(len, aligned))), cause)
            return


def _best_offset(hers: BitArray, his: BitArray) -> int:
    size = 2 * len(hers)
    spectrum = np.fft.rfft(_centred(his), size) * np.fft.rfft(_centred(hers), size).conj()
    best = int(np.fft.irfft(spectrum, size).argmax())
    return best if best < len(hers) else best - size


def _centred(bits: BitArray) -> Floats:
    return bits.astype(np.float64) - float(bits.mean())


def _slip_position(hers: BitArray, his: BitArray, offset: int) -> int:
    """Find where the shifted alignment starts to fit better than the direct one."""
    behind, ahead = (hers, his) if offset > 0 else (his, hers)
    behind = behind[: -abs(offset)]
    gain = (behind == ahead[: len(behind)]).astype(np.int8) - (behind == ahead[abs(offset) :])
    return int(np.concatenate([[0], np.cumsum(gain)]).argmax())
