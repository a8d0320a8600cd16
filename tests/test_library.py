import subprocess
import sys

import numpy as np
import pytest
from conftest import keys

import qkd_reconcile as qkd
from common.pb import link_v1_pb2 as pb
from common.pb.library_v1_pb2 import Round
from qkd_reconcile.envelope import Kind, unseal


def arrays(bits, qber, seed=0):
    return [key.to_array() for key in keys(bits, qber, seed)]


def finish(alice, bob):
    while (request := bob.request()) is not None:
        bob.receive(alice.answer(request))


def kept(bits, dropped):
    return np.delete(bits, [i for start, end in dropped for i in range(start, end)])


@pytest.mark.parametrize("profile", ["efficient", "fast", "paper"])
def test_the_result_holds_alices_key_and_bobs_errors(profile):
    hers, his = arrays(100_003, 0.03)
    before = his.copy()
    result = qkd.reconcile(hers, his, profile=profile)
    assert np.array_equal(result.key, hers)
    assert np.array_equal(result.errors, np.flatnonzero(hers != his))
    assert result.dropped == []
    assert 1 < result.f_ec < 1.5
    assert np.array_equal(his, before)


def test_a_standard_block_leaks_little_from_a_cold_start():
    assert qkd.reconcile(*arrays(1_360_000, 0.02)).f_ec < 1.07


