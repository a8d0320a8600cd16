"""Reconciliation with one message from Alice. Bob answers only with the ranges that he drops."""

import dataclasses
import operator
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from numpy.typing import ArrayLike

from common.keys.bits import Bits, merge_ranges
from common.pb import link_v1_pb2 as pb
from common.pb.library_v1_pb2 import Recording
from common.protocol.failures import BlockFailedError, LinkError
from common.protocol.ledger import Ledger
from common.protocol.messages import parse
from common.protocol.shape import Shape
from qkd_alice.engine.responder import Responder
from qkd_bob.engine.one_way.sizing import HIGHEST_QBER, one_way_request
from qkd_bob.engine.reconciliation import Verified
from qkd_reconcile import shared
from qkd_reconcile.blocks import NOW, begin_one_way
from qkd_reconcile.classes import Classes
from qkd_reconcile.envelope import Envelope, Kind, unseal
from qkd_reconcile.errors import InputError, MessageError
from qkd_reconcile.inputs import as_key, as_number
from qkd_reconcile.result import Result, build_result


def encode(alice_bits: ArrayLike, qber: float) -> bytes:
    """Give the one message from which Bob can correct bits with a QBER of up to `qber`.

    Each call leaks anew, and a result counts only its own message. Send one for each key.
    """
    key = as_key(alice_bits, "Alice's bits")
    request = one_way_request(key.length, as_number(qber, "qber", above=0, at_most=HIGHEST_QBER))
    asked = request.SerializeToString()
    answer = Responder(key, shared.catalog()).respond(request, asked).answer
    body = Recording(request=asked, answer=answer).SerializeToString()
    return Envelope(Kind.ONE_WAY, body).seal()


def decode(bob_bits: ArrayLike, message: bytes) -> Result:
    """Correct Bob's bits. Frames that do not verify are left out: send `dropped` to Alice."""
    key = as_key(bob_bits, "Bob's bits")
    with _reading(message, key) as (request, answer):
        block = begin_one_way(key, request)
        block.next_request(NOW)  # Alice has put it to herself
        block.work(block.absorb(answer, answer.SerializeToString(), NOW))
        verified = block.next_request(NOW)
    assert isinstance(verified, Verified)
    return dataclasses.replace(build_result(key, Classes(), [verified]), round_trips=0)


def apply_dropped(
    alice_bits: ArrayLike, message: bytes, dropped: Iterable[Sequence[int]]
) -> Result:
    """Give Alice's result, from her message and the ranges that Bob has dropped.

    She does not learn the errors, so `qber`, `cautious_qber` and `f_ec` are None.
    """
    key = as_key(alice_bits, "Alice's bits")
    with _reading(message, key) as (request, answer):
        shape = Shape(key.length, request.shape.frame_bits)
        ledger = Ledger(shape, shared.catalog())
        frames = ledger.record_one_way(request.one_way)
    if frames.message(key, answer.one_way.hash_key) != answer.one_way:
        raise InputError("expected the bits that the message was made from, and these differ")
    outcome = ledger.outcome(_frames_in(dropped, shape))
    result = build_result(key, Classes(), [Verified(outcome, key)])
    return dataclasses.replace(result, qber=None, cautious_qber=None)


@contextmanager
def _reading(message: bytes, key: Bits) -> Iterator[tuple[pb.Request, pb.Answer]]:
    try:
        recording = parse(Recording, unseal(message, Kind.ONE_WAY).body)
        request, answer = parse(pb.Request, recording.request), parse(pb.Answer, recording.answer)
        if not request.HasField("one_way") or not answer.HasField("one_way"):
            raise LinkError("it holds no parities")
        if (bits := request.shape.block_bits) != key.length:
            raise InputError(f"expected the message's {bits:,} bits, not {key.length:,}")
        yield request, answer
    except (BlockFailedError, LinkError) as error:
        raise MessageError(f"expected a message from encode; this is malformed: {error}") from None


def _frames_in(dropped: Iterable[Sequence[int]], shape: Shape) -> list[int]:
    refusal = InputError("dropped: expected the [start, end) ranges that decode gave Bob")
    try:
        ranges = [(operator.index(start), operator.index(end)) for start, end in dropped]
    except (TypeError, ValueError):
        raise refusal from None
    if not all(0 <= start < end <= shape.block_bits for start, end in ranges):
        raise refusal
    size = shape.frame_bits
    frames = sorted({i for start, end in ranges for i in range(start // size, -(-end // size))})
    if shape.ranges(frames) != merge_ranges(ranges):
        raise refusal
    return frames
