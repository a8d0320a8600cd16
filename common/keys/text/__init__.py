"""Keys saved as text: first cleaned of what surrounds them, then laid out, then read."""

from common.keys.text.reader import read_bit_text, read_hex_text, resembles_hex

__all__ = ["read_bit_text", "read_hex_text", "resembles_hex"]
