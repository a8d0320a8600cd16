"""What Alice's answers mean, beside NumPy. .ci/check-neon compares the kernels behind them."""

import numpy as np
import pytest
from conftest import keys

from common.folding._key import FoldedKey
from common.folding._questions import Precedent, Questions
from common.folding._words import STRETCH_BITS, distance
from common.keys.bits import Bits
from common.pb import fold_v1_pb2 as pb

KEY = keys(3 * STRETCH_BITS, 0)[0]


def answers(*requests, key=KEY):
    """Give the parts of the last answer, as bits."""
    folded, precedent = FoldedKey(key), Precedent(key.length)
    for selections in requests:
        questions = Questions(pb.Fold(selections=selections).SerializeToString(), precedent)
        parts, precedent = folded.answer(questions), questions.after
    return [
        np.unpackbits(np.frombuffer(part, np.uint8), count=size, bitorder="little").view(bool)
        for part, size in zip(parts, questions.sizes, strict=True)
    ]


def selection(depth, picks=(0,), seed=0, **mask):
    return pb.Selection(cuts=[pb.Cut(depth=depth, picks=picks, seed=seed)], **mask)


def packed(bits):
    return np.packbits(bits, bitorder="little").tobytes()


def gaps_of(mask):
    gaps = (np.diff(np.flatnonzero(mask), prepend=-1) - 1).tolist()
    return b"".join(bytes([gap & 127 | 128, gap >> 7] if gap > 127 else [gap]) for gap in gaps)


MATRIX = answers([pb.Selection()])[0]


@pytest.mark.parametrize("bits", [8, 264, 16_376, 16_384, 16_392, 72_000])
def test_laying_out_only_moves_bits(bits):
    key = keys(bits, 0)[0]
    assert answers([pb.Selection()], key=key)[0].sum() == key.to_array().sum()


@pytest.mark.parametrize("pick", [0, 1, 6])
def test_a_pick_gives_the_xor_of_its_pieces(pick):
    pieces = MATRIX.reshape(8, -1)[np.arange(8) & pick == pick]
    assert np.array_equal(answers([selection(3, [pick])])[0], np.bitwise_xor.reduce(pieces))


@pytest.mark.parametrize("depth", [3, 5, 9])
def test_many_picks_at_once_are_the_same_as_one_by_one(depth):
    picks = [0, *np.random.default_rng(depth).integers(0, 2**depth, 6).tolist()]
    singly = answers([selection(depth, [pick], seed=4) for pick in picks])
    assert np.array_equal(answers([selection(depth, picks, seed=4)])[0], np.concatenate(singly))


@pytest.mark.parametrize("density", [0, 0.001, 0.1, 0.5, 1])
def test_every_form_of_a_mask_selects_the_same_bits(density):
    mask = np.random.default_rng(1).random(len(MATRIX)) < density
    mask[-6400:] = False
    asked = [pb.Selection(bitmap=packed(mask)), pb.Selection(gaps=gaps_of(mask))]
    by_bitmap, by_gaps, rest = answers([*asked, pb.Selection(rest=True)])
    assert np.array_equal(by_bitmap, MATRIX[mask])
    assert np.array_equal(by_gaps, MATRIX[mask])
    assert np.array_equal(rest, MATRIX[~mask])


def test_a_mask_may_be_sent_as_the_children_of_the_last():
    dice = np.random.default_rng(2)
    mask = dice.random(len(MATRIX) // 4) < 0.3
    requests = [[selection(2, bitmap=packed(mask))]]
    for depth in (1, 0):
        second = dice.random(len(mask)) < np.where(mask, 0.5, 0.02)
        children = pb.Children(of_ones=packed(second[mask]), of_zeros=gaps_of(second & ~mask))
        requests.append([selection(depth, children=children)])
        mask = np.concatenate([mask ^ second, second])
    assert np.array_equal(answers(*requests)[0], MATRIX[mask])
    with pytest.raises(ValueError, match="parent"):
        answers(requests[0], [selection(5)], requests[1])


def test_stretches_that_are_left_out_take_no_part():
    changed = KEY.to_array()
    changed[STRETCH_BITS : STRETCH_BITS + 99] ^= 1
    asked = [
        selection(4, left_out=b"\x02"),
        selection(4, seed=7, left_out=b"\x02"),
        selection(4, seed=7),
    ]
    pairs = zip(answers(asked), answers(asked, key=Bits.from_array(changed)), strict=True)
    assert [np.array_equal(*pair) for pair in pairs] == [True, True, False]


@pytest.mark.parametrize("size", [0, 1, 4096, 4097, 10_001])
def test_the_distance_counts_differing_bits(size):
    first, second = (np.random.default_rng(seed).bytes(size) for seed in (1, 2))
    assert distance(first, second) == (int.from_bytes(first) ^ int.from_bytes(second)).bit_count()
