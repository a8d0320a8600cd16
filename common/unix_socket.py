"""Unix sockets for gRPC, however long or odd their paths."""

import fcntl
import os
import re
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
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


@contextmanager
def claiming(path: Path, address: str) -> Iterator[None]:
    """Bind inside this. By itself gRPC would replace a socket on which another daemon listens."""
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        with suppress(OSError):  # some disks have no locks
            fcntl.flock(folder, fcntl.LOCK_EX)  # two daemons may start at once
        if _is_live(address.removeprefix("unix:")):
            raise FileExistsError(path)
        yield
    finally:
        os.close(folder)


def _is_live(path: str) -> bool:
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        try:
            probe.connect(path)
        except (BlockingIOError, PermissionError):  # it is busy, or another user's
            return True
        except OSError:
            return False
        return True
