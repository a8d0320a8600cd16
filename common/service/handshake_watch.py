"""Tells Alice why TLS handshakes on her port fail.

gRPC gives a server no callback for that. Its C core only writes a line to descriptor 2, so that
descriptor is read here. Python's own standard error stays where it was.
"""

import logging
import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress

_FAILED_HANDSHAKE = b"Handshake failed with error"
_NO_TLS = "Alice uses TLS and the caller does not; set `tls` on both sides or on neither"
_FOREIGN = "wrong CA: Alice's `tls.ca` did not issue the caller's certificate; give her Bob's CA"
_DISTRUSTED = "wrong CA: the caller's `tls.ca` did not issue Alice's certificate; give Bob her CA"
# BoringSSL's words, and what they mean. An alert is the caller's verdict on Alice.
_MEANINGS = {
    b"WRONG_VERSION_NUMBER": _NO_TLS,
    b"unable to get local issuer": _FOREIGN,
    b"self signed certificate": _FOREIGN,
    b"certificate signature failure": _FOREIGN,
    b"certificate has expired": "the caller's certificate has expired; renew Bob's",
    b"certificate is not yet valid": "the caller's certificate is not valid yet; check both clocks",
    b"unsupported certificate purpose": (
        "the caller's certificate is not for a client; issue Bob's with the usage clientAuth"
    ),
    b"ALERT_UNKNOWN_CA": _DISTRUSTED,
    b"ALERT_DECRYPT_ERROR": _DISTRUSTED,  # a CA of the same name, with another key
    b"ALERT_CERTIFICATE_EXPIRED": (
        "the caller finds that Alice's certificate has expired; renew it and restart her"
    ),
    b"ALERT_BAD_CERTIFICATE": (
        "the caller refuses Alice's certificate, most likely for a wrong host name; "
        "`qkd-bob status` says more"
    ),
}


def watch_handshakes(on_fault: Callable[[str], None]) -> None:
    """From another thread, call `on_fault` with the cause and cure of each failed handshake.

    Anybody who reaches the port can cause a call, so use it only to explain a link that is down.
    Call this before gRPC starts, and after logging is configured.
    """
    if os.environ.get("GRPC_VERBOSITY") == "ERROR":
        del os.environ["GRPC_VERBOSITY"]  # by default the lines are written
    sys.stderr = real = os.fdopen(os.dup(2), "w", buffering=1, errors="backslashreplace")
    for handler in logging.getLogger().handlers:
        if isinstance(handler, logging.StreamHandler):
            handler.setStream(real)
    reader, writer = os.pipe()
    os.set_blocking(writer, False)  # a flood loses lines, and never holds up gRPC
    os.dup2(writer, 2)
    os.close(writer)

    def read() -> None:
        with os.fdopen(reader, "rb") as lines:
            for line in lines:
                if _FAILED_HANDSHAKE not in line:
                    with suppress(OSError):
                        os.write(real.fileno(), line)
                elif meanings := [text for words, text in _MEANINGS.items() if words in line]:
                    on_fault(f"TLS: {meanings[0]}")

    threading.Thread(target=read, name="handshakes", daemon=True).start()
