"""The one message of a one-way block: the parities and the tag of each frame."""

import numpy as np

from common.codes.code import Code
from common.folding._encoder import parities
from common.folding._words import pack_columns, unpack_columns
from common.folding.design import Design, grown_code
from common.keys.arrays import BitArray, Indices, Words
from common.keys.bits import Bits
from common.pb.one_way_v1_pb2 import OneWay, OneWayMessage
from common.protocol._polyhash import polyhash
from common.protocol.failures import BlockFailedError, Failure
from common.protocol.leak import Leak
from common.protocol.shape import Shape
from common.protocol.verification import BLOCK_TAG_BITS

HASH_KEY_BYTES = 8
SHORTEST_CUT_BITS = 2**14  # of the frames of a block that has several


class OneWayFrames:
    """The frames of a block under one request, which is checked here."""

    def __init__(self, shape: Shape, request: OneWay) -> None:
        self.shape = shape
        self.code: Code | None = None  # without one, the bits are sent as they are
        try:
            if shape.frames > 1 and shape.frame_bits < SHORTEST_CUT_BITS:
                raise ValueError("the frames are too short")
            if request.HasField("design"):
                design = Design(*(getattr(request.design, name) for name in Design._fields))
                if not 0 <= design.columns * design.lift - shape.payload(0) < design.lift:
                    raise ValueError("the code does not fit the frames")
                self.code = grown_code(design)
        except ValueError as error:
            raise BlockFailedError(Failure.BAD_REQUEST, str(error)) from None

    def leak(self, index: int) -> Leak:
        if not self.code:
            return Leak(disclosed=self.shape.payload(index), tags=BLOCK_TAG_BITS)
        return Leak(syndrome=self.code.design_rows * self.code.lift, tags=BLOCK_TAG_BITS)

    def message(self, key: Bits, hash_key: int) -> OneWayMessage:
        frames = [key.slice(*self.shape.span(index)) for index in range(self.shape.frames)]
        return OneWayMessage(
            parities=[self.parities(frame) for frame in frames],
            tags=[polyhash(hash_key, frame.data) for frame in frames],
            hash_key=hash_key,
        )

    def parities(self, frame: Bits) -> bytes:
        if not (code := self.code):
            return np.packbits(frame.to_array(), bitorder="little").tobytes()
        columns = deal(frame.to_array(), code)
        return pack_columns(parities(code, columns, 0, code.design_rows), code)


def deal(bits: BitArray, code: Code) -> Words:
    """Give bit i to column i mod `columns`, so that a burst of errors spreads over them all."""
    lanes = np.pad(bits, (0, code.length - len(bits))).reshape(code.lift, code.columns)
    packed = np.packbits(lanes.T.ravel(), bitorder="little").tobytes()
    return unpack_columns(packed, code, code.columns)


def dealt_from(positions: Indices, code: Code) -> Indices:
    """Give the index in the frame of the bit at each position of the code word."""
    return positions % code.lift * code.columns + positions // code.lift
