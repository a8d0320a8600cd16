"""Both sides' logic, joined in memory."""

import numpy as np
import pytest
from conftest import keys
from in_memory_checks import exchange, reconcile, warm_link

from common.codes.catalog import Catalog
from common.keys.bits import Bits
from common.keys.decoy import WeakDecoy
from common.pb import link_v1_pb2 as pb
from common.protocol.failures import BlockFailedError
from common.protocol.leak import leaked_bits
from qkd_alice.engine.responder import Responder
from qkd_bob.decoder import Workspaces
from qkd_bob.engine.frame import Ending
from qkd_bob.engine.link_engine import LinkEngine
from qkd_bob.engine.method import Budget
from qkd_bob.engine.profiles import PROFILES
from qkd_bob.engine.schemes import Efficient, Fast, Paper
from qkd_lab.harness.in_memory import InMemoryLink, run_block

every_profile = pytest.mark.parametrize("profile", [*PROFILES, Efficient])


@every_profile
def test_identical_keys(profile):
    report = reconcile(profile, *keys(60_000, 0)).report
    assert (report["status"], report["corrected_errors"], report["f_ec"]) == ("reconciled", 0, None)


@every_profile
@pytest.mark.parametrize("errors", [0, 1, 3, 6])
def test_a_key_of_six_bits(profile, errors):
    alice = np.array([1, 0, 1, 1, 0, 1], np.uint8)
    bob = alice ^ (np.arange(6) < errors)
    assert (
        reconcile(profile, Bits.from_array(alice), Bits.from_array(bob)).report["reconciled_bits"]
        == 6
    )


@pytest.mark.parametrize(
    ("profile", "frame"), [(Paper, 27_200), (Efficient, 54_400), (Fast, 54_400)]
)
@pytest.mark.parametrize(("extra", "frames"), [(-1, 1), (0, 1), (1, 2)])
def test_one_bit_over_and_under_a_frame(profile, frame, extra, frames):
    report = reconcile(profile, *keys(frame + extra, 0.03)).report
    assert (report["status"], report["frames"]) == ("reconciled", frames)


@every_profile
@pytest.mark.parametrize("bits", [1, 17, 100, 999, 1697, 7001])
@pytest.mark.parametrize("qber", [0.005, 0.1])
def test_blocks_of_any_length(profile, bits, qber):
    assert reconcile(profile, *keys(bits, qber, seed=bits)).report["status"] == "reconciled"


@every_profile
@pytest.mark.parametrize("qber", [0.003, 0.11])
def test_the_ends_of_the_range_from_a_cold_start(profile, qber):
    assert reconcile(profile, *keys(163_200, qber)).report["status"] == "reconciled"


@every_profile
@pytest.mark.parametrize("bits", [300, 2000, 120_000])
def test_unrelated_keys_release_nothing(profile, bits):
    run = reconcile(profile, keys(bits, 0, seed=1)[0], keys(bits, 0, seed=2)[0])
    assert (run.report["status"], run.bob_key.length) == ("dropped", 0)
    assert (run.report["dropped"], run.report["cautious_qber"]) == ([[0, bits]], 0.5)
    assert run.report["leaked_bits"] == 0 < run.report["dropped_leaked_bits"]


def test_unequal_lengths_are_refused_before_any_leak(catalog):
    alice = Responder(keys(5000, 0)[0], catalog)
    with pytest.raises(BlockFailedError, match="Alice has 5,000 bits and Bob has 5,001"):
        run_block(alice, InMemoryLink(Efficient).begin(keys(5001, 0)[0]))
    assert leaked_bits(alice.leak) == 0


