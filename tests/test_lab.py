"""The qkd-lab commands, as users run them."""

import csv
import io
import json

import pytest
from conftest import keys, run

from common.keys.bits import Bits
from common.keys.formats import write_key
from qkd_bob.decoder import available_kernels
from qkd_lab.harness.in_memory import InMemoryLink
from qkd_lab.study.points import SCHEMES, Point, measure, wilson_interval
from qkd_lab.study.rivals import BlindFixed, BlindGrowing


def reconcile(folder, *arguments):
    summary = json.loads(run("qkd-lab", "reconcile", *arguments, "--out", folder, "--json").stdout)
    assert sorted(path.name for path in folder.iterdir()) == ["alice.key", "bob.key"]
    assert (folder / "alice.key").read_bytes() == (folder / "bob.key").read_bytes()
    return summary, (folder / "bob.key").read_bytes()


def write_pair(folder, pair, suffix=".txt", chosen="text"):
    paths = [folder / f"{side}{suffix}" for side in "ab"]
    for path, key in zip(paths, pair, strict=True):
        path.write_bytes(write_key(key, chosen))
    return paths


@pytest.mark.parametrize(("profile", "limit"), [("paper", 1.4), ("efficient", 1.13)])
def test_the_ion_trap_keys(outside_data, tmp_path, profile, limit):
    alice, bob = (outside_data / "ion-trap" / name for name in ("alice.bin", "bob.bin"))
    summary, key = reconcile(tmp_path, alice, bob, "--profile", profile)
    assert key == alice.read_bytes()
    assert (summary["corrected_errors"], summary["kernel"]) == (3813, available_kernels()[0])
    assert summary["f_ec"] <= limit


def test_dropped_ranges_are_those_of_the_input(tmp_path):
    qbers = [0.02] * 50 + [0.4] * 3 + [0.02] * 48
    pair = keys(2 * 1_360_000 + 5, qbers)
    summary, key = reconcile(tmp_path / "out", *write_pair(tmp_path, pair), "--profile", "fast")
    assert (summary["blocks"], summary["dropped"]) == (3, [[1_360_000, 1_360_000 + 5 * 16_384]])
    assert key == pair[0].without(summary["dropped"]).data
    assert summary["round_trips"] > 0 and summary["bob_cpu_seconds"] > 0


def test_a_users_own_pool_on_the_portable_kernel(tmp_path):
    run("qkd-lab", "build-codes", tmp_path / "pool.npz", "--length", 4000, "--lift", 16)
    files = write_pair(tmp_path, pair := keys(16_000, 0.03), ".bin", "packed-lsb")
    options = "--matrix", tmp_path / "pool.npz", "--kernel", "portable", "--format", "packed-lsb"
    summary, key = reconcile(tmp_path / "out", *files, *options)
    assert (key, summary["frames"], summary["kernel"]) == (pair[0].data, 5, "portable")


def test_unusable_files_get_a_plain_message(tmp_path):
    files = write_pair(tmp_path, (keys(10, 0)[0], keys(11, 0)[0]))
    out = "--out", tmp_path / "out"
    assert "10 and 11 bits" in run("qkd-lab", "reconcile", *files, *out, code=1).stderr
    assert (
        "missing.bin" in run("qkd-lab", "reconcile", "missing.bin", files[1], *out, code=1).stderr
    )


@pytest.mark.parametrize("again", [[], ["keys.csv"]])
def test_both_parties_come_from_one_table(tmp_path, again):
    alice, bob = keys(8000, 0.02)
    rows = (f"{a},{b}\n" for a, b in zip(alice.to_array(), bob.to_array(), strict=True))
    (table := tmp_path / "keys.csv").write_text("alice,bob\n" + "".join(rows))
    files = table, *(tmp_path / name for name in again)
    columns = ("--column", "alice", "--column", "2") if again else ("--column", "alice,bob")
    summary, key = reconcile(tmp_path / "out", *files, *columns)
    assert (key, summary["warnings"], summary["likely_cause"]) == (alice.data, [], None)


