import datetime
import ipaddress
import os

import pytest
from conftest import keys, status_of
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from hypothesis import given
from hypothesis import strategies as st

from common.auth.channel import AuthenticationError, Connection
from common.auth.hmac_channel import HmacChannel, read_secret
from common.auth.wegman_carter import WegmanCarterChannel
from common.errors import InputError
from common.pb import link_v1_pb2 as pb
from common.protocol.failures import BlockFailedError
from common.store.database import Database
from common.store.files import deliver
from common.store.pads import PadPool
from qkd_lab.harness.processes import wait_until
from qkd_lab.harness.site import alice_address, amend, use_wegman_carter
from qkd_lab.harness.wiretap import Wiretap, pass_on

CALL = pb.Call(inventory=pb.Inventory(block_ids=["a"]))


def end(side, link="link", secret=b"s" * 32, nonce=b"n" * 16):
    connection = Connection(HmacChannel(link, secret), side)
    connection.add_nonce(nonce)
    return connection


def test_a_sealed_message_opens_once():
    alice, sealed = end("alice"), end("bob").seal(CALL)
    assert alice.open(pb.Call, sealed) == CALL
    with pytest.raises(AuthenticationError, match="replayed"):
        alice.open(pb.Call, sealed)


@pytest.mark.parametrize(
    ("receiver", "kind"),
    [
        (end("alice", secret=b"t" * 32), pb.Call),
        (end("alice", link="other"), pb.Call),
        (end("alice", nonce=b"m" * 16), pb.Call),
        (end("bob"), pb.Call),
        (end("alice"), pb.Hello),
    ],
    ids=["secret", "link", "nonce", "direction", "type"],
)
def test_a_tag_binds_its_context(receiver, kind):
    with pytest.raises(AuthenticationError, match="tag is wrong"):
        receiver.open(kind, end("bob").seal(CALL))


@given(st.integers(0, 40), st.integers(1, 255), st.binary())
def test_no_altered_or_made_up_message_opens(place, change, junk):
    sealed = bytearray(end("bob").seal(CALL))
    sealed[place] ^= change
    for data in (bytes(sealed), junk):
        with pytest.raises(AuthenticationError):
            end("alice").open(pb.Call, data)


def test_a_secret_is_the_same_however_it_was_saved(tmp_path):
    for encoding, ending in [("utf-8", ""), ("utf-8-sig", "\r\n"), ("utf-16", " \n\n")]:
        (tmp_path / "secret").write_text("ab" * 32 + ending, encoding)
        assert read_secret(tmp_path / "secret") == b"ab" * 32
    (tmp_path / "secret").write_text("short")
    with pytest.raises(InputError, match="32 bytes or more"):
        read_secret(tmp_path / "secret")


def altered(message, number):
    return [message[:-1] + bytes([message[-1] ^ 1]) if number == 1 else message]


def replayed(message, number):
    return [message] * (2 if number == 1 else 1)


def test_meddling_is_refused_and_counted_and_the_link_recovers(site):
    tap = site.cleanup.enter_context(Wiretap(alice_address(site.alice.path)))
    amend(site.bob.path, {"address": tap.address})
    site.start()
    requests = []
    cases = [
        (site.alice, "bad_tag", altered, pass_on),
        (site.alice, "bad_sequence", replayed, pass_on),
        (site.bob, "bad_tag", pass_on, altered),
        (site.bob, "bad_sequence", pass_on, replayed),
        (site.bob, "bad_tag", lambda m, _: requests.append(m) or [m], lambda *_: requests[-1:]),
        (site.alice, "malformed", lambda *_: [b"\xff\xff"], pass_on),
    ]
    for victim, reason, *meddlers in cases:

        def count(victim=victim, reason=reason):
            return victim.metric("authentication_failures_total", reason=reason)

        before = count()
        tap.to_alice, tap.to_bob = meddlers
        tap.cut()
        wait_until(lambda before=before: count() > before, f"{victim.side} to count {reason}")
    tap.to_alice = tap.to_bob = pass_on
    site.check_carries_on()


def test_a_reordered_message_is_refused():
    alice, bob = end("alice"), end("bob")
    _, second = bob.seal(CALL), bob.seal(CALL)
    with pytest.raises(AuthenticationError, match="reordered"):
        alice.open(pb.Call, second)


def test_a_stranger_gets_nothing_and_cannot_drain_the_pool(site):
    use_wegman_carter(site.configs, pads=4)
    (site.folder / "other.secret").write_text("x" * 64)
    amend(site.bob.path, {"secret_file": "other.secret"})
    site.start(connect=False).drop("block", keys(5000, 0.02))
    wait_until(lambda: site.alice.metric("authentication_failures_total") >= 3, "refusals")
    assert "secrets or link names differ" in status_of(site.bob).detail
    assert site.bob.metric("authentication_failures_total", reason="refused") > 0
    assert site.alice.metric("leaked_bits_total") == 0
    assert status_of(site.alice).pool_bytes == 4 * 32


