"""The fault run, and proof that each of its checks can fail."""

import json
import random

import pytest
from conftest import keys, run

from common.keys.bits import Bits
from qkd_lab.benchmarks.faults import run_faults
from qkd_lab.benchmarks.faults.audit import Audit, Input
from qkd_lab.benchmarks.faults.kinds import deal, kinds

KEY, OTHER = keys(800, 0.1)
WIRE_BITS = 300
FAILED = {"status": "failed", "dropped": [[0, 800]], "reconciled_bits": 0, "key_file": None}


@pytest.fixture
def audit(tmp_path):
    outboxes = {side: tmp_path / side for side in ("alice", "bob")}
    for outbox in outboxes.values():
        outbox.mkdir()
    made = Audit(outboxes, lambda _: WIRE_BITS)
    made.awaited["x"] = Input(KEY)
    return made


@pytest.fixture
def publish(audit, tmp_path):
    def publish(sides="alice bob", block_id="x", key=KEY, **changes):
        report = {
            "block_id": block_id,
            "status": "reconciled",
            "reason": None,
            "detail": None,
            "sifted_bits": key.length,
            "reconciled_bits": key.length,
            "dropped": [],
            "leaked_bits": WIRE_BITS,
            "dropped_leaked_bits": 0,
            "key_file": f"{block_id}.key",
        } | changes
        for side in sides.split():
            if report["key_file"]:
                (tmp_path / side / f"{block_id}.key").write_bytes(key.data)
            (tmp_path / side / f"{block_id}.json").write_text(json.dumps(report))
        audit.collect()

    return publish


def problems(audit):
    audit.close()
    return set(+audit.problems)


@pytest.mark.parametrize(
    ("results", "expected"),
    [
        ([{}], set()),
        ([{"sides": "alice"}], {"lost"}),
        ([{}, {"sides": "bob"}], {"repeated"}),
        ([{"sides": "bob"}, {}], {"repeated"}),
        ([{"key": OTHER}], {"unequal"}),
        ([{"sides": "alice"}, {"sides": "bob", "corrected_errors": 1}], {"unequal"}),
        ([{"leaked_bits": WIRE_BITS - 1}], {"undercounted"}),
        ([{"leaked_bits": WIRE_BITS + 1}], {"miscounted"}),
        ([FAILED], {"failed"}),
        ([FAILED | {"status": "dropped"}], {"dropped"}),
        ([{}, {"block_id": "y"}], {"invented"}),
    ],
)
def test_the_audit_names_what_is_wrong(audit, publish, results, expected):
    for result in results:
        publish(**result)
    assert problems(audit) == expected


def test_a_damaged_block_may_fail_but_must_count_its_leak(audit, publish):
    audit.awaited["x"].damaged = True
    publish(**FAILED, leaked_bits=0)
    assert problems(audit) == {"undercounted"}


@pytest.mark.parametrize(("order", "expected"), [("xy", set()), ("yx", {"unequal"})])
def test_the_members_of_a_result_give_the_order_of_its_key(audit, publish, order, expected):
    audit.awaited["y"] = Input(OTHER)
    members = [{"block_id": name, "bits": 800} for name in order]
    publish(key=Bits.join([KEY, OTHER]), members=members)
    assert problems(audit) == expected


def test_a_key_without_a_report_is_a_stray(audit, publish, tmp_path):
    publish()
    (tmp_path / "bob" / "x.key").write_bytes(KEY.data)
    assert problems(audit) == {"strays"}


def test_a_deck_holds_every_kind():
    hands = deal(table := kinds(1), 1000, 4, random.Random(1))
    assert [len(hand) for hand in hands] == [250] * 4
    assert {kind for hand in hands for kind in hand} == set(table)


def test_crashes_and_lost_messages_lose_nothing(tmp_path):
    only = ["kill_both", "kill_on", "cut", "lose", "fill"]
    result = run_faults(tmp_path, faults=10, blocks=28, seed=1, only=only)
    assert not result["findings"]
    assert sum(result["outcomes"].values()) == 29


@pytest.mark.slow
def test_no_kind_of_fault_loses_anything(tmp_path):
    result = run_faults(tmp_path, faults=80, blocks=160, seed=1, long_seconds=2)
    assert not result["findings"]
    assert result["outcomes"]["gathered"] and len(result["pairs"]) == 4


@pytest.mark.slow
def test_the_old_release_fails_the_run(release):
    options = "--faults", 2, "--only", "save_unpacked", "--only", "reuse_content"
    done = run("qkd-lab", "faults", *options, "--installation", release.python[0], code=1)
    found = json.loads(done.stdout)["problems"]
    assert found["unequal"] and found["repeated"]
