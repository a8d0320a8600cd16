"""Parses messages, and compares the terms of a handshake."""

from typing import TypeVar

from google.protobuf.message import DecodeError, Message

from common.codes.catalog import Catalog
from common.pb import link_v1_pb2 as pb
from common.protocol.failures import BlockFailedError, LinkError
from common.protocol.leak import leaked_bits
from common.protocol.troubles import Cause

PROTOCOL_VERSION = 1
FEATURES: tuple[str, ...] = ("fold", "one-way")

# Features that concern the daemons alone.
TROUBLE, GATHER = "trouble", "gather"

# Bob knows this failure by its detail, which every release of Alice gives.
NO_SUCH_BLOCK = "Alice has no such block"

M = TypeVar("M", bound=Message)


def parse(kind: type[M], data: bytes) -> M:
    try:
        return kind.FromString(data)
    except DecodeError:
        raise LinkError(f"the peer sent a malformed {kind.__name__}") from None


def make_terms(catalog: Catalog, authentication: str) -> pb.Terms:
    settings = catalog.settings() | {"authentication": authentication}
    features = (*FEATURES, TROUBLE, GATHER)
    return pb.Terms(protocol_version=PROTOCOL_VERSION, settings=settings, features=features)


def check_terms(alice: pb.Terms, bob: pb.Terms) -> None:
    if alice.protocol_version != bob.protocol_version:
        pairs = {"protocol version": (str(alice.protocol_version), str(bob.protocol_version))}
    else:
        pairs = {
            name: (alice.settings.get(name, "none"), bob.settings.get(name, "none"))
            for name in sorted({*alice.settings, *bob.settings})
        }
    differences = [f"{name} (Alice {a}, Bob {b})" for name, (a, b) in pairs.items() if a != b]
    if differences:
        raise LinkError("the two sides differ in " + ", ".join(differences), Cause.TERMS)


def failed_outcome(error: BlockFailedError, leak: pb.Leak | None = None) -> pb.Outcome:
    return pb.Outcome(failure=error.failure, detail=str(error), dropped_leak=leak)


def every_bit(bits: int) -> pb.Leak:
    """Give the leak to report for a block whose count is lost."""
    return pb.Leak(disclosed=bits)


def highest(*counts: pb.Leak) -> pb.Leak:
    return max(counts, key=leaked_bits)