@pytest.mark.parametrize("bits", [1, 2, 7, 8, 9, 63, 65, 1000, 4097])
def test_any_length_works(bits):
    hers, his = arrays(bits, 0)
    his[bits // 2] ^= 1
    result = qkd.reconcile(hers, his)
    assert np.array_equal(result.key, hers)
    assert result.errors.tolist() == [bits // 2]


def test_both_sides_leave_out_a_stretch_of_noise():
    hers, his = arrays(400_000, 0.02)
    his[150_000:260_000] = arrays(110_000, 0, seed=1)[0]
    alice, bob = qkd.Alice(hers), qkd.Bob(his)
    finish(alice, bob)
    assert alice.done
    assert alice.result.dropped == bob.result.dropped != []
    assert alice.result.leaked_bits == bob.result.leaked_bits
    for side in (alice, bob):
        assert np.array_equal(side.result.key, kept(hers, bob.result.dropped))
    wrong = kept(np.where(hers != his, np.arange(len(hers)), -1), bob.result.dropped)
    assert np.array_equal(bob.result.errors, wrong[wrong >= 0])


@pytest.mark.parametrize(
    "bits",
    [
        "10110",
        "101 10\n",
        [1, 0, 1, 1, 0],
        (True, False, True, True, False),
        np.array([1.0, 0, 1, 1, 0]),
        np.array([[1], [0], [1], [1], [0]]),
        np.array([1, 0, 1, 1, 0], object),
        np.array([0, 1, 1, 0, 1], ">i8")[::-1],
    ],
)
def test_bits_go_in_as_people_hold_them(bits):
    assert qkd.reconcile(bits, bits).key.tolist() == [1, 0, 1, 1, 0]


@pytest.mark.parametrize(
    "bits",
    [
        *("", [], "10201", "10é", b"\x01\x00", None, 101, {0, 1}, ["0", "1"], [[0, 1], [1]]),
        *([0, 2], [0, -1], [0, 256], [0, 0.5], [0, np.nan], [0, None], [0, 1j], [0, 2**70]),
        np.zeros((2, 2)),
        np.ma.array([0, 1], mask=[0, 1]),
        np.broadcast_to(np.uint8(0), 2**27 + 1),
        range(10**12),
    ],
)
def test_other_input_is_told_what_was_expected(bits):
    with pytest.raises(ValueError, match="Alice's bits: expected"):
        qkd.Alice(bits)


def test_unknown_profiles_and_unequal_lengths_are_named():
    with pytest.raises(qkd.InputError, match=r"expected one of .*efficient"):
        qkd.reconcile("1", "1", profile="best")
    with pytest.raises(qkd.InputError, match="Alice has 2 bits and Bob 3"):
        qkd.reconcile("10", "101")
    alice = qkd.Alice("10")
    with pytest.raises(qkd.ReconciliationError, match="Alice has 2 bits and Bob has 3"):
        alice.answer(qkd.Bob("101").request())
    with pytest.raises(qkd.ReconciliationError, match="has failed"):
        _ = alice.result


def test_changing_an_array_later_does_not_reach_the_key():
    hers, his = arrays(5000, 0.02)
    original = hers.copy()
    alice, bob = qkd.Alice(hers), qkd.Bob(his)
    hers[:] = his[:] = 0
    finish(alice, bob)
    assert np.array_equal(alice.result.key, original)
    assert np.array_equal(bob.result.key, original)


def test_no_repr_depends_on_the_key():
    shown = set()
    for bits in ("10110010", "01001101"):
        alice, bob = qkd.Alice(bits), qkd.Bob(bits)
        finish(alice, bob)
        shown.add(repr([alice, bob, alice.result, bob.result]))
    assert len(shown) == 1


def test_a_bad_message_is_refused_and_the_exchange_goes_on():
    hers, his = arrays(20_000, 0.03)
    alice, bob = qkd.Alice(hers), qkd.Bob(his)
    foreign = qkd.Bob(his).request()
    requests, answers = [], []

    def refuses(take, message, earlier):
        flipped = bytearray(message)
        flipped[len(message) // 2] ^= 4
        for bad in (flipped, message[:-1], message + b"\0", b"", message.hex(), None, *earlier):
            with pytest.raises(qkd.MessageError):
                take(bad)

    while (request := bob.request()) is not None:
        with pytest.raises(qkd.ReconciliationError, match="no result yet"):
            _ = bob.result
        refuses(alice.answer, request, [*requests[:-1], *answers])
        answer = alice.answer(request)
        assert alice.answer(bob.request()) == answer
        with pytest.raises(qkd.MessageError, match="another exchange"):
            alice.answer(foreign)
        refuses(bob.receive, answer, [*answers, request])
        bob.receive(answer)
        with pytest.raises(qkd.MessageError, match="repeated"):
            bob.receive(answer)
        requests.append(request)
        answers.append(answer)

    assert np.array_equal(bob.result.key, hers)
    assert alice.result.leaked_bits == bob.result.leaked_bits
    with pytest.raises(qkd.MessageError, match="out of order"):
        qkd.Alice(hers).answer(requests[1])


def test_alice_releases_nothing_if_bob_counts_less():
    hers, his = arrays(5000, 0.02)
    alice, bob = qkd.Alice(hers), qkd.Bob(his)
    while True:
        envelope = unseal(bob.request(), Kind.REQUEST)
        request = pb.Request.FromString(Round.FromString(envelope.body).messages[0])
        if request.HasField("finish"):
            break
        bob.receive(alice.answer(bob.request()))
    request.finish.outcome.leak.tags -= 1
    body = Round(messages=[request.SerializeToString()]).SerializeToString()
    with pytest.raises(qkd.ReconciliationError, match="count") as caught:
        alice.answer(envelope._replace(body=body).seal())
    assert caught.value.leaked_bits > 500
    assert not alice.done


@pytest.mark.parametrize("rates", [0.02, [0.02], [0.1, 0.6], [0.1, -0.1], [0.1, np.nan], "ab"])
def test_error_rates_are_checked(rates):
    with pytest.raises(qkd.InputError, match="error_rates: expected one number"):
        qkd.Bob("10", error_rates=rates)


def test_error_rates_that_follow_bobs_bits_are_refused():
    _, his = arrays(50_000, 0.02)
    random = np.random.default_rng(1)
    noise, place = random.uniform(0.01, 0.03, len(his)), np.arange(len(his))
    by_basis = np.where(random.random(len(his)) < 0.5, 0.01, 0.04)
    for harmless in (noise, by_basis, np.full(len(his), 0.02)):
        qkd.Bob(his, error_rates=harmless)
    for telling in (
        np.where(his, 0.0201, 0.02),
        noise + 0.005 * his,
        np.where(his, 0.02, by_basis),
        np.where((his == 1) & (place < 300), 0.1, 0.02),
    ):
        with pytest.raises(qkd.InputError, match="independent of Bob's bits"):
            qkd.Bob(his, error_rates=telling)


@pytest.mark.parametrize("profile", ["efficient", "one-way"])
@pytest.mark.parametrize("levels", [(0.005, 0.06), (0, 0.01, 0.01, 0.01, 0.3)])
def test_error_rates_lower_the_leak(levels, profile):
    random = np.random.default_rng(1)
    hers, rates = arrays(200_000, 0)[0], random.choice(levels, 200_000)
    his = hers ^ (random.random(len(hers)) < rates)
    alice, bob = qkd.Alice(hers), qkd.Bob(his, profile, error_rates=rates)
    finish(alice, bob)
    assert np.array_equal(alice.result.key, hers) and np.array_equal(bob.result.key, hers)
    assert np.array_equal(bob.result.errors, np.flatnonzero(hers != his))
    assert alice.result.leaked_bits == bob.result.leaked_bits
    assert bob.result.f_ec < {"efficient": 1, "one-way": 1.07}[profile]


def test_wrong_error_rates_never_give_a_wrong_key():
    hers, his = arrays(200_000, 0.01)
    rates = np.resize([0.001, 0.001, 0.08, 0.08], len(hers))
    his[100_000::4] ^= 1
    alice, bob = qkd.Alice(hers), qkd.Bob(his, error_rates=rates)
    finish(alice, bob)
    assert alice.result.dropped == bob.result.dropped != []
    for side in (alice, bob):
        assert np.array_equal(side.result.key, kept(hers, bob.result.dropped))
    with pytest.raises(qkd.ReconciliationError, match="Alice has 9 bits"):
        qkd.Alice(hers[:9]).answer(qkd.Bob(his, error_rates=rates).request())


def test_read_key_gives_the_file_readers(tmp_path):
    (tmp_path / "key.txt").write_text("1\n0\n1\n")
    (tmp_path / "key.dat").write_bytes(b"\x03")
    assert qkd.read_key(str(tmp_path / "key.txt")).tolist() == [1, 0, 1]
    assert qkd.read_key(tmp_path / "key.dat", "packed-lsb").tolist() == [1, 1, 0, 0, 0, 0, 0, 0]
    with pytest.raises(qkd.InputError, match="the argument `format`"):
        qkd.read_key(tmp_path / "key.dat")
    for name in ("absent.bin", "absent"):
        with pytest.raises(qkd.InputError, match=f"{name}: .*No such file"):
            qkd.read_key(tmp_path / name)
    with pytest.raises(qkd.InputError, match="not a folder"):
        qkd.read_key(tmp_path)


def test_the_library_loads_no_grpc_and_leaves_no_trace(tmp_path):
    script = """
import os, sys
os.environ.pop("OPENBLAS_NUM_THREADS", None)
before = dict(os.environ)
import qkd_reconcile
qkd_reconcile.reconcile("1010", "1011")
assert not [name for name in sys.modules if name.startswith(("grpc", "prometheus", "sqlite"))]
assert dict(os.environ) == before
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert not list(tmp_path.iterdir())
