"""The two ends of a link upgrade at different times, and lose nothing by it."""

import re
import subprocess
import threading

import pytest
from conftest import ROOT, keys, run, status_of
from old_release import OLD_PROFILES, RELEASE

from common.codes.archive import parse_archive
from common.config.loader import load_config
from common.pb import link_v1_pb2 as pb
from qkd_alice.daemon.config import AliceConfig
from qkd_bob.daemon.config import BobConfig
from qkd_lab.harness.folders import drop_key
from qkd_lab.harness.installation import THIS
from qkd_lab.harness.processes import wait_until
from qkd_lab.harness.site import alice_address, amend, use_wegman_carter
from qkd_lab.harness.wiretap import Wiretap, pass_on

AUTHENTICATIONS = ("hmac", "wegman-carter")
BLOCK_BITS = 150_000  # long enough to fold between two new daemons


def cases(*every, usual):
    """Give all the cases, with those that are not `usual` marked as slow."""
    return [pytest.param(*case, marks=() if case in usual else pytest.mark.slow) for case in every]


def tapped(site, authentication="hmac"):
    if authentication == "wegman-carter":
        use_wegman_carter(site.configs, pads=8)
    tap = site.cleanup.enter_context(Wiretap(alice_address(site.alice.path)))
    amend(site.bob.path, {"address": tap.address})
    return tap


def check_delivered(site, tap, block_id, pair):
    hers, his = site.reports(block_id)
    assert hers["status"] == his["status"] == "reconciled", his["detail"]
    assert site.output(f"{block_id}.key") == [pair[0].data] * 2
    assert hers["leaked_bits"] == his["leaked_bits"] == tap.leak(block_id)
    return his


def hold_replies_from(tap, kind):
    """Let Alice give an answer of this kind, and keep it and all later ones from Bob."""
    seen = threading.Event()

    def meddle(message, number):
        body = pb.Envelope.FromString(message).body
        answers = pb.Reply.FromString(body).answers if number else []
        if any(pb.Answer.FromString(entry.message).HasField(kind) for entry in answers):
            seen.set()
        return [] if seen.is_set() else [message]

    tap.to_bob = meddle
    return seen


@pytest.mark.parametrize(
    ("old_side", "authentication"),
    cases(
        *((side, kind) for side in ("alice", "bob") for kind in AUTHENTICATIONS),
        usual=[("alice", "wegman-carter"), ("bob", "hmac")],
    ),
)
def test_a_mixed_pair_runs_every_old_profile(site, release, old_side, authentication):
    getattr(site, old_side).installation = release
    tap = tapped(site, authentication)
    site.alice.start()
    for seed, profile in enumerate(OLD_PROFILES):
        amend(site.bob.path, {"profile": profile})
        site.bob.start()
        site.drop(profile, pair := keys(BLOCK_BITS, 0.03, seed))
        assert check_delivered(site, tap, profile, pair)["profile"] == profile
        site.bob.stop()


@pytest.mark.parametrize(
    ("upgraded", "lost", "authentication", "profile"),
    cases(
        *(
            (upgraded, lost, authentication, OLD_PROFILES[(row + column) % 3])
            for row, upgraded in enumerate(("alice", "bob", "alice bob"))
            for column, lost in enumerate(("disclosure", "tags", "ending"))
            for authentication in AUTHENTICATIONS
        ),
        usual=[
            ("alice", "tags", "hmac", "fast"),
            ("bob", "ending", "wegman-carter", "efficient"),
            ("alice bob", "disclosure", "wegman-carter", "paper"),
        ],
    ),
)
def test_a_block_under_way_survives(site, release, upgraded, lost, authentication, profile):
    site.alice.installation = site.bob.installation = release
    amend(site.bob.path, {"profile": profile})
    seen = hold_replies_from(tap := tapped(site, authentication), lost)
    site.start().drop("block", pair := keys(BLOCK_BITS, 0.03))
    assert seen.wait(60)
    daemons = [getattr(site, side) for side in upgraded.split()]
    for daemon in daemons:
        daemon.stop(kill=True)
        daemon.installation = THIS
    tap.cut()
    tap.to_bob = pass_on
    for daemon in daemons:
        daemon.start()
    check_delivered(site, tap, "block", pair)
    if authentication == "wegman-carter":
        assert [status_of(daemon).pool_bytes for daemon in site.daemons] == [7 * 32] * 2
    site.check_carries_on()


def test_stored_state_and_results_open_whole(site, release):
    site.alice.installation = site.bob.installation = release
    tap = tapped(site, "wegman-carter")
    site.start().drop("uncollected", ended := keys(8001, 0.03, 1))
    old_reports = site.reports("uncollected")
    as_text, packed = keys(8003, 0.03, 2), keys(8000, 0.03, 3)
    drop_key(site.alice.links[0].inbox, "hers", as_text[0])
    drop_key(site.bob.links[0].inbox, "his", packed[1])
    for daemon in reversed(site.daemons):
        wait_until(lambda d=daemon: not any(d.links[0].inbox.iterdir()), "intake")
        daemon.stop()
        daemon.installation = THIS

    site.start()
    for daemon, report, key in zip(site.daemons, old_reports, ended, strict=True):
        with daemon.client() as client:
            (result,) = client.results(follow=False)
            assert (result.key, result.bits, result.report) == (ended[0].data, 8001, report)
            client.acknowledge("uncollected")
            assert not client.submit("uncollected", key.data, bits=key.length)
        assert (status_of(daemon).queued_blocks, status_of(daemon).pool_bytes) == (1, 7 * 32)
    drop_key(site.bob.links[0].inbox, "hers", as_text[1])
    drop_key(site.alice.links[0].inbox, "his", packed[0])
    check_delivered(site, tap, "hers", as_text)
    check_delivered(site, tap, "his", packed)

    # The old client is a program like any other.
    status = run("qkd-bob", "status", "--config", site.bob.path, installation=release)
    assert "up" in status.stdout and "160 bytes in the key pool" in status.stdout


def test_an_old_site_and_an_old_code_archive_serve_a_mixed_pair(site, release, tmp_path):
    run("qkd-lab", "init", tmp_path / "old", installation=release)
    assert load_config(AliceConfig, tmp_path / "old" / "alice.yaml").link.name == "link"
    assert load_config(BobConfig, tmp_path / "old" / "bob.yaml").links[0].name == "link"
    archive = tmp_path / "codes.npz"
    run("qkd-lab", "build-codes", archive, "--length", 4096, "--lift", 32, installation=release)
    assert {code.length for code in parse_archive(archive.read_bytes())} == {4096}
    site.alice.installation = release  # the handshake compares the codes' fingerprints
    site.amend_both(codes={"pool": [str(archive)]})
    amend(site.bob.path, {"profile": "paper"})
    site.start().check_carries_on()


@pytest.mark.parametrize("name", ["alice", "bob", "bob-star", "compose/alice", "compose/bob"])
def test_the_old_example_configs_load(tmp_path, name):
    shown = subprocess.run(
        ["git", "-C", ROOT, "show", f"{RELEASE}:configs/{name}.yaml"], capture_output=True
    )
    if shown.returncode:
        pytest.skip(f"release {RELEASE} is not in git history here")
    (secret := tmp_path / "secret").write_text("0123456789abcdef" * 4)
    text = re.sub(r"secret_file: \S+", f"secret_file: {secret}", shown.stdout.decode())
    (path := tmp_path / "config.yaml").write_text(text)
    assert load_config(AliceConfig if "alice" in name else BobConfig, path).all_links
