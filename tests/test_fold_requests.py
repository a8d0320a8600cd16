"""What Alice accepts of a folding request, what she counts, and that its meaning never changes."""

import hashlib

import numpy as np
import pytest
from conftest import keys
from hypothesis import given, settings
from hypothesis import strategies as st

from common.folding._key import FoldedKey
from common.folding._questions import Precedent, Questions
from common.folding._words import STRETCH_BITS
from common.keys.bits import Bits
from common.pb import fold_v1_pb2 as fold
from common.pb import link_v1_pb2 as pb
from common.protocol.failures import BlockFailedError
from common.protocol.leak import leaked_bits
from common.protocol.ledger import Ledger
from common.protocol.shape import Shape
from qkd_alice.engine.responder import Responder
from qkd_lab.harness.wiretap import bits_on_the_wire

BITS = 2 * STRETCH_BITS + 5000
KEY = Bits.from_packed(hashlib.shake_128(b"key").digest(BITS // 8 + 1), BITS)
DESIGN = {
    "lift": 16,
    "columns": 40,
    "rows": 12,
    "twos": 8,
    "middles": 4,
    "middle_degree": 5,
    "heavies": 4,
    "heavy_degree": 9,
}


def cut(depth, picks=(0,), seed=0):
    return fold.Cut(depth=depth, picks=picks, seed=seed)


def encoding(frames=1, **changes):
    return fold.Encoding(frames=frames, design=fold.Design(**DESIGN | changes))


def ask(alice, *selections, refinements=(), frame_bits=STRETCH_BITS):
    request = pb.Request(
        step=len(alice.transcript),
        shape=pb.Shape(block_bits=BITS, frame_bits=frame_bits),
        fold=fold.Fold(selections=selections, refinements=refinements),
    )
    return pb.Answer.FromString(alice.respond(request, request.SerializeToString()).answer).folded


TOP = {"cuts": [cut(8)]}


@pytest.mark.parametrize(
    "selections",
    [
        [],
        [fold.Selection(**TOP)] * 33,
        [fold.Selection(cuts=[cut(1)] * 4)],
        [fold.Selection(cuts=[cut(2**31)])],
        [fold.Selection(cuts=[cut(3, [])])],
        [fold.Selection(cuts=[cut(3, [8])])],
        [fold.Selection(cuts=[cut(1, [0] * 100)])],
        [fold.Selection(cuts=[cut(3, [1, 2]), cut(1)])],
        [fold.Selection(**TOP, left_out=b"\0\0")],
        [fold.Selection(**TOP, bitmap=b"\xff" * 23)],
        [fold.Selection(**TOP, gaps=b"\xc0\x01")],
        [fold.Selection(**TOP, gaps=b"\x81")],
        [fold.Selection(**TOP, gaps=b"\x80" * 12 + b"\x01")],
        [fold.Selection(**TOP, rest=True)],
        [fold.Selection(**TOP, children=fold.Children())],
        [fold.Selection(**TOP), fold.Selection(cuts=[cut(7)], rest=True)],
        [fold.Selection(encoding=encoding())],
        [fold.Selection(**TOP, encoding=encoding(frames=0))],
        [fold.Selection(**TOP, encoding=encoding(frames=2**31))],
        [fold.Selection(**TOP, encoding=encoding(frames=30))],
        [fold.Selection(**TOP, encoding=encoding(lift=0))],
        [fold.Selection(**TOP, encoding=encoding(columns=2**31))],
        [fold.Selection(**TOP, encoding=encoding(rows=2**31))],
        [fold.Selection(**TOP, encoding=encoding(twos=12))],
        [fold.Selection(**TOP, encoding=encoding(heavies=41))],
        [fold.Selection(**TOP, encoding=encoding(heavy_degree=13))],
        [fold.Selection(**TOP, encoding=encoding(middle_degree=0))],
    ],
)
def test_a_bad_selection_is_refused_and_leaks_nothing(catalog, selections):
    alice = Responder(KEY, catalog)
    with pytest.raises(BlockFailedError) as refusal:
        ask(alice, *selections)
    assert (refusal.value.failure, leaked_bits(alice.leak)) == ("bad_request", 0)


@pytest.mark.parametrize(
    "refinement",
    [
        fold.Refinement(frame=1, rows=1),
        fold.Refinement(rows=13),
        fold.Refinement(positions=b"\0\0\0"),
        fold.Refinement(positions=(640).to_bytes(4, "little")),
        fold.Refinement(),
    ],
)
def test_a_bad_refinement_is_refused_and_leaks_nothing(catalog, refinement):
    alice = Responder(KEY, catalog)
    ask(alice, fold.Selection(**TOP, encoding=encoding()))
    with pytest.raises(BlockFailedError):
        ask(alice, refinements=[refinement])
    assert leaked_bits(alice.leak) == 12 * 16


@pytest.mark.parametrize(
    "children",
    [
        fold.Children(),
        fold.Children(of_ones=bytes(25)),
        fold.Children(of_ones=bytes(24), of_zeros=b"\xc0\x01"),
    ],
)
def test_children_that_do_not_fit_their_parent_are_refused(catalog, children):
    alice = Responder(KEY, catalog)
    (leak,) = ask(alice, fold.Selection(**TOP, bitmap=b"\xff" * 24)).sizes
    with pytest.raises(BlockFailedError, match=r"do not fit|outside"):
        ask(alice, fold.Selection(cuts=[cut(7)], children=children))
    assert leaked_bits(alice.leak) == leak


@settings(max_examples=300)
@given(st.lists(st.tuples(st.integers(0, 200), st.integers(0, 255)), min_size=1, max_size=4))
def test_a_damaged_request_is_refused_or_answered_as_counted(damage):
    asked = [
        fold.Selection(cuts=[cut(2, [1]), cut(5, [0, 4], seed=9)], gaps=bytes(range(9))),
        fold.Selection(**TOP, left_out=b"\x01", bitmap=bytes(range(24))),
        fold.Selection(**TOP, rest=True, encoding=encoding()),
    ]
    message = bytearray(fold.Fold(selections=asked).SerializeToString())
    for place, value in damage:
        message[place % len(message)] = value
    try:
        questions = Questions(bytes(message), Precedent(BITS))
    except ValueError:
        return
    assert questions.fit(FoldedKey(KEY).answer(questions))
    assert sum(questions.sizes) == questions.syndrome + questions.disclosed


def test_folding_needs_stretches_and_obeys_the_leak_limit(catalog):
    with pytest.raises(BlockFailedError, match="stretches"):
        ask(Responder(KEY, catalog), fold.Selection(**TOP), frame_bits=8000)
    with pytest.raises(BlockFailedError, match="limit"):
        ask(Responder(KEY, catalog, leak_limit=0.5), fold.Selection())


cuts = st.integers(0, 6).flatmap(
    lambda depth: st.builds(
        cut, st.just(depth), st.tuples(st.integers(0, 2**depth - 1)), st.sampled_from([0, 0, 5])
    )
)
selections = st.builds(
    fold.Selection,
    cuts=st.lists(cuts, max_size=3),
    left_out=st.sampled_from([b"", b"\x01", b"\x02", b"\x05"]),
    gaps=st.none() | st.binary(max_size=30).map(lambda gaps: bytes(gap % 7 for gap in gaps)),
    encoding=st.none() | st.just(encoding()),
)


@settings(max_examples=60)
@given(st.lists(selections, min_size=1, max_size=3))
def test_every_bit_is_counted_and_none_charged_to_a_dropped_stretch_knows_another(catalog, asked):
    alice = Responder(KEY, catalog)
    try:
        answer = ask(alice, *asked)
    except BlockFailedError:
        assert leaked_bits(alice.leak) == 0
        return
    transcript = alice.transcript
    assert bits_on_the_wire(transcript.requests[0], transcript.answers[0]) == leaked_bits(
        alice.leak
    )

    ledger = Ledger(Shape(BITS, STRETCH_BITS), catalog)
    ledger.record_fold(fold.Fold(selections=asked))
    ledger.record_verification(pb.Verify(dropped_frames=[1]))
    # Mark the answer's bits that ever change while the dropped stretch stays the same.
    changing = [0] * len(answer.parts)
    for seed in range(12):
        other = keys(BITS, 0, seed)[0].to_array()
        other[STRETCH_BITS : 2 * STRETCH_BITS] = KEY.to_array(STRETCH_BITS, 2 * STRETCH_BITS)
        parts = ask(Responder(Bits.from_array(other), catalog), *asked).parts
        pairs = zip(changing, parts, answer.parts, strict=True)
        changing = [seen | int.from_bytes(a) ^ int.from_bytes(b) for seen, a, b in pairs]
    assert sum(seen.bit_count() for seen in changing) <= leaked_bits(ledger.outcome([1]).leak) - 64


def test_answers_never_change(catalog):
    """The shuffle, the rotations and the grown codes are all part of the wire protocol."""
    alice = Responder(KEY, catalog)
    first = ask(
        alice,
        fold.Selection(cuts=[cut(7, [1, 2])], left_out=b"\x02"),
        fold.Selection(cuts=[cut(2, [1]), cut(5, [0, 4], seed=9)], gaps=bytes(range(20))),
        fold.Selection(cuts=[cut(5, seed=3)], left_out=b"\x01", encoding=encoding(frames=3)),
    )
    positions = np.array([0, 17, 500], "<u4").tobytes()
    second = ask(alice, refinements=[fold.Refinement(frame=2, rows=5, positions=positions)])
    assert [*first.sizes, *second.sizes] == [336, 40, 576, 80, 3]
    digest = hashlib.sha256(b"".join([*first.parts, *second.parts])).hexdigest()
    assert digest[:16] == "c90ccfc07551d494"
