"""Names the TLS fault behind a failed connection, which gRPC reports as "Socket closed"."""

import socket
import ssl

from common.config.schema import Tls, split_address
from common.service import certificates

_PROBE_SECONDS = 1.5
_BOTH_OR_NEITHER = "set `tls` on both sides or on neither"
_NOT_YET_VALID, _EXPIRED, _WRONG_PURPOSE = 9, 10, 26  # from OpenSSL's x509_vfy.h
_WRONG_NAME = (62, 64)
_WRONG_ISSUER = (2, 7, 18, 19, 20, 21)


def own_fault(tls: Tls | None) -> str | None:
    """Give what is wrong with this side's own files, if anything."""
    try:
        found = certificates.faults(tls) if tls else []
    except OSError as error:
        return f"TLS: cannot read {error.filename}: {error.strerror}"
    return f"TLS: {found[0]}" if found else None


def diagnose(address: str, tls: Tls | None) -> str | None:
    """For Bob: shake hands with Alice once more, and give the TLS fault and its cure, if any.

    The probe carries no message of the link, and nothing is trusted because of it.
    """
    if fault := own_fault(tls):
        return fault
    try:
        context = certificates.client_context(tls) if tls else _trusting_context()
    except OSError:
        return "TLS: Bob's files no longer load; run `qkd-bob check-config`"
    # In TLS 1.2 Alice refuses within the handshake, and can read why Bob does.
    context.maximum_version = ssl.TLSVersion.TLSv1_2
    context.set_alpn_protocols(["h2"])
    host, port = split_address(address)
    try:
        with (
            socket.create_connection((host, port), _PROBE_SECONDS) as line,
            context.wrap_socket(line, server_hostname=host, do_handshake_on_connect=False) as probe,
        ):
            fault = _probe_with_tls(probe, host) if tls else _probe_without_tls(probe)
    except (OSError, UnicodeError):
        return None  # the network's fault, which gRPC names well
    return fault and f"TLS: {fault}"


def _trusting_context() -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.verify_mode = ssl.CERT_NONE
    return context


def _probe_without_tls(probe: ssl.SSLSocket) -> str | None:
    try:
        probe.do_handshake()
    except OSError:
        if not probe.cipher():
            return None
    return f"Alice uses TLS and Bob does not; {_BOTH_OR_NEITHER}"


def _probe_with_tls(probe: ssl.SSLSocket, host: str) -> str | None:
    try:
        probe.do_handshake()
    except ssl.SSLCertVerificationError as error:
        return _why_bob_refuses(error, host)
    except (ssl.SSLError, ConnectionError) as error:
        if getattr(error, "reason", None) == "WRONG_VERSION_NUMBER":
            return f"Bob uses TLS and Alice does not; {_BOTH_OR_NEITHER}"
        if probe.cipher():  # she got as far as choosing one, and gives no reason for hanging up
            return (
                "Alice refuses Bob's certificate, most likely because her CA did not issue it; "
                "compare `tls.ca` on her side, where `status` says more"
            )
        return "the handshake got no answer; if Alice is running, run `qkd-alice check-config`"
    return certificates.alices_key_fault(probe.getpeercert(binary_form=True) or b"")


def _why_bob_refuses(error: ssl.SSLCertVerificationError, host: str) -> str:
    if error.verify_code == _EXPIRED:
        return "Alice's certificate has expired; renew it and restart her"
    if error.verify_code == _NOT_YET_VALID:
        return "Alice's certificate is not valid yet; check both clocks"
    if error.verify_code == _WRONG_PURPOSE:
        return "Alice's certificate is not for a server; issue it with the usage serverAuth"
    if error.verify_code in _WRONG_NAME:
        return (
            f"wrong host name: Alice's certificate is not for {host!r}; "
            "put a name that it has in `address`, or issue it for this one"
        )
    if error.verify_code in _WRONG_ISSUER:
        return "wrong CA: Bob's `tls.ca` did not issue Alice's certificate; give him her CA"
    return f"Bob refuses Alice's certificate ({error.verify_message}); issue it again"
