"""TLS between real daemons: setting it up for two hosts, and the name of each fault."""

import json
import shutil
import subprocess
import sys

import pytest
from conftest import keys, report_of, run, status_of
from cryptography.hazmat.primitives.asymmetric import ec, ed25519
from monitoring import use_tls

from common.errors import InputError
from qkd_lab.harness.authority import VALID_DAYS, Authority
from qkd_lab.harness.folders import drop_key
from qkd_lab.harness.hosts import write_hosts
from qkd_lab.harness.processes import running, wait_until
from qkd_lab.harness.site import amend, free_ports

STRANGER = Authority()
EXPIRED = {"days": (-9, -1)}
# What is wrong with Alice's files and with Bob's (None: no TLS), and what each side then says.
FAULTS = {
    "bob has another ca": ({}, {"trusts": STRANGER}, "wrong CA", "wrong CA"),
    "alice has another ca": ({"trusts": STRANGER}, {}, "wrong CA", "her CA did not issue"),
    "host name": ({"host": "other.example"}, {}, "wrong host name", "wrong host name"),
    "alice expired": (EXPIRED, {}, "alice.crt expired", "Alice's certificate has expired"),
    "bob expired": ({}, EXPIRED, "caller's certificate has expired", "bob.crt expired"),
    "only alice": ({}, None, "Alice uses TLS and the caller", "Alice uses TLS and Bob"),
    "only bob": (None, {}, "qkd-bob status", "Bob uses TLS and Alice"),
    "p-521": ({"key": ec.generate_private_key(ec.SECP521R1())}, {}, "P-521", "P-521"),
}
IN_CI = ("alice has another ca", "host name", "only alice", "only bob")


def equip(daemon, authority, trusts=None, **options):
    files = use_tls(daemon, authority, **options)
    files["ca"].write_bytes((trusts or authority).pem)


@pytest.mark.parametrize(
    "fault",
    [name if name in IN_CI else pytest.param(name, marks=pytest.mark.slow) for name in FAULTS],
)
def test_each_side_names_the_fault_and_logs_it_once(site, fault):
    authority, (*wrongs, hers, his) = Authority(), FAULTS[fault]
    for daemon, wrong in zip(site.daemons, wrongs, strict=True):
        if wrong is not None:
            equip(daemon, authority, **wrong)
    relay = site.relay()
    site.alice.start()
    wait_until(site.alice.link_states, "Alice to start")
    site.bob.start()
    wait_until(lambda: relay.connections >= 8, "several tries")
    for daemon, words in zip(site.daemons, (hers, his), strict=True):
        status = status_of(daemon)
        assert status.state == "down" and words in status.detail
        lines = [json.loads(line) for line in daemon.log_path.read_text().splitlines()]
        assert [line.get("detail") for line in lines].count(status.detail) <= 1
    assert site.bob.metric("link_trouble", cause="tls") == 1


@pytest.mark.parametrize(
    ("side", "wrong", "words"),
    [(0, EXPIRED, "expired on"), (1, {"key": ed25519.Ed25519PrivateKey.generate()}, "Ed25519")],
)
def test_check_config_refuses_files_that_cannot_connect(site, side, wrong, words):
    daemon = site.daemons[side]
    equip(daemon, Authority(), **wrong)
    refusal = run(f"qkd-{daemon.side}", "check-config", "--config", daemon.path, code=78)
    assert words in refusal.stderr


def test_init_makes_folders_that_work_wherever_they_are_put(tmp_path):
    ports = free_ports(5)
    hosts = [f"--alice-host=localhost:{ports.pop()}", f"--alice-host=127.0.0.1:{ports.pop()}"]
    run("qkd-lab", "init", tmp_path / "made", *hosts)
    configs = []
    for name in ("alice-01", "alice-02", "bob"):
        home = shutil.move(tmp_path / "made" / name, tmp_path / f"host of {name}")
        configs.append(home / f"{name}.yaml")
        amend(configs[-1], metrics={"listen": f"127.0.0.1:{ports.pop()}"})
        private = [*home.glob("*.secret"), *home.glob("tls*/*.pem")]
        assert private and all(path.stat().st_mode & 0o077 == 0 for path in private)
    with running(configs) as (*alices, bob):
        for alice, link in zip(alices, bob.links, strict=True):
            hers, his = keys(8000, 0.02)
            drop_key(alice.links[0].inbox, "first", hers)
            drop_key(link.inbox, "first", his)
            assert report_of(alice, "first")["status"] == "reconciled"
        end = alices[0].metric("certificate_expiry_timestamp_seconds", file="certificate")
        assert end == pytest.approx(configs[0].stat().st_mtime + VALID_DAYS * 86400, abs=600)


@pytest.mark.slow
def test_certificates_are_renewed_one_side_at_a_time(tmp_path):
    link, *metrics = (f"127.0.0.1:{port}" for port in free_ports(3))
    configs, renewed = (write_hosts(tmp_path / name, [link]) for name in ("old", "new"))
    for config, address in zip(configs, metrics, strict=True):
        amend(config, metrics={"listen": address})
    with running(configs) as (alice, bob):

        def renew(daemon, source):
            shutil.copytree(source.parent / "tls", daemon.path.parent / "tls", dirs_exist_ok=True)
            daemon.stop()
            daemon.start()

        renew(alice, renewed[0])
        wait_until(lambda: "wrong CA" in status_of(bob).detail, "Bob to miss the new CA")
        renew(bob, renewed[1])
        bob.wait_connected()


@pytest.mark.parametrize(
    ("given", "dialled"),
    [
        ("alice.example", "alice.example:50051"),
        ("192.0.2.1:7000", "192.0.2.1:7000"),
        ("2001:db8::1", "[2001:db8::1]:50051"),
        ("[2001:db8::1]", "[2001:db8::1]:50051"),
    ],
)
def test_the_forms_of_a_host(tmp_path, given, dialled):
    _, bob = write_hosts(tmp_path, [given])
    assert dialled in bob.read_text()
    with pytest.raises(InputError, match="is not overwritten"):
        write_hosts(tmp_path, [given])


@pytest.mark.parametrize("given", ["", "0.0.0.0", "::", "a b", "a:0", "a:99999", "https://a", "é"])
def test_what_bob_cannot_dial_is_refused_before_anything_is_written(tmp_path, given):
    with pytest.raises(InputError, match="at which Bob reaches Alice"):
        write_hosts(tmp_path, [given])
    assert not list(tmp_path.iterdir())


def test_a_link_without_tls_does_not_load_the_certificate_parser():
    script = "import sys, qkd_alice.daemon.cli; sys.exit('cryptography' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)
