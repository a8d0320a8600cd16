"""The tags that show two keys to be equal. docs/security.md derives their ε."""

from common.keys.bits import Bits
from common.pb import link_v1_pb2 as pb
from common.protocol._polyhash import polyhash
from common.protocol.shape import Shape

BLOCK_TAG_BITS = 64
FRAME_TAG_BITS = 32  # these only locate a mismatch; a new block tag must pass afterwards


def verification_tags(key: Bits, shape: Shape, verify: pb.Verify) -> list[int]:
    if not verify.each_frame:
        kept = key.without(shape.ranges(verify.dropped_frames))
        return [polyhash(verify.hash_key, kept.data)]
    return [
        polyhash(verify.hash_key, key.slice(*shape.span(index)).data) % 2**FRAME_TAG_BITS
        for index in shape.others(verify.dropped_frames)
    ]
