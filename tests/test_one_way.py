import hashlib

import numpy as np
import pytest
from conftest import keys

import qkd_reconcile as qkd
from common.folding.design import Design
from common.keys.bits import Bits
from common.pb import link_v1_pb2 as pb
from common.pb.library_v1_pb2 import Recording
from common.protocol.failures import BlockFailedError, LinkError
from common.protocol.messages import FEATURES
from qkd_alice.engine.responder import Responder
from qkd_bob.decoder import Workspaces
from qkd_bob.engine.link_engine import LinkEngine
from qkd_bob.engine.one_way.sizing import one_way_request
from qkd_bob.engine.reconciliation import Verified
from qkd_lab.harness.site import amend
from qkd_reconcile.envelope import Kind, unseal


def arrays(bits, qber, seed=0):
    return [key.to_array() for key in keys(bits, qber, seed)]


def opened(message):
    recording = Recording.FromString(unseal(message, Kind.ONE_WAY).body)
    return pb.Request.FromString(recording.request), pb.Answer.FromString(recording.answer)


def resealed(message, request, answer):
    body = Recording(request=request.SerializeToString(), answer=answer.SerializeToString())
    return unseal(message, Kind.ONE_WAY)._replace(body=body.SerializeToString()).seal()


def exchange(alice, bob):
    while not isinstance(request := bob.next_request(0), Verified):
        answer = alice.respond(pb.Request.FromString(request), request).answer
        bob.work(bob.absorb(pb.Answer.FromString(answer), answer, 0))
    alice.check_finish(pb.Request(step=1, finish=pb.Finish(outcome=request.outcome)))
    return request


@pytest.mark.parametrize("bits", [1_360_000, 106_000])
@pytest.mark.parametrize(("qber", "target"), [(0.01, 1.28), (0.02, 1.19), (0.05, 1.15)])
def test_one_message_corrects_a_key_and_every_bit_of_it_is_counted(bits, qber, target):
    hers = arrays(bits, 0)[0]
    errors = np.sort(np.random.default_rng(1).choice(bits, round(bits * qber), replace=False))
    his = hers.copy()
    his[errors] ^= 1
    message = qkd.encode(hers, qber=qber)
    result = qkd.decode(his, message)
    assert np.array_equal(result.key, hers) and np.array_equal(result.errors, errors)
    assert result.f_ec < target
    sent = opened(message)[1].one_way
    assert result.leaked_bits == 8 * sum(map(len, sent.parities)) + 64 * len(sent.tags)


@pytest.mark.parametrize("bits", [1, 7, 150, 1001, 9001, 2**19 + 1])
@pytest.mark.parametrize("qber", [1e-6, 0.03, 0.15])
def test_any_length_and_qber_works(bits, qber):
    hers, his = arrays(bits, qber)
    assert np.array_equal(qkd.decode(his, qkd.encode(hers, qber)).key, hers)


def test_bursts_within_the_stated_qber_are_corrected():
    hers, his = arrays(300_000, 0.01)
    for start in range(0, 300_000, 50_000):
        his[start : start + 500] ^= 1
    assert np.array_equal(qkd.decode(his, qkd.encode(hers, 0.02)).key, hers)


def test_alice_applies_the_ranges_that_bob_drops():
    hers, his = arrays(1_000_000, 0.02)
    his[400_000:430_000] ^= 1
    message = qkd.encode(hers, 0.02)
    bob = qkd.decode(his, message)
    ((start, end),) = bob.dropped
    alice = qkd.apply_dropped(hers, message, [[start, end]])
    for result in (alice, bob):
        assert np.array_equal(result.key, np.delete(hers, slice(start, end)))
        assert result.leaked_bits == 2 * result.dropped_leaked_bits == bob.leaked_bits
    assert alice.qber is alice.f_ec is None
    for ranges in ([(start, end - 1)], [(0, 10**15)], [(end, start)], [start, end], None, "ab"):
        with pytest.raises(qkd.InputError, match="dropped: expected"):
            qkd.apply_dropped(hers, message, ranges)
    with pytest.raises(qkd.InputError, match="made from"):
        qkd.apply_dropped(his, message, [])


def test_a_frame_with_a_wrong_tag_is_dropped():
    hers, his = arrays(20_000, 0.02)
    message = qkd.encode(hers, 0.02)
    request, answer = opened(message)
    assert answer.one_way.hash_key != opened(qkd.encode(hers, 0.02))[1].one_way.hash_key
    answer.one_way.tags[0] ^= 1
    result = qkd.decode(his, resealed(message, request, answer))
    assert (len(result.key), result.dropped, result.leaked_bits) == (0, [(0, 20_000)], 0)
    assert "sized for a QBER of 2.00%" in result.detail


