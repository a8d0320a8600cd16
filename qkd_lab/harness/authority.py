"""A certificate authority for one site. Its key is never stored, so it can sign nothing later."""

import ipaddress
import secrets
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed448, ed25519
from cryptography.hazmat.primitives.asymmetric.types import CertificateIssuerPrivateKeyTypes as Key
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from common.auth.channel import Side
from common.store.files import make_folder, write_private

VALID_DAYS = 1825
_USAGE = {
    "alice": ExtendedKeyUsageOID.SERVER_AUTH,
    "bob": ExtendedKeyUsageOID.CLIENT_AUTH,
}
_SIGNS_CERTIFICATES = x509.KeyUsage(
    digital_signature=False,
    content_commitment=False,
    key_encipherment=False,
    data_encipherment=False,
    key_agreement=False,
    key_cert_sign=True,
    crl_sign=False,
    encipher_only=False,
    decipher_only=False,
)

Days = tuple[float, float]
"""The start and end of validity, from now."""
_USUAL_DAYS = (-1, VALID_DAYS)  # a host's clock may lag


class Authority:
    def __init__(self, days: Days = _USUAL_DAYS, key: Key | None = None) -> None:
        self._key = key or _new_key()
        self._name = _name(f"QKD link CA {secrets.token_hex(4)}")
        self.pem = self._sign(
            self._begin(self._name, self._key, days)
            .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
            .add_extension(_SIGNS_CERTIFICATES, critical=True)
        )

    def equip(
        self, folder: Path, side: Side, host: str, days: Days = _USUAL_DAYS, key: Key | None = None
    ) -> dict[str, Path]:
        """Write a side's three files, and give them by their keys under `tls`."""
        key = key or _new_key()
        certificate = self._sign(
            self._begin(_name(f"qkd-{side}"), key, days)
            .add_extension(x509.SubjectAlternativeName([_host_name(host)]), critical=False)
            .add_extension(x509.ExtendedKeyUsage([_USAGE[side]]), critical=False)
        )
        private = key.private_bytes(
            serialization.Encoding.PEM,
            serialization.PrivateFormat.PKCS8,
            serialization.NoEncryption(),
        )
        names = {"certificate": f"{side}.crt", "key": f"{side}.pem", "ca": "ca.crt"}
        files = {name: make_folder(folder) / file for name, file in names.items()}
        for path, content in zip(files.values(), (certificate, private, self.pem), strict=True):
            write_private(path, content)
        return files

    def _begin(self, subject: x509.Name, key: Key, days: Days) -> x509.CertificateBuilder:
        start, end = (datetime.now(UTC) + timedelta(days=offset) for offset in days)
        issuer = x509.SubjectKeyIdentifier.from_public_key(self._key.public_key())
        return (
            x509.CertificateBuilder(
                self._name, subject, key.public_key(), x509.random_serial_number(), start, end
            )
            .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False)
            .add_extension(x509.AuthorityKeyIdentifier(issuer.digest, None, None), False)
        )

    def _sign(self, builder: x509.CertificateBuilder) -> bytes:
        hashes_itself = isinstance(self._key, ed25519.Ed25519PrivateKey | ed448.Ed448PrivateKey)
        signed = builder.sign(self._key, None if hashes_itself else hashes.SHA256())
        return signed.public_bytes(serialization.Encoding.PEM)


def _new_key() -> Key:
    return ec.generate_private_key(ec.SECP256R1())


def _name(text: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, text)])


def _host_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host)
