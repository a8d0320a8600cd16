"""Folded blocks, with both sides in memory."""

from dataclasses import replace

import numpy as np
import pytest
from conftest import keys
from hypothesis import given, settings
from hypothesis import strategies as st
from in_memory_checks import exchange, reconcile, warm_link

from common.folding._words import STRETCH_BITS
from common.folding.design import grown_code
from common.keys.bits import Bits
from common.keys.entropy import shannon_bits
from common.pb import link_v1_pb2 as pb
from common.protocol.failures import BlockFailedError
from common.protocol.leak import leaked_bits
from qkd_alice.engine.responder import Responder
from qkd_bob.decoder import Workspaces
from qkd_bob.engine.folding._sizing import design_for, profile_at
from qkd_bob.engine.folding.method import FoldingMethod
from qkd_bob.engine.folding.tuning import FOLD_TUNINGS
from qkd_bob.engine.link_engine import LinkEngine
from qkd_bob.engine.method import Budget
from qkd_lab.construction.fold_search import try_profile
from qkd_lab.harness.in_memory import InMemoryLink, run_block

STANDARD = 1_360_000
folding_profiles = pytest.mark.parametrize("profile", FOLD_TUNINGS)


def with_errors(errors, seed=0):
    alice = keys(len(errors), 0, seed)[0]
    return alice, Bits.from_array(alice.to_array() ^ errors)


def random_errors(rates, seed=0):
    return np.random.default_rng(seed).random(len(rates)) < rates


def total_f_ec(reports):
    least = sum(shannon_bits(r["reconciled_bits"], r["corrected_errors"]) for r in reports)
    return sum(report["leaked_bits"] for report in reports) / least


@pytest.mark.parametrize(
    ("profile", "qber", "f_ec", "trips"),
    [
        ("efficient", 0.001, 1.12, 25),
        ("efficient", 0.005, 1.055, 25),
        ("efficient", 0.01, 1.045, 25),
        ("efficient", 0.027, 1.04, 25),
        ("efficient", 0.1, 1.04, 25),
        ("fast", 0.005, 1.10, 13),
        ("fast", 0.02, 1.10, 13),
        ("fast", 0.08, 1.10, 13),
    ],
)
def test_leak_and_round_trips(profile, qber, f_ec, trips):
    link = warm_link(profile, qber)
    reports = [reconcile(profile, *keys(STANDARD, qber, seed), link).report for seed in range(6)]
    assert {report["status"] for report in reports} == {"reconciled"}
    assert total_f_ec(reports) < f_ec
    assert np.mean([report["round_trips"] for report in reports]) <= trips


@settings(max_examples=40)
@given(
    st.sampled_from(list(FOLD_TUNINGS)),
    st.integers(40_000, 150_000) | st.sampled_from([3 * STRETCH_BITS + d for d in (-1, 0, 1, 257)]),
    st.sampled_from([0, 1e-4, 0.002, 0.01, 0.038, 0.07, 0.12]),
    st.sampled_from([None, 0.0005, 0.02, 0.1]),
)
def test_any_length_and_qber_after_any_history(profile, bits, qber, before):
    link = InMemoryLink(profile)
    if before:
        link.reconcile(*keys(50_000, before))
    run = reconcile(profile, *keys(bits, qber, seed=bits), link)
    assert isinstance(run.work.method, FoldingMethod)
    assert run.report["status"] == "reconciled"


@settings(max_examples=150)
@given(
    st.sampled_from(list(FOLD_TUNINGS)),
    st.integers(1, 150_000) | st.integers(1, 3000),
    st.floats(0, 1),
    st.floats(1e-6, 0.4),
)
def test_alice_accepts_every_code_that_bob_can_design(profile, bits, share, rate):
    checks = min(share * bits, 45_000)
    design = design_for(profile_at(FOLD_TUNINGS[profile].codes, rate), bits, checks)
    assert grown_code(design).length >= bits


