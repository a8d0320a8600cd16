"""Computational authentication: HMAC-SHA-256 under a pre-shared secret."""

import hmac
import math
from collections.abc import Iterable
from pathlib import Path

from common.auth.channel import BlockTags, Channel, join_unambiguously
from common.errors import InputError
from common.keys.reading import decode_text, read_file

MIN_SECRET_BYTES = 32
_DOMAIN = b"qkd-link"


class HmacChannel(Channel):
    name = "hmac"

    def __init__(self, link: str, secret: bytes) -> None:
        self._keyed = hmac.new(secret, join_unambiguously([_DOMAIN, link.encode()]), "sha256")

    def message_tag(self, context: Iterable[bytes], body: bytes) -> bytes:
        mac = self._keyed.copy()
        mac.update(join_unambiguously(context))
        mac.update(body)
        return mac.digest()

    def block_tags(self, transcript: Iterable[bytes], pad: str | None = None) -> BlockTags | None:
        return BlockTags()  # every part of the transcript already carried a tag

    def blocks_left(self) -> float:
        return math.inf


def read_secret(path: Path) -> bytes:
    """Read raw bytes, or a line of text however it was saved."""
    secret = read_file(path, 4096)
    text = decode_text(secret).strip()
    if text.isascii() and text.replace("\n", "").isprintable():
        secret = text.encode()
    if len(secret) < MIN_SECRET_BYTES:
        raise InputError(f"a secret needs {MIN_SECRET_BYTES} bytes or more; use generate-secret")
    return secret
