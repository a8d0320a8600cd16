from common.folding.matrix import Counts, MatrixShape
from common.folding.questions import Encoding
from common.keys.arrays import Words
from common.pb import fold_v1_pb2 as pb

class Selection:
    cuts: int
    length: int  # of the mask, in words
    copies: int  # of the mask: one for each of the last cut's picks
    bits: int  # under all those copies
    bits_by_stretch: Counts | None  # if each bit depends on one stretch alone
    encoding: Encoding | None  # the reader of the request sets it
    def __init__(
        self, message: pb.Selection, shape: MatrixShape, previous: Selection | None
    ) -> None: ...
    @property
    def size(self) -> int:
        """Count the bits of the answer."""

    def take_from(self, matrix: Words) -> bytes:
        """Give a key's selected bits."""

    def put_back(self, bits: bytes, matrix: Words | None = None) -> Words:
        """Spread the bits out under the mask. With a key, give where they differ from its own."""
