"""The syndrome decoder."""

from qkd_bob.decoder._native import Decoder, Syndrome, available_kernels
from qkd_bob.decoder.workspaces import Workspaces

__all__ = ["Decoder", "Syndrome", "Workspaces", "available_kernels"]
