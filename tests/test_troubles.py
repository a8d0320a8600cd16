"""Each state in which key does not flow shows on both sides: in status, the log and a metric."""

import json
import signal
import socket
from contextlib import contextmanager

import pytest
from conftest import keys, run, status_of

from common.protocol.troubles import Cause, Trouble
from common.store.files import deliver
from qkd_lab.harness.folders import drop_key
from qkd_lab.harness.processes import wait_until
from qkd_lab.harness.site import alice_address, amend, use_wegman_carter


@contextmanager
def misconfigured(site, link=None, **sections):
    right = site.bob.path.read_text()
    amend(site.bob.path, link, **sections)
    site.start(connect=False)
    yield
    site.bob.stop()
    site.bob.path.write_text(right)
    site.bob.start()


def wrong_address(site):
    unused = site.cleanup.enter_context(socket.socket())
    unused.bind(("127.0.0.1", 0))
    return misconfigured(site, {"address": f"127.0.0.1:{unused.getsockname()[1]}"})


def wrong_secret(site):
    (site.folder / "other.secret").write_text("x" * 64)
    return misconfigured(site, {"secret_file": "other.secret"})


def other_codes(site):
    return misconfigured(site, codes={"interleaver_seed": 7})


@contextmanager
def dead_line(site):
    relay = site.relay()
    site.start()
    relay.silent = True
    yield
    relay.silent = False


@contextmanager
def failing_disk(site, side):
    site.start()
    with getattr(site, side).failing_storage():
        site.drop("block", keys(8000, 0.02))
        yield


@contextmanager
def full_outbox(site, side):
    daemon = getattr(site, side)
    amend(daemon.path, limits={"outbox_blocks": 1})
    site.start().drop("block", keys(8000, 0.02))
    yield
    amend(daemon.path, limits={})
    daemon.stop()
    daemon.start()


@contextmanager
def empty_pool(site, side):
    use_wegman_carter(site.configs, pads=0)
    own, peer = site.daemons if side == "alice" else reversed(site.daemons)
    material = keys(8 * 128, 0)[0].data
    deliver(peer.links[0].inbox.with_name("pool") / "pads", material)
    site.start()
    yield
    deliver(own.links[0].key_pool / "pads", material)


@contextmanager
def other_ids(site):
    site.start()
    for daemon, key in zip(site.daemons, keys(8000, 0.02), strict=True):
        drop_key(daemon.links[0].inbox, f"by-{daemon.side}", key)
    yield


@contextmanager
def unrelated_keys(site):
    site.start()
    for number in range(3):
        site.drop(f"block-{number}", keys(8000, 0.5, number))
    yield


def slow(*case):
    return pytest.param(*case, marks=pytest.mark.slow)


CASES = [
    slow(wrong_address, None, "down", "not_connected", "`listen`"),
    (wrong_secret, None, "down", "authentication", "secret_file"),
    slow(other_codes, None, "down", "terms", "Bob 7"),
    slow(dead_line, None, "down", "silent", "check the line"),
    (failing_disk, "alice", "paused", "alice_storage", "Alice's storage"),
    slow(failing_disk, "bob", "paused", "bob_storage", "Bob's storage"),
    slow(full_outbox, "alice", "paused", "alice_outbox", "Alice's outbox"),
    slow(full_outbox, "bob", "paused", "bob_outbox", "Bob's outbox"),
    # Both pools are empty until the peer has taken its file in, so the words name the side.
    slow(empty_pool, "alice", "paused", "alice_key_pool", "Alice's side; put the same new pool"),
    slow(empty_pool, "bob", "paused", "bob_key_pool", "Bob's side; put the same new pool"),
    slow(other_ids, None, "up", "no_twins", "by-alice"),
    slow(unrelated_keys, None, "up", "blocks_failing", "gave no key"),
]


def logged_causes(daemon):
    lines = daemon.log_path.read_text().splitlines()
    return [json.loads(line).get("cause") for line in lines if line.startswith("{")]


@pytest.mark.parametrize(("fault", "side", "state", "cause", "words"), CASES)
def test_trouble_shows_on_both_sides_and_clears(site, fault, side, state, cause, words):
    with fault(site, side) if side else fault(site):
        for daemon in site.daemons:
            wait_until(lambda d=daemon: words in status_of(d).detail, f"{daemon.side} to say why")
            assert status_of(daemon).state == state
            assert daemon.metric("link_trouble", cause=cause) == daemon.metric("link_trouble") == 1
            assert daemon.metric("link_paused") == (state == "paused")
            assert daemon.metric("link_up") == (state != "down")
        for daemon in site.daemons:
            if cause != f"{daemon.side}_storage":  # its log lies on the failing disk
                wait_until(lambda d=daemon: cause in logged_causes(d), f"{daemon.side} to log it")
                assert logged_causes(daemon).count(cause) == 1
    site.check_carries_on()
    for daemon in site.daemons:
        wait_until(lambda d=daemon: not d.metric("link_trouble"), "the trouble to clear")
        assert (status_of(daemon).state, status_of(daemon).detail) == ("up", "")


def test_every_cause_has_a_cure():
    for cause in set(Cause) - {Cause.TLS}:
        assert Trouble(cause, "what").detail.startswith("what; ")


@pytest.mark.slow
def test_a_frozen_bob_shows_at_alice(site):
    site.start().check_carries_on()
    site.bob.process.send_signal(signal.SIGSTOP)
    wait_until(lambda: "silent" in status_of(site.alice).detail, "Alice to notice")
    site.bob.process.send_signal(signal.SIGCONT)
    wait_until(lambda: site.alice.link_states() == ["up"], "the link")


def test_alice_logs_what_she_has_bound_and_names_what_she_cannot(site):
    port = int(alice_address(site.alice.path).rpartition(":")[2])
    amend(site.alice.path, listen=f"localhost:{port}")
    with socket.create_server(("127.0.0.1", port)):  # gRPC would be content with ::1
        refusal = run("qkd-alice", "serve", "--config", site.alice.path, code=1).stderr
    assert f"127.0.0.1:{port}; is the port in use?" in refusal
    site.start()
    lines = site.alice.log_path.read_text().splitlines()
    (listening,) = (json.loads(line) for line in lines if '"listening"' in line)
    assert f"127.0.0.1:{port}" in listening["addresses"]
