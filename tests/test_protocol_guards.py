"""What each end does with requests and answers that break the rules."""

from contextlib import suppress

import pytest
from conftest import keys
from hypothesis import given, settings
from hypothesis import strategies as st

from common.limits import MAX_BLOCK_BITS, MAX_VERIFICATIONS
from common.pb import link_v1_pb2 as pb
from common.protocol._polyhash import polyhash
from common.protocol.failures import BlockFailedError, LinkError
from common.protocol.leak import leaked_bits
from common.protocol.messages import check_terms, make_terms, parse
from qkd_alice.engine.responder import Responder
from qkd_bob.engine.reconciliation import Verified
from qkd_bob.engine.schemes import Efficient, Paper
from qkd_lab.harness.in_memory import InMemoryLink, run_block
from qkd_lab.harness.wiretap import bits_on_the_wire

ALICE_KEY, BOB_KEY = keys(3000, 0.04)
SHAPE = pb.Shape(block_bits=3000, frame_bits=1500)


def ask(alice, **fields):
    request = pb.Request(**{"step": len(alice.transcript), "shape": SHAPE} | fields)
    return alice.respond(request, request.SerializeToString())


def disclose(*frames):
    return pb.Disclose(frames=[pb.FrameRequest(**frame) for frame in frames])


@pytest.fixture
def alice(catalog):
    responder = Responder(ALICE_KEY, catalog)
    ask(responder, disclose=disclose({"code": catalog.nested["fast"][-1].name, "rows": 3}))
    return responder


@pytest.mark.parametrize(
    ("fields", "complaint"),
    [
        ({"step": 2, "disclose": disclose({"rows": 1})}, "out of order"),
        ({"disclose": disclose({"index": 2, "code": "plain-0.50", "rows": 250})}, "in the block"),
        ({"disclose": disclose({"rows": 1}, {"rows": 1})}, "ascending"),
        ({"disclose": disclose({"rows": 999})}, "too many rows"),
        ({"disclose": disclose({"positions": b"\0\0\1\0"})}, "outside the frame"),
        ({"disclose": disclose({"positions": b"\0\0\0\0\0"})}, "ragged"),
        ({"disclose": disclose({"code": "plain-0.50", "rows": 250})}, "chosen once"),
        ({"disclose": disclose({"rows": 1}, {"index": 1, "code": "x", "rows": 1})}, "unknown code"),
        (
            {"disclose": disclose({"index": 1, "code": "plain-0.90", "rows": 1, "punctured": 64})},
            "too few",
        ),
        (
            {
                "disclose": disclose(
                    {"index": 1, "code": "plain-0.90", "rows": 50, "punctured": 3200}
                )
            },
            "overflows",
        ),
        ({"disclose": disclose()}, "no frame"),
        ({"verify": pb.Verify(dropped_frames=[0, 1])}, "no frame left"),
        ({}, "nothing known"),
    ],
)
def test_a_bad_request_is_refused_and_leaves_no_trace(alice, fields, complaint):
    with pytest.raises(BlockFailedError, match=complaint):
        ask(alice, **fields)
    assert (leaked_bits(alice.leak), len(alice.transcript)) == (48, 1)


def test_many_tiny_frames_cannot_exhaust_alices_memory(catalog):
    shape, first = pb.Shape(block_bits=3000, frame_bits=1), {"code": "plain-0.50", "rows": 250}
    with pytest.raises(BlockFailedError, match="too short for the code"):
        ask(Responder(ALICE_KEY, catalog), shape=shape, disclose=disclose(first))


def test_a_retry_gets_the_same_answer_and_a_changed_one_only_the_history(alice):
    first = ask(alice, disclose=disclose({"rows": 2}))
    assert ask(alice, step=1, disclose=disclose({"rows": 2})) == (first.answer, None)
    changed = ask(alice, step=1, disclose=disclose({"rows": 9}))
    assert pb.Answer.FromString(changed.answer).history.answers[1] == first.answer
    assert leaked_bits(alice.leak) == 80


def test_the_leak_limit_is_never_passed(catalog):
    alice = Responder(ALICE_KEY, catalog, leak_limit=0.2)
    with pytest.raises(BlockFailedError, match="limit of 600 bits"):
        run_block(alice, InMemoryLink(Efficient).begin(BOB_KEY))
    assert 0 < leaked_bits(alice.leak) <= 600