@pytest.mark.parametrize("period", [2, 50, 64, 256, 4096])
def test_periodic_errors_leak_no_more(period):
    prone = np.arange(STANDARD) % period < max(1, period // 25)
    errors = random_errors(prone * 0.02 / prone.mean())
    report = reconcile("efficient", *with_errors(errors)).report
    assert (report["status"], report["f_ec"] < 1.06) == ("reconciled", True)


@pytest.mark.parametrize("length", [2, 64, 500])
def test_clustered_errors_leak_no_more(length):
    errors = np.repeat(random_errors(np.full(STANDARD // length, 0.02)), length)
    report = reconcile("efficient", *with_errors(errors)).report
    assert (report["status"], report["f_ec"] < 1.06) == ("reconciled", True)


@folding_profiles
@pytest.mark.parametrize(
    ("rate", "finding"), [(0.3, "noisy"), (0.5, "unrelated"), (0.98, "inverted")]
)
def test_a_lost_stretch_is_dropped_cheaply_and_alone(profile, rate, finding):
    rates = np.full(STANDARD, 0.02)
    clean = reconcile(profile, *with_errors(random_errors(rates))).report
    rates[5 * STRETCH_BITS : 7 * STRETCH_BITS] = rate
    report = reconcile(profile, *with_errors(random_errors(rates))).report
    assert report["dropped"] == [[5 * STRETCH_BITS, 7 * STRETCH_BITS]]
    assert 0 < report["dropped_leaked_bits"] < STRETCH_BITS / 2
    assert report["f_ec"] < clean["f_ec"] + 0.015
    assert finding in report["detail"]


@folding_profiles
@pytest.mark.parametrize("rate", [0.5, 0.98])
def test_many_lost_stretches_do_not_pass_for_a_high_qber(profile, rate):
    rates = np.full(STANDARD, 0.02)
    rates[100_001:400_001] = rate
    assert reconcile(profile, *with_errors(random_errors(rates))).report["f_ec"] < 1.10


def test_a_burst_in_the_first_frame_does_not_size_a_cold_block():
    rates = np.full(500_000, 0.02)
    rates[:9000] = 0.5
    assert reconcile("distant", *with_errors(random_errors(rates))).report["f_ec"] < 1.4


def test_an_inverted_stretch_whose_first_sample_is_right_is_still_found():
    errors = random_errors(np.full(20 * STRETCH_BITS, 0.02))
    stretch = slice(STRETCH_BITS, 2 * STRETCH_BITS)
    tried = 0
    while True:  # until the one bit that the stretch shows first agrees
        errors[stretch] = random_errors(np.full(STRETCH_BITS, 0.9), seed=(tried := tried + 1))
        run = reconcile("efficient", *with_errors(errors))
        assert run.report["dropped"] == [[stretch.start, stretch.stop]]
        if run.report["dropped_leaked_bits"] > 1000:
            break
        assert tried < 60


@pytest.mark.parametrize("profile", ["efficient", "distant", "paper"])
@pytest.mark.parametrize("bits", [2000, 106_000])
def test_an_inverted_key_is_given_up_early(profile, bits):
    report = reconcile(profile, *keys(bits, 0.97)).report
    assert (report["status"], report["leaked_bits"]) == ("dropped", 0)
    assert report["round_trips"] < 30
    assert "inverted" in report["detail"]


@pytest.mark.parametrize(("bits", "limit"), [(STANDARD, 1.06), (24_000, 1.15)])
def test_a_qber_that_steps_up_and_down(bits, limit):
    link = InMemoryLink("efficient")
    qbers = [0.01, 0.04, 0.04, 0.01, 0.06, 0.005] * (1 if bits == STANDARD else 4)
    reports = [link.reconcile(*keys(bits, qber, seed)).report for seed, qber in enumerate(qbers)]
    assert total_f_ec(reports) < limit


def test_a_short_block_notices_a_step_down():
    link = warm_link("efficient", 0.08)
    assert reconcile("efficient", *keys(8000, 0.03), link).report["f_ec"] < 1.4


def test_a_clean_tiny_block_teaches_nothing():
    fresh, taught = InMemoryLink("efficient"), InMemoryLink("efficient")
    taught.reconcile(*keys(8, 0))
    leaks = [link.reconcile(*keys(20_000, 0.04)).report["leaked_bits"] for link in (fresh, taught)]
    assert leaks[0] == leaks[1]


def test_the_real_ion_trap_keys(outside_data):
    files = (outside_data / "ion-trap" / name for name in ("alice.bin", "bob.bin"))
    report = reconcile("efficient", *(Bits(path.read_bytes(), 105_976) for path in files)).report
    assert (report["status"], report["f_ec"] < 1.07) == ("reconciled", True)


def test_an_alice_who_cannot_fold_gets_the_nested_codes(catalog):
    alice, bob = keys(120_000, 0.03)
    work = LinkEngine(catalog, Workspaces()).begin(bob, None, 0, features=())
    assert run_block(Responder(alice, catalog), work).bob_key == alice
    assert not any(pb.Request.FromString(r).HasField("fold") for r in work.transcript.requests)


def test_a_frame_out_of_rounds_is_sent_whole():
    link = InMemoryLink("efficient", budget=Budget(rounds=2, seconds=0))
    run = reconcile("efficient", *keys(200_000, 0.03), link)
    assert run.report["status"] == "reconciled"
    assert max(effort.rounds for effort in run.work.frame_efforts()) == 2


def test_a_resumed_block_leaks_nothing_more_at_any_step(catalog):
    alice_key, bob_key = keys(100_000, 0.03)
    whole = InMemoryLink("fast").reconcile(alice_key, bob_key).report
    for steps in range(1, whole["round_trips"]):
        alice = Responder(alice_key, catalog)
        exchange(alice, InMemoryLink("fast").begin(bob_key), steps)
        run = run_block(alice, warm_link("fast", 0.001).begin(bob_key))
        assert run.bob_key == alice_key
        was_verified = steps == whole["round_trips"] - 1
        assert run.report["leaked_bits"] == whole["leaked_bits"] + 64 * was_verified


def test_a_block_that_another_release_began_starts_again_and_counts_both(catalog, monkeypatch):
    alice_key, bob_key = keys(100_000, 0.03)
    alice = Responder(alice_key, catalog)
    exchange(alice, InMemoryLink("efficient").begin(bob_key), 6)
    before = leaked_bits(alice.leak)
    monkeypatch.setitem(FOLD_TUNINGS, "efficient", replace(FOLD_TUNINGS["fast"], name="efficient"))
    exchange(alice, warm_link("efficient", 0.01).begin(bob_key), 3)
    run = run_block(alice, warm_link("efficient", 0.02).begin(bob_key))
    assert run.bob_key == alice_key
    assert run.report["leaked_bits"] == leaked_bits(alice.leak)
    assert run.report["f_ec"] < 1.15 + before / shannon_bits(100_000, 3000)


def test_an_error_that_the_sweeps_missed_is_found_after_the_tag(catalog):
    alice_key, bob_key = keys(100_000, 0.03)
    steps = InMemoryLink("fast").reconcile(alice_key, bob_key).report["round_trips"] - 2
    alice, bob = Responder(alice_key, catalog), InMemoryLink("fast").begin(bob_key)
    exchange(alice, bob, steps)
    # Alice's key changes under the folding that is done, so only the tag can notice.
    changed = Bits.from_array(alice_key.to_array() ^ (np.arange(100_000) == 777))
    twin = Responder(changed, catalog)
    for request in alice.transcript.requests:
        twin.respond(pb.Request.FromString(request), request)
    run = run_block(twin, bob)
    assert (run.work.mismatches, run.bob_key) == (1, changed)


def test_an_answer_of_the_wrong_size_fails_the_block(catalog):
    alice_key, bob_key = keys(100_000, 0.03)
    bob = InMemoryLink("fast").begin(bob_key)
    request = bob.next_request(0)
    answer = Responder(alice_key, catalog).respond(pb.Request.FromString(request), request).answer
    parsed = pb.Answer.FromString(answer)
    parsed.folded.parts[-1] += b"\0"
    with pytest.raises(BlockFailedError, match="does not fit"):
        bob.absorb(parsed, parsed.SerializeToString(), 0)


def test_the_search_prefers_a_code_for_the_right_error_rate():
    tuning, random = FOLD_TUNINGS["fast"], np.random.default_rng(1)
    fitting = profile_at(tuning.codes, 0.23)
    misfit = profile_at(tuning.codes, 0.005)._replace(f_ec=fitting.f_ec)
    good, bad = (try_profile(profile, 0.23, tuning, 3, random) for profile in (fitting, misfit))
    assert good.leak < 1.15 < bad.leak
