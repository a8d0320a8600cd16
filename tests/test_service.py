"""The daemons as an operator meets them."""

import json
import os
import stat
import subprocess
import sys

import grpc
import pytest
from conftest import keys, report_of, status_of

from common.client import InputError, KeyClient, QkdError, QueueFullError
from common.keys.formats import write_key
from common.store.files import deliver
from qkd_lab.harness.folders import drop_key
from qkd_lab.harness.processes import DaemonProcess, wait_until
from qkd_lab.harness.site import amend, write_site


def set_aside(daemon, name):
    folder = daemon.links[0].rejected
    wait_until((folder / name).exists, f"{name} to be set aside")
    return (folder / name).read_bytes(), (folder / f"{name}.reason").read_text()


def test_blocks_are_matched_by_id_in_any_order(site):
    names = ["a", "b c", "é%s{x}'; DROP TABLE blocks; --", "d.1"]
    pairs = {name: keys(30_000, 0.03, seed) for seed, name in enumerate(names)}
    site.start()
    for side, order in enumerate([names, names[::-1]]):
        for name in order:
            drop_key(site.daemons[side].links[0].inbox, name, pairs[name][side])
    for name, (alice_key, _) in pairs.items():
        hers, his = site.reports(name)
        assert hers.items() <= his.items()
        assert site.output(f"{name}.key") == [alice_key.data] * 2

    for daemon in site.daemons:
        state, link = daemon.config.state_dir, daemon.links[0]
        wait_until(lambda state=state: not list(state.glob("*/spool/*")), "the keys to be erased")
        assert not list(link.inbox.iterdir())
        for path in (*link.outbox.iterdir(), *state.glob("*/link.sqlite*"), daemon.config.socket):
            assert stat.S_IMODE(path.stat().st_mode) == 0o600
        events = [json.loads(line) for line in daemon.log_path.read_text().splitlines()]
        assert {event["block"] for event in events if event["event"] == "block ended"} == set(names)


def test_the_two_sides_may_use_different_formats(site):
    amend(site.bob.path, {"output_format": "text"})
    alice_key, bob_key = keys(5003, 0.03)
    site.start()
    deliver(site.alice.links[0].inbox / "b0b80001", write_key(alice_key, "qcrypto", 0xB0B80001))
    deliver(
        site.bob.links[0].inbox / "b0b80001.txt",
        write_key(bob_key, "text").decode().encode("utf-16"),
    )
    hers, his = site.reports("b0b80001")
    assert (hers["key_file"], his["key_file"]) == ("b0b80001", "b0b80001.key")
    assert (site.alice.links[0].outbox / "b0b80001").read_bytes() == write_key(
        alice_key, "qcrypto", 0xB0B80001
    )
    assert (site.bob.links[0].outbox / "b0b80001.key").read_bytes() == write_key(alice_key, "text")


def test_bad_input_is_set_aside_and_the_link_carries_on(site):
    site.amend_both(limits={"twin_timeout_seconds": 3})
    site.start()
    alice_inbox, bob_inbox = (daemon.links[0].inbox for daemon in site.daemons)
    deliver(bob_inbox / "digits.bin", b"0101" * 9)
    os.mkfifo(bob_inbox / "pipe.bin")
    deliver(bob_inbox / "decoy.Decoy.JSON", b"[1]")
    site.drop("decoy", keys(4000, 0.02, seed=4))
    drop_key(alice_inbox, "hers", lone := keys(4000, 0)[0])
    drop_key(bob_inbox, "his", lone)
    site.drop("unequal", (other := keys(4000, 0, seed=6)[0], keys(4008, 0, seed=7)[0]))
    site.drop("twice", pair := keys(4000, 0.02, seed=5))

    content, reason = set_aside(site.bob, "digits.bin")
    assert content == b"0101" * 9 and "`format` key" in reason
    report = site.reports("decoy")[1]
    assert report["status"] == "reconciled" and "not a JSON object" in report["warnings"][0]
    assert [report["reason"] for report in site.reports("unequal")] == ["unequal_lengths"] * 2
    assert set_aside(site.alice, "unequal.bin") == (
        other.data,
        "Alice has 4,000 bits and Bob has 4,008\n",
    )
    for daemon, name in zip(site.daemons, ("hers", "his"), strict=True):
        assert report_of(daemon, name)["reason"] == "no_twin"
        assert set_aside(daemon, f"{name}.bin")[0] == lone.data
    drop_key(bob_inbox, "hers", lone)  # too late
    assert report_of(site.bob, "hers")["reason"] == "no_twin"

    first = site.reports("twice")
    site.drop("twice", (pair[0], lone))
    assert "already used for other content" in set_aside(site.bob, "twice.bin")[1]
    wait_until(lambda: not list(alice_inbox.iterdir()), "the repeat to be cleared")
    assert site.reports("twice") == first
    site.check_carries_on()
    wait_until((site.bob.links[0].rejected / "pipe.bin").exists, "the pipe to be set aside")


def test_a_file_with_another_name_elsewhere_is_left_untouched(site):
    pair = keys(4000, 0.02)
    (original := site.folder / "archive").write_bytes(pair[0].data)
    original.chmod(0o644)
    site.start()
    os.link(original, site.alice.links[0].inbox / "block.bin")
    drop_key(site.bob.links[0].inbox, "block", pair[1])
    site.reports("block")
    assert (original.read_bytes(), original.stat().st_nlink) == (pair[0].data, 1)
    assert stat.S_IMODE(original.stat().st_mode) == 0o644


