"""Blocks of sifted key with their decoy data, as hardware would deliver them."""

import math
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from common.keys.bits import Bits
from common.keys.decoy import DecoyData, PulseCounts, Pulses, WeakDecoy
from common.limits import STANDARD_BLOCK_BITS
from qkd_lab.simulation.hardware import Hardware, State
from qkd_lab.simulation.keys import STRETCH_BITS, noisy_pair

_DRIFT_STRETCHES = 100  # over which the drift forgets its past
_BURST_STRETCHES = 3
_BURST_FACTORS = (1.5, 4.0)


class SimulatedBlock(NamedTuple):
    alice: Bits
    bob: Bits
    decoy: DecoyData


def wandering_qber(mean: float, drift: float, bursts: float, seed: int) -> Iterator[float]:
    """Yield each stretch's QBER.

    `drift` is the standard deviation of its logarithm; `bursts` the chance that one begins.
    """
    random = np.random.default_rng([seed, 1])
    memory = math.exp(-1 / _DRIFT_STRETCHES)
    level, burst = 0.0, 1.0
    while True:
        level = memory * level + math.sqrt(1 - memory**2) * drift * random.normal()
        if random.random() < 1 / _BURST_STRETCHES:
            burst = 1.0
        if random.random() < bursts:
            burst = random.uniform(*_BURST_FACTORS)
        yield min(mean * math.exp(level) * burst, 0.5)


def simulate_blocks(
    hardware: Hardware,
    qbers: Iterable[float],
    seed: int,
    block_bits: int = STANDARD_BLOCK_BITS,
    asymmetry: float = 1,
) -> Iterator[SimulatedBlock]:
    """Yield blocks for as long as `qbers` lasts. The last may be short."""
    random, remaining = np.random.default_rng(seed), iter(qbers)
    while stretches := list(islice(remaining, math.ceil(block_bits / STRETCH_BITS))):
        bits = min(block_bits, len(stretches) * STRETCH_BITS)
        alice, bob = noisy_pair(bits, stretches, random, asymmetry)
        yield SimulatedBlock(alice, bob, _decoy_data(hardware, stretches, bits, random))


def _decoy_data(
    hardware: Hardware, qbers: list[float], bits: int, random: np.random.Generator
) -> DecoyData:
    pulses = bits / hardware.gain(hardware.signal) / hardware.signal.share

    def counts(state: State, detected: int) -> Pulses:
        return Pulses(
            intensity=state.intensity, sent=round(pulses * state.share), detected=detected
        )

    def detections(state: State, parts: int) -> list[int]:
        sent = round(pulses * state.share / parts)
        return [int(count) for count in random.binomial(sent, hardware.gain(state), parts)]

    weak_bits = detections(hardware.weak, len(qbers))
    weak_qbers = [hardware.with_signal_qber(qber).qber(hardware.weak) for qber in qbers]
    weak_errors = np.asarray(random.binomial(weak_bits, weak_qbers)).tolist()
    return DecoyData(
        weak_decoy=WeakDecoy(bits=[*weak_bits], errors=weak_errors),
        pulses=PulseCounts(
            signal=counts(hardware.signal, bits),
            weak=counts(hardware.weak, sum(weak_bits)),
            vacuum=counts(hardware.vacuum, *detections(hardware.vacuum, 1)),
            seconds=bits / hardware.sifted_bits_a_second,
        ),
    )
