"""The paper's first figure: its QBER estimate through a burst from 2% to 8%."""

from typing import NamedTuple

import numpy as np

from qkd_bob.engine.schemes.paper import Paper
from qkd_lab.harness.in_memory import InMemoryLink
from qkd_lab.simulation.hardware import Hardware
from qkd_lab.simulation.source import simulate_blocks

# The 3σ test sees the first burst, which begins near a block's end, but not one in mid-block.
_QBERS = [0.02] * 97 + [0.08] * 50 + [0.02] * 128 + [0.08] * 50 + [0.02] * 75


class FrameQbers(NamedTuple):
    real: float
    decoy: float | None
    estimated: float


def follow_burst(seed: int) -> list[FrameQbers]:
    link, frames = InMemoryLink(Paper), []
    for alice, bob, decoy in simulate_blocks(Hardware(loss_db=20), _QBERS, seed):
        scheme = link.reconcile(alice, bob, decoy.weak_decoy).bob.scheme
        errors = alice.to_array() ^ bob.to_array()
        for index in range(scheme.shape.frames):
            real = float(np.mean(errors[slice(*scheme.shape.span(index))]))
            frames.append(FrameQbers(real, scheme.decoy_qbers[index], scheme.expected_qbers[index]))
    return frames