def test_a_wrong_word_that_satisfies_the_syndrome_costs_only_its_frame(tmp_path):
    # Each check sees four bits that no other sees, so two errors among them are invisible.
    rows = "\n".join(" ".join(str(4 * row + i) for i in range(1, 5)) for row in range(50))
    columns = "\n".join(str(column // 4 + 1) for column in range(200))
    (tmp_path / "weak.alist").write_text(
        f"200 50\n1 4\n{'1 ' * 200}\n{'4 ' * 50}\n{columns}\n{rows}"
    )
    catalog = Catalog([tmp_path / "weak.alist"], alpha=0)
    alice = keys(800, 0)[0]
    bob = alice.to_array().copy()
    bob[400 + catalog.layout(catalog.pool[0], 200, 0).sources[:2]] ^= 1
    run = reconcile(Paper, alice, Bits.from_array(bob), InMemoryLink(Paper, catalog))
    assert (run.work.mismatches, run.report["dropped"]) == (1, [[400, 600]])
    assert run.bob.frames[2].next is Ending.WRONG_WORD


def test_a_nested_profile_repairs_a_wrong_word():
    class OnceMistaken(Efficient):
        mistaken = False

        def advance(self, frame):
            ending = super().advance(frame)
            if ending is Ending.SOLVED and frame.index == 1 and not self.mistaken:
                frame.errors, self.mistaken = frame.errors[1:], True
            return ending

    run = reconcile(OnceMistaken, *keys(150_000, 0.03))
    assert (run.work.mismatches, run.report["status"]) == (1, "reconciled")
    assert run.report["leak"]["tags"] == 2 * 64 + 3 * 32


@every_profile
def test_requests_depend_on_the_errors_alone(profile):
    qbers = [0.02, 0.02, 0.05, 0.05, 0.4, 0.4]
    alice, bob = keys(6 * 27_200, qbers)
    errors = alice.to_array() ^ bob.to_array()

    def requests(seed):
        key = keys(len(errors), 0, seed)[0]
        run = reconcile(profile, key, Bits.from_array(key.to_array() ^ errors))
        parsed = [pb.Request.FromString(request) for request in run.work.transcript.requests]
        hash_key, parsed[-1].verify.hash_key = parsed[-1].verify.hash_key, 0
        return parsed, hash_key

    (first, first_hash_key), (second, second_hash_key) = requests(1), requests(2)
    assert first == second
    assert first_hash_key != second_hash_key


def test_punctured_values_are_fresh_each_time(catalog):
    alice, bob = keys(27_200, 0.03)
    request = InMemoryLink(Paper).begin(bob).next_request(0)
    parsed = pb.Request.FromString(request)
    first, second = (Responder(alice, catalog).respond(parsed, request) for _ in range(2))
    assert first.answer != second.answer
    assert Responder(alice, catalog).respond(parsed, request, first.noise).answer == first.answer


def test_bob_masks_the_punctured_bits_with_his_own(catalog):
    alice_key, bob_key = keys(27_200, 0.03)
    alice, syndromes = Responder(alice_key, catalog), []
    for _ in range(2):  # the second Bob is given the same answer again
        bob = LinkEngine(catalog, Workspaces(), "paper").begin(bob_key, None, 0, ())
        exchange(alice, bob, 1)
        syndromes.append(bob.method.frames[0].evidence.syndrome)
    assert len(alice.transcript) == 1
    assert not np.array_equal(*syndromes)


@pytest.mark.parametrize(
    ("budget", "ending"), [(Budget(rounds=2), "round_limit"), (Budget(seconds=0), "time_budget")]
)
def test_a_frame_over_its_budget_is_dropped(budget, ending):
    run = reconcile(Paper, *keys(27_200, 0.07), InMemoryLink(Paper, budget=budget))
    assert (run.report["status"], run.bob.frames[0].next) == ("dropped", ending)


@every_profile
@pytest.mark.parametrize("steps", [1, 2, 4])
def test_a_restarted_bob_resumes_and_counts_all_that_was_said(catalog, profile, steps):
    alice_key, bob_key = keys(120_000, 0.04)
    alice = Responder(alice_key, catalog)
    exchange(alice, InMemoryLink(profile).begin(bob_key), steps)
    run = run_block(alice, warm_link(profile, 0.035).begin(bob_key))
    assert run.bob_key == alice_key
    assert run.report["leaked_bits"] == leaked_bits(alice.leak)
    assert run.report["f_ec"] < 1.6


@pytest.mark.parametrize(
    ("before", "after"), [(Fast, "efficient"), (Efficient, "efficient"), ("fast", "paper")]
)
def test_a_block_resumes_as_it_began_under_another_profile(catalog, before, after):
    alice_key, bob_key = keys(150_000, 0.04)
    alice = Responder(alice_key, catalog)
    exchange(alice, InMemoryLink(before).begin(bob_key), 2)
    run = run_block(alice, InMemoryLink(after).begin(bob_key))
    assert run.bob_key == alice_key
    assert run.report["f_ec"] < 1.4


@pytest.mark.parametrize(
    ("profile", "qber", "limit"),
    [(Efficient, 0.01, 1.14), (Efficient, 0.05, 1.10), (Fast, 0.03, 1.25), (Paper, 0.03, 1.24)],
)
def test_the_leak_stays_near_the_shannon_limit(profile, qber, limit):
    assert (
        reconcile(profile, *keys(1_360_000, qber), warm_link(profile, qber)).report["f_ec"] < limit
    )


@pytest.mark.parametrize("bits", [2000, 9000, 30_000])
def test_a_short_block_gets_a_syndrome_that_fits(bits):
    report = reconcile(Efficient, *keys(bits, 0.03), warm_link(Efficient, 0.03)).report
    assert report["f_ec"] < 1.15 + 700 / bits


@pytest.mark.parametrize("bad", [0, 5, 12])
def test_a_hopeless_frame_is_given_up_early_and_costs_its_neighbours_nothing(bad):
    qbers = np.full(50, 0.02)
    qbers[2 * bad : 2 * bad + 2] = 0.4
    run = reconcile(Efficient, *keys(1_360_000, qbers), warm_link(Efficient, 0.02))
    assert run.report["dropped"] == [[54_400 * bad, 54_400 * (bad + 1)]]
    assert run.bob.frames[bad].iterations == 0
    assert run.report["f_ec"] < 1.11


@pytest.mark.parametrize(("before", "after"), [(0.08, 0.02), (0.01, 0.06)])
def test_a_step_in_qber_costs_only_the_scouts(before, after):
    run = reconcile(Efficient, *keys(1_360_000, after), warm_link(Efficient, before))
    assert run.report["status"] == "reconciled"
    assert run.report["f_ec"] < 1.35


def test_decoy_data_warns_a_nested_profile_of_a_burst():
    qbers = [0.01] * 6 + [0.08] * 2 + [0.01] * 6
    decoy = WeakDecoy(bits=[4000] * 14, errors=[4000 * qber for qber in qbers])
    run = reconcile(Efficient, *keys(14 * 27_200, qbers), warm_link(Efficient, 0.01), decoy)
    assert run.bob.scheme.expected_qbers[3] == pytest.approx(0.08)
    assert run.bob.scheme.bursts == {3}


def test_outside_matrices_decode(outside_data):
    paths = sorted((outside_data / "alist").glob("*.alist"))
    assert len(paths) == 4
    for path in paths:
        link = InMemoryLink(Paper, Catalog([path]))
        assert reconcile(Paper, *keys(20_000, 0.008), link).report["status"] == "reconciled"