def test_bad_arguments_and_messages_are_refused():
    hers, his = arrays(20_000, 0.02)
    for qber in (0, -0.1, 0.5, 2, np.nan, "2%", None):
        with pytest.raises(qkd.InputError, match="qber: expected"):
            qkd.encode(hers, qber)
    message = qkd.encode(hers, 0.02)
    with pytest.raises(qkd.InputError, match="20,000 bits, not 19,999"):
        qkd.decode(his[1:], message)
    for bad in (message[:-1], b"", qkd.Bob(his).request()):
        with pytest.raises(qkd.MessageError):
            qkd.decode(his, bad)
    for spoil in (
        lambda request, _: setattr(request.one_way.design, "columns", 2**31),
        lambda request, _: setattr(request.one_way.design, "rows", 0),
        lambda request, _: setattr(request.one_way, "qber", np.nan),
        lambda request, _: setattr(request.shape, "frame_bits", 0),
        lambda _, answer: answer.one_way.ClearField("tags"),
        lambda request, _: request.one_way.ClearField("design"),
    ):
        spoil(*(parts := opened(message)))
        with pytest.raises(qkd.MessageError, match="malformed"):
            qkd.decode(his, resealed(message, *parts))


def test_the_parities_of_a_stored_message_never_change(catalog):
    design = Design(64, 313, 60, twos=50, middles=50, middle_degree=8, heavies=40, heavy_degree=22)
    shape = {"block_bits": 20_000, "frame_bits": 20_000}
    request = pb.Request(shape=shape, one_way={"design": design._asdict()})
    key = Bits(hashlib.shake_128(b"key").digest(2500), 20_000)
    answer = Responder(key, catalog).respond(request, b"", noise=b"hash key").answer
    assert hashlib.sha256(answer).hexdigest()[:16] == "0d223dbe44bbdf6b"


def test_alice_says_nothing_after_her_message_and_keeps_her_limit(catalog):
    key, request = keys(20_000, 0)[0], one_way_request(20_000, 0.02)
    with pytest.raises(BlockFailedError, match="limit"):
        Responder(key, catalog, leak_limit=0.1).respond(request, b"first")
    alice = Responder(key, catalog)
    alice.respond(request, b"first")
    for more in ({"one_way": request.one_way}, {"verify": {"hash_key": 1}}):
        with pytest.raises(BlockFailedError, match="one-way"):
            alice.respond(pb.Request(step=1, **more), b"second")


def test_what_bob_says_does_not_depend_on_where_the_errors_are(catalog):
    said = []
    for seed in (1, 2):
        link, said_now = LinkEngine(catalog, Workspaces(), "one-way"), []
        for errors in (2000, 2100):
            hers = keys(100_000, 0, seed)[0]
            his = hers.to_array()
            his[np.random.default_rng(seed).choice(len(his), errors, replace=False)] ^= 1
            bob = link.begin(Bits.from_array(his), None, 0, FEATURES)
            said_now += [exchange(Responder(hers, catalog), bob).outcome, *bob.transcript.requests]
        said.append(said_now)
    assert said[0] == said[1]


def test_a_link_follows_its_qber(catalog):
    link, drops, leaks = LinkEngine(catalog, Workspaces(), "one-way"), [], []
    for seed, qber in enumerate([0.02] * 3 + [0.03] * 3):
        hers, his = keys(400_000, qber, seed)
        outcome, _ = exchange(Responder(hers, catalog), link.begin(his, None, 0, FEATURES))
        drops.append(bool(outcome.dropped_frames))
        leaks.append(outcome.leak.syndrome / 400_000)
    assert drops == [False, False, False, True, False, False]
    assert leaks[2] < 1.19 * 0.1414 and leaks[5] < 1.19 * 0.1944


def test_a_block_resumes_with_the_message_that_it_had(catalog):
    hers, his = keys(50_000, 0.02)
    alice = Responder(hers, catalog)
    for profile, prior in (("one-way", 0.02), ("one-way", 0.04), ("efficient", 0.02)):
        link = LinkEngine(catalog, Workspaces(), profile, prior_qber=prior)
        outcome, corrected = exchange(alice, link.begin(his, None, 0, FEATURES))
        assert (corrected, outcome.profile, len(alice.transcript)) == (hers, "one-way", 1)


def test_an_older_alice_is_never_asked_in_rounds_instead(catalog):
    with pytest.raises(LinkError, match="one-way"):
        LinkEngine(catalog, Workspaces(), "one-way").begin(keys(100, 0)[0], None, 0, ["fold"])


@pytest.mark.parametrize("prior", [{}, {"prior_qber": 0.03}])
def test_the_daemons_reconcile_with_one_message(site, prior):
    amend(site.configs[-1], {"profile": "one-way"} | prior)
    site.start()
    for seed in range(2):
        pair = keys(400_000, 0.02, seed)
        site.drop(f"block-{seed}", pair)
        hers, his = site.reports(f"block-{seed}")
        assert site.output(f"block-{seed}.key") == [pair[0].data] * 2
        assert (his["profile"], his["round_trips"]) == ("one-way", 2)
        assert hers["leaked_bits"] == his["leaked_bits"]
        assert seed or his["estimated_qber"] == prior.get("prior_qber", 0.05)
    assert his["f_ec"] < 1.19
