"""Decoders are lent to frames and taken back, so that no frame allocates one."""

from qkd_bob.decoder._frames import FramePool
from qkd_bob.decoder._native import Decoder, available_kernels


class Workspaces:
    def __init__(self, kernel: str = "auto") -> None:
        self.kernel = available_kernels()[0] if kernel == "auto" else kernel
        self.frames = FramePool(self.kernel)  # for folding, which runs without the GIL
        self._idle = [Decoder(self.kernel)]

    def borrow(self) -> Decoder:
        try:
            return self._idle.pop()  # the latest is the likeliest to be in the cache
        except IndexError:
            return Decoder(self.kernel)

    def give_back(self, decoder: Decoder) -> None:
        self._idle.append(decoder)
