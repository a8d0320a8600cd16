"""gRPC addresses for Unix sockets, however long or odd their paths."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def socket_address(path: Path) -> Iterator[str]:
    """A socket's path may have about 100 bytes. A longer one is reached through its open folder."""
    if re.fullmatch(r"[A-Za-z0-9_./-]{1,100}", text := str(path.absolute())):
        yield f"unix:{text}"
        return
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        yield f"unix:/proc/self/fd/{folder}/{path.name}"
    finally:
        os.close(folder)