def test_full_queues_in_opposite_orders_do_not_deadlock(site):
    site.amend_both(limits={"queue_blocks": 2})
    site.start()
    pairs = {name: keys(3000, 0.02, seed) for seed, name in enumerate("abyz")}
    for names, side in [("ab", 0), ("yz", 1)]:
        for name in names:
            drop_key(site.daemons[side].links[0].inbox, name, pairs[name][side])
    wait_until(lambda: all(status_of(d).queued_blocks == 2 for d in site.daemons), "full queues")
    for names, side in [("yz", 0), ("ab", 1)]:
        for name in names:
            drop_key(site.daemons[side].links[0].inbox, name, pairs[name][side])
    for name in "abyz":
        assert site.reports(name)[0]["status"] == "reconciled"


def test_the_local_api(site):
    site.amend_both(limits={"queue_blocks": 1})
    site.start()
    alice_key, bob_key = keys(9001, 0.03)
    decoy = {"weak_decoy": {"bits": [1000], "errors": [25]}}
    with site.alice.client() as alice, site.bob.client() as bob:
        assert bob.submit("one", bob_key.data, bits=9001, decoy=decoy)
        assert not bob.submit("one", bob_key.data, bits=9001)
        with pytest.raises(QueueFullError):
            bob.submit("two", b"\x55")
        for block_id, bits in [
            ("../up", 8),
            (".hidden", 8),
            ("", 8),
            ("a\nb", 8),
            ("x" * 201, 8),
            ("\ud800", 8),
            ("one", 8),
            ("short", 99),
        ]:
            with pytest.raises(InputError):
                bob.submit(block_id, b"\x55", bits=bits)
        with pytest.raises(InputError):
            bob.acknowledge("../state/lock")
        alice.submit("one", alice_key.data, bits=9001)

        for client in (alice, bob):
            for _ in range(12):  # more than there are streams, so each must be given back
                result = next(client.results())
            assert (result.block_id, result.key, result.bits) == ("one", alice_key.data, 9001)
            assert len(list(client.results(follow=False))) == 1
            client.acknowledge("one")
            assert list(client.results(follow=False)) == []
        assert result.report["decoy_qber"] == 0.025
    assert not list(site.bob.links[0].outbox.iterdir())


def test_a_full_outbox_holds_new_blocks_back(site):
    site.amend_both(limits={"outbox_blocks": 1})
    site.start().check_carries_on()
    attempts = iter(range(10_000))

    def has_room():
        try:
            return bob.submit(f"probe-{next(attempts)}", b"\x55")
        except QueueFullError:
            return False

    with site.bob.client() as bob:
        wait_until(lambda: not has_room(), "back-pressure")
        bob.acknowledge("afterwards")
        wait_until(has_room, "room")


def test_the_key_api_is_not_on_the_port_that_faces_bob(site):
    site.start()
    with grpc.insecure_channel(
        site.alice.config.listen, [("grpc.enable_http_proxy", 0)]
    ) as channel:
        with pytest.raises(grpc.RpcError) as caught:
            channel.unary_unary("/qkd.keys.v1.Keys/Status")(b"", timeout=10)
        assert caught.value.code() == grpc.StatusCode.UNIMPLEMENTED


def test_a_mismatch_is_named_on_both_sides(site):
    amend(site.bob.path, codes={"alpha": 0.1})
    site.start(connect=False)
    expected = "codes.alpha (Alice 0.15, Bob 0.1)"
    wait_until(lambda: expected in status_of(site.bob).detail, "Bob to name it")
    wait_until(lambda: expected in site.alice.log_path.read_text(), "Alice to name it")


def test_alice_enforces_her_leak_limit(site):
    amend(site.alice.path, {"leak_limit": 0.3})
    site.start().drop("noisy", keys(50_000, 0.08))
    hers, his = site.reports("noisy")
    assert hers["reason"] == his["reason"] == "leak_limit"
    assert 0 < hers["dropped_leaked_bits"] == his["dropped_leaked_bits"] <= 15_000
    assert site.alice.metric("refusals_total") == 1
    site.check_carries_on()


def test_a_star_with_a_dead_link_under_a_long_path(tmp_path, site):
    configs = write_site(tmp_path / ("long path " * 12), links=3)
    _, *alices, bob = [DaemonProcess(path) for path in configs]
    for daemon in (*alices, bob):
        site.cleanup.callback(daemon.stop)
        daemon.start()
    wait_until(lambda: bob.link_states() == ["down", "up", "up"], "two links")
    for seed, (alice, link) in enumerate(zip(alices, bob.links[1:], strict=True)):
        alice_key, bob_key = keys(20_000, 0.02, seed)
        with alice.client() as hers, KeyClient(bob.config.socket, link=link.name) as his:
            hers.submit("same-id", alice_key.data)
            his.submit("same-id", bob_key.data)
            assert next(his.results()).key == alice_key.data
    with bob.client() as unnamed, pytest.raises(QkdError, match="name one of the links"):
        unnamed.submit("x", b"\x55")


def test_alice_never_imports_the_decoder():
    script = (
        "import sys, qkd_alice.daemon.cli; print([m for m in sys.modules if m.startswith('qkd_')])"
    )
    modules = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert "qkd_alice.engine.responder" in modules and "qkd_bob" not in modules
