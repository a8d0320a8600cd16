import math

import pytest
from conftest import keys

from common.codes.archive import write_archive
from common.codes.catalog import Catalog
from common.keys.bits import Bits
from common.keys.decoy import WeakDecoy
from common.keys.entropy import binary_entropy
from qkd_bob.engine.schemes.paper import (
    Paper,
    choose_rate,
    disclosure_size,
    find_bursts,
    moving_average,
    pool_shortfall,
)
from qkd_lab.construction.plain import build_plain
from qkd_lab.construction.shipped import paper_pool
from qkd_lab.harness.in_memory import InMemoryLink


def test_the_moving_average_starts_from_the_oldest_frame():
    assert moving_average([0.02]) == 0.02
    assert moving_average([0.02] * 5 + [0.05]) == pytest.approx(0.33 * 0.05 + 0.67 * 0.02)
    assert moving_average([0.5] + [0.0] * 5) == pytest.approx(0.5 * 0.67**5)


def test_a_burst_is_three_sigmas_from_the_blocks_mean():
    assert find_bursts([0.02, 0.021] * 24 + [0.08, None]) == {48}
    assert find_bursts([0.02] * 50) == find_bursts([None] * 50) == set()
    assert find_bursts([0.02] * 25 + [0.08] * 25) == set()


@pytest.mark.parametrize(("qber", "rate"), [(0.01, 0.9), (0.02, 0.8), (0.05, 0.7), (0.09, 0.55)])
def test_the_highest_fitting_rate_starts_at_f_1_15(catalog, qber, rate):
    code, _, punctured = choose_rate(catalog, 27_200, qber)
    assert code.rate == pytest.approx(rate)
    assert punctured == math.ceil(32_000 * (1 - rate - 0.85 * 1.15 * binary_entropy(qber)))


def test_the_two_fallbacks(catalog):
    highest, lowest = catalog.pool[-1], catalog.pool[0]
    assert choose_rate(catalog, 27_200, 0.001) == (highest, highest.rows, highest.untainted)
    assert choose_rate(catalog, 27_200, 0.11) == (lowest, lowest.rows, 0)


def test_the_disclosure_rule():
    leak = round(1.15 * 27_200 * binary_entropy(0.02))
    assert disclosure_size(leak, 1, 27_200, 32_000, 0.02) == math.ceil(0.03 * 640)
    assert disclosure_size(leak, 3, 27_200, 32_000, 0.02) == math.ceil(0.09 * 640)


def test_a_failed_frame_enters_the_average_as_one_half():
    run = InMemoryLink(Paper).reconcile(*keys(3 * 27_200, [0.03, 0.5, 0.03]))
    assert run.report["dropped"] == [[27_200, 54_400]]
    first = run.bob.frames[0].qber
    assert run.bob.scheme.expected_qbers[2] == pytest.approx(0.33 * 0.5 + 0.67 * first)


def test_a_decoy_burst_replaces_the_average():
    qbers = [0.02] * 14 + [0.08] + [0.02]
    decoy = WeakDecoy(bits=[4000] * 16, errors=[4000 * qber for qber in qbers])
    run = InMemoryLink(Paper).reconcile(*keys(16 * 27_200, qbers), decoy)
    assert run.bob.scheme.expected_qbers[0] == 0.02  # no history yet
    assert run.bob.scheme.expected_qbers[14] == 0.08
    assert run.report["status"] == "reconciled"


def test_punctured_bits_are_disclosed_before_key_bits(catalog):
    layout = catalog.layout(catalog.pool[3], 27_200, 500)
    sources = layout.sources[layout.blind_order]
    assert sorted(sources[:500]) == list(range(27_200, 27_700))
    assert sorted(sources[500:]) == list(range(27_200))


@pytest.fixture(scope="module")
def short_pool(tmp_path_factory):
    write_archive(path := tmp_path_factory.mktemp("pool") / "pool.npz", list(paper_pool(1024, 16)))
    return Catalog([path])


@pytest.mark.parametrize(("qber", "limit"), [(0.01, 1.6), (0.05, 1.35)])
def test_short_frames_lose_nothing_and_leak_little(short_pool, qber, limit):
    alice, bob = keys(200_000, qber)
    run = InMemoryLink(Paper, short_pool).reconcile(alice, bob)
    assert run.bob_key == alice
    assert run.report["f_ec"] < limit
    assert run.report["round_trips"] < run.report["frames"]


def test_a_lost_short_frame_does_not_spoil_the_next(short_pool):
    alice, bob = (key.to_array() for key in keys(100_000, 0.02))
    bob[870 * 30 : 870 * 31] = 0
    run = InMemoryLink(Paper, short_pool).reconcile(Bits.from_array(alice), Bits.from_array(bob))
    assert run.report["dropped"] == [[870 * 30, 870 * 31]]
    assert run.report["f_ec"] < 1.5


def test_a_pool_says_what_it_lacks(catalog, tmp_path):
    assert [pool_shortfall(catalog, qber) for qber in (0.01, 0.03, 0.1)] == [None] * 3
    write_archive(tmp_path / "one.npz", [build_plain(0.7, 1024, 16, 1)])
    lone = Catalog([tmp_path / "one.npz"])
    assert pool_shortfall(lone, 0.045) is None
    assert "rate near 0.92" in pool_shortfall(lone, 0.01)
    assert "too few checks" in pool_shortfall(lone, 0.09)
