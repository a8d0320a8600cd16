"""Asks the system whether anybody is writing to a file."""

import fcntl
import os
import signal
import sys
from contextlib import suppress
from pathlib import Path


def is_open_for_writing(path: Path) -> bool | None:
    """Linux grants a read lease only while nobody writes, and only to the file's owner or root."""
    if sys.platform == "linux":
        with suppress(OSError):
            if not path.is_file():
                return False
            descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
            try:
                # A writer that comes meanwhile raises a signal, and the usual one would kill us.
                fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)
                fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
                return False
            except BlockingIOError:
                return True
            finally:
                os.close(descriptor)
    return None