def test_an_inverted_key_exits_1_and_is_named(tmp_path):
    files = write_pair(tmp_path, keys(50_000, 0.98))
    failed = run("qkd-lab", "reconcile", *files, "--out", tmp_path / "out", "--json", code=1)
    assert "nothing was delivered: one key is inverted" in failed.stderr
    assert json.loads(failed.stdout)["dropped"] == [[0, 50_000]]


def test_the_cause_of_a_partial_loss_says_where(tmp_path):
    alice, bob = keys(20 * 16_384, 0.02)
    bits = bob.to_array().copy()
    bits[16_384:32_768] ^= 1
    summary, _ = reconcile(tmp_path / "out", *write_pair(tmp_path, (alice, Bits.from_array(bits))))
    assert summary["likely_cause"].startswith("from bit 16,384 to 32,768, one key is inverted")


def test_init_does_not_overwrite(tmp_path):
    assert "qkd-bob serve" in run("qkd-lab", "init", tmp_path).stdout
    assert (tmp_path / "bob" / "inbox").is_dir()
    assert "not overwritten" in run("qkd-lab", "init", tmp_path, code=1).stderr


def test_the_demos():
    assert "2,720,000 bits, identical" in run("qkd-lab", "demo", "--blocks", 2).stdout
    live = run("qkd-lab", "demo", "--live", "--blocks", 2).stdout
    assert "/metrics" in live and "2 blocks" in live


def test_a_trace_is_replayed_into_files(tmp_path):
    (tmp_path / "trace.csv").write_text("qber\n" + "0.02\n" * 51)
    run("qkd-lab", "simulate", tmp_path / "a", tmp_path / "b", "--trace", tmp_path / "trace.csv")
    sizes = [path.stat().st_size for path in sorted((tmp_path / "a").iterdir())]
    assert sizes == [170_000, 3400]


def test_the_benchmarks_run(tmp_path):
    (tmp_path / "trace.csv").write_text("qber\n" + "0.02\n" * 8 + "0.4\n" * 2)
    parts = "--only", "delay", "--only", "traces", "--trace", tmp_path / "trace.csv"
    results = json.loads(run("qkd-lab", "bench", *parts, "--blocks", 1, "--json").stdout)
    assert results["traces"][0]["delivered_percent"] == pytest.approx(100 * 13 * 16_384 / 272_000)
    assert 1 < results["traces"][0]["leak_over_shannon"] < 1.25
    assert len(results["delay"]) == 2
    samples = run("qkd-lab", "soak", "--minutes", 0.04, "--links", 2).stdout.splitlines()
    assert len(samples) == 20


@pytest.mark.parametrize(("scheme", "rounds"), [(BlindFixed, 10), (BlindGrowing, 4)])
def test_a_blind_scheme_ends_with_its_punctured_bits(scheme, rounds):
    link = InMemoryLink(scheme)
    link.memory.prior_qber = 0.02
    frame = link.reconcile(*keys(27_200, 0.06)).bob.frames[0]
    assert (round(frame.code.rate, 2), frame.rounds, frame.disclosed) == (0.8, 1 + rounds, 4800)
    assert frame.next == "exhausted"


def test_a_point_is_repeatable():
    first, second = (
        measure(Point("symmetric", 1, 5, qber=0.03, block_bits=100_000)) for _ in range(2)
    )
    assert first["secret_bits"] == second["secret_bits"] > 0
    assert first["iterations"] == second["iterations"]


def test_the_confidence_interval():
    assert wilson_interval(10, 100) == pytest.approx((0.0552, 0.1744), abs=1e-4)
    assert wilson_interval(0, 1000) == pytest.approx((0, 0.00383), abs=1e-5)


def test_compare_reports_every_scheme_and_draws(tmp_path):
    output = run("qkd-lab", "compare", "--coarse", "--blocks", 1, "--csv", "--plots", tmp_path)
    rows = list(csv.DictReader(io.StringIO(output.stdout)))
    at_2_percent = {row["scheme"]: float(row["f_ec"]) for row in rows if row["qber"] == "0.02"}
    assert at_2_percent.keys() == SCHEMES.keys()
    assert min(at_2_percent, key=at_2_percent.get) == "efficient"
    assert len(list(tmp_path.glob("*.png"))) == 4
