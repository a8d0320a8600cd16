"""The operations on bit vectors, beside NumPy. .ci/check-neon compares their kernels."""

import numpy as np
import pytest

from common.folding import _words
from common.folding._selection import Selection
from common.folding.matrix import MatrixShape
from common.pb import fold_v1_pb2 as pb


def bits_of(words):
    return np.unpackbits(np.frombuffer(words, np.uint8), bitorder="little").view(bool)


def random_words(dice, count, density=0.5):
    return np.packbits(dice.random(64 * count) < density, bitorder="little").view(np.uint64)


@pytest.mark.parametrize("density", [0, 0.02, 0.5, 0.98, 1])
@pytest.mark.parametrize("period", [1, 5, 60])
def test_bits_under_a_mask_are_packed_and_put_back(density, period):
    dice = np.random.default_rng(period)
    vector, mask = random_words(dice, 60), random_words(dice, period, density)
    whole_mask = np.tile(mask, 60 // period)
    packed = _words.extract(vector, mask)
    assert packed == np.packbits(bits_of(vector)[bits_of(whole_mask)], bitorder="little").tobytes()
    assert np.array_equal(_words.deposit(packed, mask, 60), vector & whole_mask)


@pytest.mark.parametrize("density", [0, 0.001, 0.1, 1])
def test_a_mask_survives_its_list_of_gaps(density):
    mask = random_words(np.random.default_rng(1), 512, density)
    mask[-100:] = 0
    shape, all_set = MatrixShape(64 * 512), b"\xff" * 8 * 512
    selection = Selection(pb.Selection(gaps=_words.to_gaps(mask)), shape, None)
    assert np.array_equal(selection.put_back(all_set), mask)
    rest = Selection(pb.Selection(rest=True), shape, selection)
    assert np.array_equal(rest.put_back(all_set), ~mask)


def test_counts_and_values_follow_the_stretch_of_each_word():
    mask = random_words(np.random.default_rng(2), 21)
    stretch_of_one = np.flatnonzero(bits_of(mask)) // 64 % 3
    values = np.array([5, 0, 63], np.int8)
    assert np.array_equal(_words.ones_by_stretch(mask, 3), np.bincount(stretch_of_one))
    assert np.array_equal(_words.repeat_by_stretch(mask, values), values[stretch_of_one])


@pytest.mark.parametrize("size", [1, 33, 2047, 2048, 2049, 9000])
def test_laying_out_only_moves_bits(size):
    key = np.random.default_rng(size).bytes(size)
    matrix = _words.lay_out(key)
    assert _words.ones(matrix) == bits_of(key).sum()
    assert _words.read_back(matrix, size) == key


@pytest.mark.parametrize("seed", [0, 9])
def test_syndromes_locate_a_lone_error(seed):
    for place in np.random.default_rng(seed).integers(0, 64 * 61, 50):
        vector = np.zeros(61, np.uint64)
        vector[place // 64] = 1 << int(place % 64)
        odd, planes = _words.fold(vector, 3, [0], seed), _words.fold(vector, 3, [1, 2, 4], seed)
        _words.flip_located(vector, 3, seed, odd, planes)
        assert not vector.any()


@pytest.mark.parametrize("depth", [3, 5, 9])
def test_many_picks_at_once_are_the_same_as_one_by_one(depth):
    dice = np.random.default_rng(depth)
    vector, picks = random_words(dice, 1001), [0, *dice.integers(0, 2**depth, 9).tolist()]
    singly = np.concatenate([_words.fold(vector, depth, [pick], 4) for pick in picks])
    assert np.array_equal(_words.fold(vector, depth, picks, 4), singly)
