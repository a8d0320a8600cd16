"""The daemons' commands, as an operator runs them."""

import json

import pytest
from conftest import keys, report_of, run

from common.client import InputError
from common.keys.bits import Bits
from common.keys.formats import write_key
from common.store.files import deliver
from qkd_lab.harness.folders import drop_key
from qkd_lab.harness.processes import wait_until
from qkd_lab.harness.site import amend, write_site


def command(daemon, *arguments, code=0):
    return run(f"qkd-{daemon.side}", *arguments, "--config", daemon.path, code=code)


def test_submit_status_and_health_need_no_secret(site):
    command(site.bob, "health", code=1)
    assert "not available" in command(site.bob, "status", code=1).stderr
    site.start()
    assert "another daemon" in command(site.bob, "serve", code=1).stderr
    (site.folder / "link.secret").unlink()
    alice_key, bob_key = keys(4000, 0.02)
    rows = (f"{a},{b}\n" for a, b in zip(alice_key.to_array(), bob_key.to_array(), strict=True))
    (table := site.folder / "k.csv").write_text("alice,bob\n" + "".join(rows))
    assert "--column" in command(site.bob, "submit", table, code=1).stderr
    command(site.alice, "submit", table, "--column", "alice")
    command(site.bob, "submit", table, "--column", 2)
    site.reports("k")
    assert site.output("k.key") == [alice_key.data] * 2

    (epoch := site.folder / "b0000001").write_bytes(write_key(Bits(b"", 0), "qcrypto"))
    command(site.bob, "submit", epoch)
    assert report_of(site.bob, epoch.name)["status"] == "reconciled"
    assert json.loads(command(site.bob, "status", "--json").stdout)["links"][0]["state"] == "up"
    command(site.bob, "health")


def test_the_api_takes_only_what_looks_like_key_unless_told(site):
    site.start()
    pair = keys(4001, 0.02)
    for daemon, key in zip(site.daemons, pair, strict=True):
        with daemon.client() as client:
            with pytest.raises(InputError, match=r"one byte for each bit.*`format` argument"):
                client.submit("right", unpacked := write_key(key, "bytes"))
            client.submit("right", unpacked, format="bytes")
            client.submit("insisted", write_key(keys(800, 0)[0], "bytes"), format="packed-msb")
    assert [report["warnings"] for report in site.reports("right")] == [[], []]
    assert site.output("right.key") == [pair[0].data] * 2
    assert all("too predictable" in report["warnings"][0] for report in site.reports("insisted"))
    with site.bob.client() as client:
        members = {result.block_id: result.members for result in client.results(follow=False)}
    assert members["right"] == [{"block_id": "right", "bits": 4001}]
    wait_until(lambda: site.bob.metric("uncollected_results") == 2, "the metric")


@pytest.mark.parametrize("side", [0, 1], ids=["alice", "bob"])
def test_waiting_blocks_are_listed_and_can_be_cancelled(site, side):
    own, peer = site.start().daemons[side], site.daemons[1 - side]
    inbox, key = own.links[0].inbox, keys(4000, 0)[0]
    drop_key(inbox, "mine", key)
    drop_key(peer.links[0].inbox, "theirs", key)
    with own.client() as client, (inbox / "slow.bin").open("wb", 0) as writer:
        writer.write(b"\x55")
        wait_until(lambda: sum("lacks" in b.waits_for for b in client.waiting()) == 2, "the match")
        wait_until(lambda: own.metric("inbox_files") == 1, "the metric")
        wait_until(lambda: own.metric("oldest_waiting_block_seconds") > 0, "the metric")
        mine, slow, theirs = json.loads(command(own, "queue", "--json").stdout)["blocks"]
        assert (mine["block_id"], mine["place"], mine["bits"]) == ("mine", "queue", 4000)
        assert (slow["place"], slow["waits_for"]) == ("inbox", "its writer to finish")
        assert (theirs["block_id"], theirs["place"]) == ("theirs", "peer")
        assert "the peer lacks" in command(own, "queue").stdout.splitlines()[1]

        command(own, "cancel", "mine")
        assert report_of(own, "mine")["reason"] == "cancelled"
        assert (own.links[0].rejected / "mine.bin").read_bytes() == key.data
        for block_id, why in [
            ("mine", "ended"),
            ("slow", "inbox"),
            ("theirs", "peer"),
            ("?", "no"),
        ]:
            with pytest.raises(InputError, match=why):
                client.cancel(block_id)
    deliver(peer.links[0].inbox / "mine.bin", keys(4000, 0, seed=1)[0].data)
    assert report_of(peer, "mine")["reason"] == "cancelled"


def test_a_live_socket_is_not_taken_over(site, tmp_path):
    site.start()
    other = write_site(tmp_path / "other")[1]
    amend(other, api={"socket": str(site.alice.config.socket)})
    assert (
        "another daemon is listening" in run("qkd-bob", "serve", "--config", other, code=1).stderr
    )
    assert site.alice.link_states() == ["up"]


def test_a_secret_is_never_overwritten_and_warned_of_if_others_can_read_it(site):
    secret = site.folder / "link.secret"
    assert "never overwritten" in run("qkd-bob", "generate-secret", secret, code=1).stderr
    assert not command(site.alice, "check-config").stderr
    secret.chmod(0o640)
    assert "chmod 600" in command(site.alice, "check-config").stderr
    site.alice.start()
    wait_until(lambda: "other users can read" in site.alice.log_path.read_text(), "the warning")
