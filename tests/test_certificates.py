"""What we say of TLS files, against what gRPC really does with them."""

import codecs
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import grpc
import pytest
from cryptography.hazmat.primitives.asymmetric import ec, ed448, ed25519, rsa

from common.config.schema import Tls
from common.errors import ConfigError
from common.service import certificates, transport
from qkd_lab.harness.authority import Authority

KEYS = {
    "RSA": lambda: rsa.generate_private_key(65537, 2048),
    "Ed25519": ed25519.Ed25519PrivateKey.generate,
    "Ed448": ed448.Ed448PrivateKey.generate,
} | {
    curve.name: lambda curve=curve: ec.generate_private_key(curve())
    for curve in (
        *(ec.SECP224R1, ec.SECP256R1, ec.SECP384R1, ec.SECP521R1),
        *(ec.SECP256K1, ec.BrainpoolP256R1),
    )
}


def equip(authority, folder, side, **options):
    files = authority.equip(folder / side, side, "127.0.0.1", **options)
    return Tls(**{key: str(path) for key, path in files.items()})


def connects(hers, his):
    echo = transport.link_handler(lambda messages, _: messages)
    server = grpc.server(ThreadPoolExecutor(1), [echo])
    try:
        port = server.add_secure_port("127.0.0.1:0", transport.server_credentials(hers))
        server.start()
        with transport.dial(f"127.0.0.1:{port}", his) as channel:
            return list(channel.stream_stream(transport.CONNECT_METHOD)(iter([b"."]))) == [b"."]
    except (RuntimeError, grpc.RpcError):
        return False
    finally:
        server.stop(0)


@pytest.mark.parametrize("holder", ["alice", "bob", "ca"])
@pytest.mark.parametrize("kind", KEYS)
def test_a_key_type_is_refused_exactly_if_grpc_cannot_use_it(tmp_path, kind, holder):
    key = {holder: KEYS[kind]()}
    authority = Authority(key=key.get("ca"))
    sides = [equip(authority, tmp_path, side, key=key.get(side)) for side in ("alice", "bob")]
    faults = [fault for tls in sides for fault in certificates.faults(tls)]
    assert connects(*sides) == (not faults)
    assert all("use RSA, P-256 or P-384" in fault for fault in faults)


@pytest.mark.skipif(not shutil.which("openssl"), reason="openssl is not installed")
@pytest.mark.parametrize(
    ("new_key", "words"),
    [
        ("ec -pkeyopt ec_paramgen_curve:P-256", None),
        ("ec -pkeyopt ec_paramgen_curve:P-256 -pkeyopt ec_param_enc:explicit", "explicit"),
        ("rsa-pss", "RSA-PSS"),
    ],
)
def test_keys_as_openssl_makes_them(tmp_path, new_key, words):
    command = f"openssl req -x509 -newkey {new_key} -nodes -keyout key -out crt -subj /CN=qkd"
    name = ["-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run([*command.split(), *name], cwd=tmp_path, check=True, capture_output=True)
    tls = Tls(certificate=f"{tmp_path}/crt", key=f"{tmp_path}/key", ca=f"{tmp_path}/crt")
    assert connects(tls, tls) == (words is None)
    assert words in certificates.faults(tls)[0] if words else not certificates.faults(tls)


@pytest.mark.parametrize(
    ("of_ca", "of_side", "words"),
    [
        ((-9, 9), (-9, -1), "alice.crt expired on"),
        ((-9, 9), (1, 9), "alice.crt is not valid until"),
        ((-9, -1), (-9, 9), "ca.crt expired on"),
    ],
)
def test_dates(tmp_path, of_ca, of_side, words):
    authority = Authority(of_ca)
    hers = equip(authority, tmp_path, "alice", days=of_side)
    (fault,) = certificates.faults(hers)
    assert words in fault
    assert not connects(hers, equip(authority, tmp_path, "bob"))


def test_of_a_bundle_only_the_authority_in_use_counts(tmp_path):
    authority = Authority((-1, 20))
    hers, his = (equip(authority, tmp_path, side, days=(-1, 10)) for side in ("alice", "bob"))
    hers.ca.write_bytes(Authority((-9, -1)).pem + authority.pem + Authority((-1, 99)).pem)
    assert connects(hers, his) and not certificates.faults(hers)
    left = {file: end - datetime.now(UTC) for file, end in certificates.expiry(hers).items()}
    assert {file: time.days for file, time in left.items()} == {"certificate": 9, "ca": 19}


def test_files_saved_on_windows(tmp_path):
    authority = Authority()
    sides = [equip(authority, tmp_path, side) for side in ("alice", "bob")]
    for path in tmp_path.glob("*/*"):
        path.write_bytes(codecs.BOM_UTF8 + path.read_bytes().strip().replace(b"\n", b"\r\n"))
    certificates.check_tls(sides[0], "tls")
    assert connects(*sides) and len(certificates.expiry(sides[0])) == 2


def test_files_that_do_not_load(tmp_path):
    hers, his = (equip(Authority(), tmp_path, side) for side in ("alice", "bob"))
    with pytest.raises(ConfigError, match="`key` is not the key of `certificate`"):
        certificates.check_tls(hers.model_copy(update={"key": his.key}), "tls")
    hers.ca.write_text(hers.ca.read_text(), "utf-16")
    with pytest.raises(ConfigError, match="is UTF-16"):
        certificates.check_tls(hers, "tls")
    hers.ca.write_text("not a certificate")
    with pytest.raises(ConfigError, match="expected PEM files"):
        certificates.check_tls(hers, "tls")
