"""What can be told from one side's own TLS files, before anybody connects.

`cryptography` is imported where it is used, so that a link without TLS does not pay for it.
"""

import codecs
import re
import ssl
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from common.config.schema import Tls
from common.errors import ConfigError

# The key types with which gRPC connects. tests/test_certificates.py tries each against it.
_FOR_A_SIDE = ("RSA", "secp256r1", "secp384r1")
_FOR_A_CA = (*_FOR_A_SIDE, "secp224r1", "secp521r1", "Ed25519")
_KEY_ADVICE = "use RSA, P-256 or P-384"
_COMMON_NAMES = {"secp224r1": "P-224", "secp521r1": "P-521"}
_PEM = re.compile(rb"-----BEGIN CERTIFICATE-----.*?-----END CERTIFICATE-----", re.DOTALL)
_PRIME_FIELD_OID = bytes.fromhex("06072a8648ce3d0101")  # only in a curve that is spelled out
_LOAD_FAILURES = {
    "KEY_VALUES_MISMATCH": "`key` is not the key of `certificate`",
    "NO_CERTIFICATE_ASSIGNED": "`key` is not the key of `certificate`",
    "EE_KEY_TOO_SMALL": "the key is too short; RSA needs 2,048 bits",
}


@dataclass(frozen=True)
class _Certificate:
    subject: bytes
    issuer: bytes
    start: datetime
    end: datetime
    key_type: str


def check_tls(tls: Tls, key: str) -> None:
    """Refuse files that do not load. gRPC would only say that it cannot bind or connect."""
    for path in (tls.certificate, tls.key, tls.ca):
        if path.read_bytes().startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            raise ConfigError(f"{key}: {path} is UTF-16; save it as ASCII")
    try:
        client_context(tls)
    except ssl.SSLError as error:
        usual = "expected PEM files: a CA, a certificate, and that certificate's unencrypted key"
        raise ConfigError(f"{key}: {_LOAD_FAILURES.get(error.reason, usual)}") from None


def read_pem(path: Path) -> bytes:
    """Give a file as gRPC takes it: without the mark that Windows editors put first."""
    return path.read_bytes().removeprefix(codecs.BOM_UTF8)


def client_context(tls: Tls) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN  # as gRPC does
    context.load_verify_locations(tls.ca)
    context.load_cert_chain(tls.certificate, tls.key, password="")
    return context


def faults(tls: Tls) -> list[str]:
    """Give each reason, with its cure, why files that load can make no connection."""
    chain, authorities = _in_use(tls)
    name = f"the certificate {tls.certificate}"
    found = [_date_fault(certificate, name) for certificate in chain]
    found += [_key_fault(leaf, name, _FOR_A_SIDE) for leaf in chain[:1]]
    name = f"the CA certificate {tls.ca}"
    of_each = [_date_fault(ca, name) or _key_fault(ca, name, _FOR_A_CA) for ca in authorities]
    if all(of_each):  # one good authority is enough
        found += of_each[:1]
    return [fault for fault in found if fault]


def alices_key_fault(der: bytes) -> str | None:
    """Judge the certificate that Alice showed in a handshake."""
    shown = _parse(ssl.DER_cert_to_PEM_cert(der).encode())
    return _key_fault(shown[0], "Alice's certificate", _FOR_A_SIDE) if shown else None


def expiry(tls: Tls) -> dict[str, datetime]:
    """Give the time at which each file stops working, by its key in the configuration."""
    chain, authorities = _in_use(tls)
    ends = {
        "certificate": min((certificate.end for certificate in chain), default=None),
        "ca": max((ca.end for ca in authorities), default=None),
    }
    return {key: end for key, end in ends.items() if end}


def _in_use(tls: Tls) -> tuple[list[_Certificate], list[_Certificate]]:
    """Give this side's chain, and of a bundle of CAs those that issued it, or else all."""
    chain, bundle = _read(tls.certificate), _read(tls.ca)
    issuers = {certificate.issuer for certificate in chain}
    return chain, [ca for ca in bundle if ca.subject in issuers] or bundle


def _date_fault(certificate: _Certificate, name: str) -> str | None:
    now = datetime.now(UTC)
    if certificate.end < now:
        return f"{name} expired on {certificate.end:%Y-%m-%d %H:%M} UTC; renew it and restart"
    if now < certificate.start:
        return f"{name} is not valid until {certificate.start:%Y-%m-%d %H:%M} UTC; check the clock"
    return None


def _key_fault(certificate: _Certificate, name: str, usable: tuple[str, ...]) -> str | None:
    if certificate.key_type in usable:
        return None
    key_type = _COMMON_NAMES.get(certificate.key_type, certificate.key_type)
    return f"{name} has a key of type {key_type}, with which gRPC cannot connect; {_KEY_ADVICE}"


def _read(path: Path) -> list[_Certificate]:
    return _parse(path.read_bytes())


def _parse(text: bytes) -> list[_Certificate]:
    from cryptography import x509
    from cryptography.exceptions import UnsupportedAlgorithm
    from cryptography.hazmat.primitives.asymmetric.ec import EllipticCurvePublicKey

    def key_type(certificate: x509.Certificate) -> str:
        if certificate.public_key_algorithm_oid == x509.PublicKeyAlgorithmOID.RSASSA_PSS:
            return "RSA-PSS"
        if _PRIME_FIELD_OID in certificate.tbs_certificate_bytes:
            return "EC with explicit parameters"
        try:
            key = certificate.public_key()
        except (UnsupportedAlgorithm, ValueError):
            return "unknown"
        if isinstance(key, EllipticCurvePublicKey):
            return key.curve.name
        return type(key).__name__.removesuffix("PublicKey")

    parsed = []
    for pem in _PEM.findall(text):
        # This parser is stricter than gRPC's, so what it refuses may still work.
        with suppress(ValueError, x509.InvalidVersion):
            one = x509.load_pem_x509_certificate(pem)
            names = one.subject.public_bytes(), one.issuer.public_bytes()
            dates = one.not_valid_before_utc, one.not_valid_after_utc
            parsed.append(_Certificate(*names, *dates, key_type(one)))
    return parsed
