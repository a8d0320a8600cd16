"""The syndrome decoder."""

from qkd_bob.decoder._native import LLR_UNIT, MESSAGE_LIMIT, Decoder, Evidence, available_kernels
from qkd_bob.decoder.workspaces import Workspaces

__all__ = ["LLR_UNIT", "MESSAGE_LIMIT", "Decoder", "Evidence", "Workspaces", "available_kernels"]
