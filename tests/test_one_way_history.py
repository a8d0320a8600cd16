"""How a one-way link sizes its blocks, judged without decoding them."""

import numpy as np
import pytest

from common.keys.entropy import binary_entropy
from qkd_bob.engine.one_way.history import QberHistory, Seen
from qkd_bob.engine.one_way.sizing import _worst_qber, one_way_request

FRAMES, FRAME_BITS = 4, 340_000


def run(history, qbers, seed=0):
    """Give each block's f_ec before tags, and its frames with no more errors than allowed for."""
    random, leaks, delivered = np.random.default_rng(seed), [], []
    for qber in qbers:
        expected = history.expect()
        design = one_way_request(FRAMES * FRAME_BITS, *expected).one_way.design
        counted = random.binomial(FRAME_BITS, qber, FRAMES) / FRAME_BITS
        fits = counted <= _worst_qber(FRAME_BITS, *expected)
        frames = zip(counted.tolist(), fits, strict=True)
        history.learn(expected.qber, [Seen(FRAME_BITS, q if fit else None) for q, fit in frames])
        leaks.append(design.rows / design.columns / binary_entropy(qber))
        delivered.append(fits.mean())
    return np.array(leaks), np.array(delivered)


@pytest.mark.parametrize(("qber", "target"), [(0.01, 1.28), (0.02, 1.19), (0.05, 1.15)])
def test_a_steady_link_is_on_target_from_its_second_block(qber, target):
    leaks, delivered = run(QberHistory(0.05), [qber] * 20)
    assert delivered.all() and leaks[1:].max() < target


def test_a_fall_of_the_qber_does_not_lengthen_the_message():
    leaks, delivered = run(QberHistory(0.05), [0.03] * 8 + [0.01] * 6)
    sizes = leaks[8:] * binary_entropy(0.01)
    assert sizes.max() < 1.03 * sizes[0]
    assert delivered.all() and leaks[-2] < 1.28


def test_a_step_up_costs_one_block_and_no_lasting_margin():
    leaks, delivered = run(QberHistory(0.05), [0.02] * 8 + [0.03] * 6)
    assert np.flatnonzero(delivered < 1).tolist() == [8]
    assert leaks[10:].max() < 1.19


@pytest.mark.parametrize(("wander", "share"), [(0.02, 0.99), (0.05, 0.98)])
def test_a_wandering_qber_is_allowed_for(wander, share):
    qbers = 0.02 * np.exp(np.random.default_rng(1).normal(0, wander, 400))
    assert run(QberHistory(0.05), qbers)[1].mean() > share


@pytest.mark.parametrize("scrap", [Seen(8, 0.0), Seen(8, 0.25), Seen(200, 0.5)])
def test_a_tiny_block_does_not_move_the_next(scrap):
    run(history := QberHistory(0.05), [0.02] * 8)
    history.learn(0.02, [scrap])
    leaks, delivered = run(history, [0.02])
    assert delivered.all() and leaks[0] < 1.19