def test_alice_accepts_only_a_verified_outcome_with_her_own_count(alice):
    def finish(**leak):
        outcome = pb.Outcome(shape=SHAPE, leak=pb.Leak(**leak), dropped_leak=pb.Leak())
        alice.check_finish(
            pb.Request(step=len(alice.transcript), finish=pb.Finish(outcome=outcome))
        )

    with pytest.raises(BlockFailedError, match="not those last verified"):
        finish(syndrome=48)
    ask(alice, verify=pb.Verify(hash_key=5))
    with pytest.raises(BlockFailedError, match="count of the leak"):
        finish(syndrome=47, tags=64)
    finish(syndrome=48, tags=64)


def test_block_tags_are_limited_so_that_epsilon_holds(alice):
    for hash_key in range(MAX_VERIFICATIONS):
        ask(alice, verify=pb.Verify(hash_key=hash_key))
    with pytest.raises(BlockFailedError, match="spent"):
        ask(alice, verify=pb.Verify(hash_key=99))
    assert MAX_VERIFICATIONS * (MAX_BLOCK_BITS / 64 + 1) / 2**64 <= 1e-12


def multiply(a, b):
    product = 0
    for bit in reversed(range(64)):
        product = product << 1 ^ (a if b >> bit & 1 else 0)
        product ^= (product >> 64) * (2**64 + 0x1B)
    return product


@given(st.integers(0, 2**64 - 1), st.binary(max_size=70))
def test_the_hash_is_the_polynomial_of_the_security_page(key, data):
    expected = multiply(len(data), key)
    for start in range(0, len(data), 8):
        expected = multiply(expected ^ int.from_bytes(data[start : start + 8], "little"), key)
    assert polyhash(key, data) == polyhash(key, data, portable=True) == expected


def test_the_handshake_names_each_difference(catalog):
    hers, his = make_terms(catalog, "hmac"), make_terms(catalog, "wegman-carter")
    his.settings["code plain-0.70"] = "0123"
    with pytest.raises(LinkError, match=r"authentication \(Alice hmac.*code plain-0.70"):
        check_terms(hers, his)
    his.protocol_version = 2
    with pytest.raises(LinkError, match=r"protocol version \(Alice 1, Bob 2\)"):
        check_terms(hers, his)


small = st.integers(0, 3) | st.integers(0, 2**32 - 1)
frame_requests = st.builds(
    pb.FrameRequest,
    index=small,
    code=st.sampled_from(["", "plain-0.90", "fast-1696-8"]),
    punctured=small,
    rows=small | st.just(50),
    positions=st.lists(small).map(lambda all: b"".join(at.to_bytes(4, "little") for at in all)),
)
requests = st.one_of(
    st.fixed_dictionaries(
        {"disclose": st.builds(pb.Disclose, frames=st.lists(frame_requests, max_size=2))}
    ),
    st.fixed_dictionaries(
        {"verify": st.builds(pb.Verify, dropped_frames=st.lists(small), each_frame=st.booleans())}
    ),
    st.fixed_dictionaries(
        {"step": small, "shape": st.builds(pb.Shape, block_bits=st.just(3000), frame_bits=small)}
    ),
)


@settings(max_examples=300)
@given(st.lists(requests, max_size=8))
def test_whatever_is_asked_alice_counts_what_she_sends(catalog, sequence):
    alice = Responder(ALICE_KEY, catalog)
    for fields in sequence:
        with suppress(BlockFailedError):
            ask(alice, **fields)
    sent = sum(map(bits_on_the_wire, alice.transcript.requests, alice.transcript.answers))
    assert leaked_bits(alice.leak) == sent


@settings(max_examples=200)
@given(
    st.sampled_from([Efficient, Paper]),
    st.booleans(),
    st.integers(0, 5),
    st.integers(0, 40),
    st.integers(0, 3),
    st.binary(max_size=4),
)
def test_a_mangled_message_never_yields_a_wrong_key(
    catalog, profile, to_alice, step, at, cut, junk
):
    alice, bob = Responder(ALICE_KEY, catalog), InMemoryLink(profile, catalog).begin(BOB_KEY)

    def mangled(message, now):
        return message[:at] + junk + message[at + cut :] if now else message

    with suppress(BlockFailedError, LinkError):
        for number in range(2000):
            if isinstance(request := bob.next_request(0), Verified):
                assert request.outcome.dropped_frames or request.corrected == ALICE_KEY
                return
            request = mangled(request, to_alice and number == step)
            answer = alice.respond(parse(pb.Request, request), request).answer
            answer = mangled(answer, not to_alice and number == step)
            bob.work(bob.absorb(parse(pb.Answer, answer), answer, 0))
        pytest.fail("the exchange does not end")
