import re

import numpy as np
import pytest

from common.keys.bits import Bits
from qkd_lab.harness.mismatch import likely_cause


def pair(count, qber=0.03, ones=0.5):
    draws = np.random.default_rng(count).random((2, count))
    alice = (draws[0] < ones).astype(np.uint8)
    return alice, alice ^ (draws[1] < qber)


def cause(alice, bob, *span):
    return likely_cause(Bits.from_array(alice), Bits.from_array(bob), *span)


@pytest.mark.parametrize("count", [2048, 200_000])
@pytest.mark.parametrize("ones", [0.5, 0.8])
@pytest.mark.parametrize(
    ("spoil", "expected"),
    [
        (lambda bits: 1 - bits, "inverted: 9[67]"),
        (lambda bits: bits.reshape(-1, 8)[:, ::-1].ravel(), "bit order: .*packed-lsb"),
        (lambda bits: 1 - bits.reshape(-1, 8)[:, ::-1].ravel(), "bit order, and one is inverted"),
        (lambda bits: bits.reshape(-1, 4, 8)[:, ::-1].ravel(), "bytes of each 32-bit word"),
        (lambda bits: bits[::-1], "backwards"),
        (lambda bits: bits ^ (np.arange(len(bits)) % 5 == 0), r"too noisy: 2[12]\.\d%"),
        (lambda bits: np.random.default_rng(1).permutation(bits), "unrelated"),
        (lambda bits: bits[:-8], "cut short"),
        (np.zeros_like, "unrelated"),
    ],
)
def test_the_cause_is_named(spoil, expected, ones, count):
    alice, bob = pair(count, ones=ones)
    assert re.search(expected, cause(alice, spoil(bob)))


@pytest.mark.parametrize("position", [0, 777, 150_000])
@pytest.mark.parametrize("lost", [1, 8, 5000])
@pytest.mark.parametrize("qber", [0, 0.08])
def test_a_slip_is_located(position, lost, qber):
    alice, bob = pair(200_000, qber)
    slipped = np.delete(bob, slice(position, position + lost))
    for text, side in ((cause(alice, slipped), "Alice"), (cause(slipped, alice), "Bob")):
        found = re.search(rf"shifted by {lost} bits? from position (\d+).*{side}'s", text)
        assert int(found[1]) == pytest.approx(position, abs=30)


def test_only_the_given_range_is_judged():
    alice, bob = pair(200_000)
    bob[100_032:120_000] ^= 1
    assert "inverted" in cause(alice, bob, 100_032, 120_000)


@pytest.mark.parametrize("count", [0, 1, 9])
def test_tiny_keys_get_no_verdict(count):
    assert "too few" in cause(*pair(count, 0.5))
