"""Block ids are users' text, and become file names."""

from common.errors import InputError
from common.limits import MAX_BLOCK_ID_BYTES


def is_block_id(text: str) -> bool:
    return (
        text.isprintable()
        and 0 < len(text.encode()) <= MAX_BLOCK_ID_BYTES
        and not text.startswith(".")
        and "/" not in text
        and "\\" not in text
    )


def check_block_id(text: str) -> str:
    if not is_block_id(text):
        raise InputError(
            f"a block id is 1 to {MAX_BLOCK_ID_BYTES} bytes of printable text, "
            "with no slash or backslash and no leading dot"
        )
    return text
