"""Crashes, lost messages and dead links, with real daemons."""

import sqlite3
from contextlib import closing

import pytest
from conftest import keys, report_of, run, status_of
from meddling import swallow_first_answer, tapped

from qkd_lab.harness.processes import wait_until
from qkd_lab.harness.relay import Relay
from qkd_lab.harness.site import alice_address, amend, use_wegman_carter
from qkd_lab.harness.wiretap import pass_on


@pytest.mark.parametrize("lost", ["disclosure", "tags", "ending"])
def test_both_sides_are_killed_after_a_lost_answer(site, lost):
    use_wegman_carter(site.configs, pads=2)
    amend(site.bob.path, {"profile": "paper"})  # its punctured bits must survive too
    seen = swallow_first_answer(tap := tapped(site), lost)
    site.start().drop("block", pair := keys(60_000, 0.03))
    assert seen.wait(60)
    assert not list(site.bob.links[0].outbox.iterdir())
    for daemon in site.daemons:
        daemon.stop(kill=True)
    tap.to_bob = pass_on
    hers, his = site.start().reports("block")
    assert site.output("block.key") == [pair[0].data] * 2
    assert hers["leaked_bits"] == his["leaked_bits"] == tap.leak("block")
    assert hers["leak"]["tags"] == (128 if lost == "tags" else 64)
    assert hers["f_ec"] < 1.5
    assert [status_of(daemon).pool_bytes for daemon in site.daemons] == [32, 32]


def test_a_block_begun_under_other_codes_fails_with_its_leak(site):
    seen = swallow_first_answer(tap := tapped(site), "disclosure", "folded")
    site.start().drop("block", keys(60_000, 0.03))
    assert seen.wait(60)
    for daemon in site.daemons:
        daemon.stop(kill=True)
    site.amend_both(codes={"interleaver_seed": 7})
    tap.to_bob = pass_on
    for report in site.start().reports("block"):
        assert report["reason"] == "settings_changed"
        assert report["dropped_leaked_bits"] == tap.leak("block") > 0


def test_bob_may_start_first_and_notices_a_silent_link(site):
    relay = site.cleanup.enter_context(Relay(alice_address(site.alice.path)))
    amend(site.bob.path, {"address": relay.address})
    site.bob.start()
    wait_until(lambda: site.bob.link_states() == ["down"], "Bob alone")
    site.alice.start()
    site.bob.wait_connected()
    relay.silent = True
    wait_until(lambda: site.bob.link_states() == ["down"], "Bob to notice", seconds=30)
    relay.cut()
    site.check_carries_on()


def test_sigterm_drains_and_the_rest_follows_after_a_restart(site):
    site.start()
    for number in range(12):
        site.drop(f"block-{number}", keys(400_000, 0.03, number))
    report_of(site.bob, "block-0")
    for daemon in site.daemons:
        daemon.stop()
        assert daemon.process.returncode == 0
    site.start()
    for number in range(12):
        assert site.reports(f"block-{number}")[0]["status"] == "reconciled"


def test_a_damaged_stored_key_fails_only_its_block(site):
    site.alice.start()
    site.drop("block", keys(8000, 0.02))
    wait_until(lambda: site.alice.link_states() and status_of(site.alice).queued_blocks, "intake")
    next(site.alice.config.state_dir.glob("*/spool/*")).write_bytes(b"\x55" * 1000)
    site.bob.start()
    assert [report["reason"] for report in site.reports("block")] == ["state_lost"] * 2
    site.check_carries_on()


def test_state_from_a_later_release_is_refused_untouched(site):
    site.start().bob.stop()
    (path,) = site.bob.config.state_dir.glob("*/link.sqlite")
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA user_version = 99")
    assert "has format 99" in run("qkd-bob", "serve", "--config", site.bob.path, code=1).stderr
