"""Tiny blocks are reconciled as one, and each is a member of exactly one result."""

import json

import pytest
from conftest import keys
from meddling import swallow_first_answer, tapped

from common.config.loader import load_config
from common.keys.bits import Bits
from common.store.files import deliver
from qkd_bob.daemon.config import BobConfig
from qkd_lab.harness.folders import drop_key
from qkd_lab.harness.processes import wait_until
from qkd_lab.harness.site import amend, use_wegman_carter
from qkd_lab.harness.wiretap import pass_on


def drop_tiny(site, count):
    pairs = {f"tiny-{n:03}": keys(500 + 37 * n % 1000, 0.03, n) for n in range(count)}
    for block_id, pair in pairs.items():
        site.drop(block_id, pair)
    return pairs


def results(daemon, members):
    """Wait until this many inputs have ended, and give the reports by the ids of their members."""
    found = []

    def complete():
        reports = [json.loads(path.read_text()) for path in daemon.links[0].outbox.glob("*.json")]
        found[:] = [
            (tuple(each["block_id"] for each in report.get("members") or [report]), report)
            for report in reports
        ]
        return sum(len(ids) for ids, _ in found) >= members

    wait_until(complete, f"{daemon.side}'s results")
    return dict(found)


def check_keys(site, groups, pairs):
    assert sorted(block_id for ids in groups for block_id in ids) == sorted(pairs)
    for ids, report in groups.items():
        joined = Bits.join([pairs[block_id][0] for block_id in ids])
        assert site.output(report["key_file"]) == [joined.data] * 2


@pytest.mark.parametrize(("written", "meant"), [("1e5", 100_000), ("off", None), ("20", 20)])
def test_the_settings_are_read_as_people_write_them(site, written, meant):
    settings = f"  gather_bits: {written}\n  gather_seconds: {written}\n"
    site.bob.path.write_text(site.bob.path.read_text() + settings)
    (link,) = load_config(BobConfig, site.bob.path).links
    assert link.gather_bits == link.gather_seconds == meant


def test_tiny_blocks_leak_as_little_as_a_long_one(site):
    amend(site.bob.path, {"gather_bits": 100_000, "gather_seconds": 3})
    pairs = drop_tiny(site, 400)
    hers, his = (results(daemon, 400) for daemon in site.start().daemons)
    assert hers.keys() == his.keys()
    check_keys(site, his, pairs)
    long = [report for report in his.values() if report["sifted_bits"] >= 100_000]
    assert len(long) >= 3 and max(report["f_ec"] for report in long) <= 1.09


@pytest.mark.slow
def test_decoy_data_is_used_unless_blocks_are_joined(site):
    amend(site.bob.path, {"gather_bits": 5000, "gather_seconds": 2})
    decoy = json.dumps({"weak_decoy": {"bits": [1000], "errors": [25]}}).encode()

    def drop(block_id, bits):
        deliver(site.bob.links[0].inbox / f"{block_id}.decoy.json", decoy)
        site.drop(block_id, keys(bits, 0.03, bits))

    for block_id, bits in {"a": 3000, "b": 6000, "c": 3008}.items():
        drop(block_id, bits)
    results(site.start().bob, 3)
    drop("d", 1000)
    used = {frozenset(ids): report["decoy_qber"] for ids, report in results(site.bob, 4).items()}
    assert used == {frozenset("ac"): None, frozenset("b"): 0.025, frozenset("d"): 0.025}


def test_a_bad_member_fails_alone(site):
    amend(site.bob.path, {"gather_bits": 100_000, "gather_seconds": 1})
    site.amend_both(limits={"twin_timeout_seconds": 2})
    pairs = drop_tiny(site, 10)
    site.drop("a-unequal", (keys(800, 0, 21)[0], keys(900, 0, 22)[0]))
    drop_key(site.bob.links[0].inbox, "b-alone", keys(800, 0, 23)[0])
    groups = results(site.start().bob, 12)
    assert groups.pop(("a-unequal",))["reason"] == "unequal_lengths"
    assert groups.pop(("b-alone",))["reason"] == "no_twin"
    results(site.alice, 11)
    check_keys(site, groups, pairs)
    assert len(groups) < 4


@pytest.mark.parametrize(
    "lost", [("disclosure", "folded"), pytest.param(("ending",), marks=pytest.mark.slow)]
)
def test_a_group_survives_the_death_of_both_sides(site, lost):
    use_wegman_carter(site.configs, pads=20)
    amend(site.bob.path, {"gather_bits": 6000, "gather_seconds": 1})
    seen = swallow_first_answer(tap := tapped(site), *lost)
    pairs = drop_tiny(site, 20)
    site.start()
    assert seen.wait(60)
    for daemon in site.daemons:
        daemon.stop(kill=True)
    tap.to_bob = pass_on
    hers, his = (results(daemon, 20) for daemon in site.start().daemons)
    assert hers.keys() == his.keys()
    check_keys(site, his, pairs)


@pytest.mark.slow
def test_a_full_queue_closes_the_group(site):
    amend(site.bob.path, {"gather_bits": 100_000, "gather_seconds": 1000})
    site.amend_both(limits={"queue_blocks": 4})
    drop_tiny(site, 12)
    assert results(site.start().bob, 4)


@pytest.mark.slow
def test_bob_carries_on_with_an_alice_who_cannot_gather(site, release):
    amend(site.bob.path, {"gather_bits": 100_000})
    site.alice.installation = release
    site.start().check_carries_on()
    assert site.bob.log_path.read_text().count("Alice cannot gather") == 1
