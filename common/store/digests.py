"""Digests that find damage and repeats in stored key. They never leave the host.

The disk is trusted not to be hostile, so a fast hash serves. Format 1 used SHA-256, and its
digests are told by their length.
"""

import hashlib

import xxhash

from common.keys.bits import Bits


def key_digest(key: Bits) -> bytes:
    return xxhash.xxh3_128_digest(key.data, seed=key.length)


def format_1_digest(key: Bits) -> bytes:
    digest = hashlib.sha256(key.length.to_bytes(8))
    digest.update(key.data)
    return digest.digest()


def is_format_1(digest: bytes) -> bool:
    return len(digest) == 32


def matches(key: Bits, digest: bytes) -> bool:
    return (format_1_digest if is_format_1(digest) else key_digest)(key) == digest


def result_digest(report_file: bytes, key_file: bytes) -> bytes:
    return xxhash.xxh3_128_digest(key_file, seed=xxhash.xxh3_64_intdigest(report_file))
