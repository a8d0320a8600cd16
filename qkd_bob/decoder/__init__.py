"""The syndrome decoder."""

from qkd_bob.decoder._native import Decoder, Evidence, available_kernels
from qkd_bob.decoder.workspaces import Workspaces

__all__ = ["Decoder", "Evidence", "Workspaces", "available_kernels"]