def test_a_pad_is_used_once_even_across_a_restart(tmp_path):
    (tmp_path / "pads").write_bytes(material := os.urandom(64))
    pool = PadPool(database := Database(tmp_path / "link.sqlite"))
    assert (pool.top_up(tmp_path / "pads"), pool.top_up(tmp_path / "pads")) == (2, 0)
    assert pool.take(None) == ("pads:0", material[:32])
    database.close()
    assert material[:32] not in (tmp_path / "link.sqlite").read_bytes()

    pool = PadPool(Database(tmp_path / "link.sqlite"))
    with pytest.raises(BlockFailedError, match="spent"):
        pool.take("pads:0")
    for name, content in [
        ("renamed", material),
        ("longer", material * 2),
        ("pads", material[::-1]),
    ]:
        (tmp_path / name).write_bytes(content)
        with pytest.raises(InputError, match="earlier pool file"):
            pool.top_up(tmp_path / name)
    assert (pool.take("later:0"), pool.count()) == (None, 1)


def test_block_tags_cover_every_part_of_the_transcript():
    class OnePad:
        def take(self, name):
            return "pad", bytes(range(1, 33))

    channel = WegmanCarterChannel("link", b"s" * 32, OnePad())
    transcripts = [[b"ab", b"c"], [b"a", b"bc"], [b"ab", b"d"], [b"ab", b"c", b""]]
    tags = [tag for parts in transcripts for tag in channel.block_tags(parts)[1:]]
    assert len(set(tags)) == 8


def test_an_empty_pool_pauses_the_link_until_both_are_topped_up(site):
    use_wegman_carter(site.configs, pads=1)
    site.start().check_carries_on()
    site.drop("next", pair := keys(5000, 0.02))
    wait_until(lambda: "the key pool is empty" in status_of(site.bob).detail, "a pause")
    assert (status_of(site.bob).state, site.bob.metric("link_paused")) == ("paused", 1)

    deliver(site.bob.links[0].key_pool / "second", material := os.urandom(96))
    wait_until(lambda: "Alice's side" in status_of(site.bob).detail, "Alice's pause")
    assert not list(site.alice.links[0].outbox.glob("*next*"))
    deliver(site.alice.links[0].key_pool / "second", material)
    site.reports("next")
    assert site.output("next.key") == [pair[0].data] * 2
    assert [daemon.metric("key_pool_bytes") for daemon in site.daemons] == [64, 64]
    wait_until(lambda: status_of(site.bob).state == "up", "the pause to end")


def test_a_pool_file_that_only_bob_has_holds_up_no_block(site):
    """So it is after Alice has lost her state."""
    use_wegman_carter(site.configs, pads=0)
    alices, bobs = (path.parent / path.stem / "pool" for path in site.configs)
    deliver(alices / "hers", os.urandom(96))
    deliver(bobs / "his", os.urandom(96))
    site.start().drop("next", pair := keys(5000, 0.02))
    for daemon in site.daemons:
        wait_until(lambda d=daemon: "none of Bob's pool files" in status_of(d).detail, "a pause")
    material = os.urandom(96)
    for pool in (alices, bobs):
        deliver(pool / "shared", material)
    site.reports("next")
    assert site.output("next.key") == [pair[0].data] * 2


def test_pools_that_differ_release_nothing(site):
    for path in site.configs:
        use_wegman_carter([path], pads=2)
    site.start().drop("block", keys(5000, 0.02))
    for report in site.reports("block"):
        assert (report["reason"], report["key_file"]) == ("unauthentic", None)
        assert report["dropped_leaked_bits"] > 0
    assert site.alice.metric("authentication_failures_total", reason="transcript") == 1


def write_identity(folder, name):
    """Write a self-signed certificate, which the peer takes as its CA."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    subject = x509.Name.from_rfc4514_string(f"CN={name}")
    address = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    day = datetime.timedelta(days=1)
    builder = x509.CertificateBuilder(subject, subject, key.public_key(), 1, now - day, now + day)
    certificate = builder.add_extension(address, critical=False).sign(key, hashes.SHA256())
    pem = serialization.Encoding.PEM
    (folder / f"{name}.crt").write_bytes(certificate.public_bytes(pem))
    plain = serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    (folder / f"{name}.pem").write_bytes(key.private_bytes(pem, *plain))


def test_mutual_tls_admits_only_a_trusted_bob(site):
    def tls(own, peer):
        return {"tls": {"certificate": f"{own}.crt", "key": f"{own}.pem", "ca": f"{peer}.crt"}}

    for name in ("alice", "bob", "stranger"):
        write_identity(site.folder, name)
    amend(site.alice.path, tls("alice", "bob"))
    amend(site.bob.path, tls("stranger", "alice"))
    site.start(connect=False)
    wait_until(lambda: "refuses Bob's certificate" in status_of(site.bob).detail, "a refusal")
    assert site.alice.metric("link_up") == 0
    site.bob.stop()
    amend(site.bob.path, tls("bob", "alice"))
    site.bob.start()
    site.check_carries_on()
