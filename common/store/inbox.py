"""The folder where key files arrive."""

import os
import stat
import time
from pathlib import Path
from typing import NamedTuple

from common.errors import about
from common.keys.decoy import parse_decoy, read_decoy_text
from common.keys.formats import Format, read_key
from common.limits import MAX_BLOCK_BITS
from common.store.block_id import check_block_id
from common.store.blocks import Arrival

DECOY_SUFFIX = ".decoy.json"
_UNFINISHED_SUFFIXES = (".tmp", ".part", "~")
_QUIET_SECONDS = 0.25


class Dropped(NamedTuple):
    """A file as it was when the folder was listed."""

    path: Path
    status: os.stat_result

    @property
    def decoy_path(self) -> Path:
        return self.path.with_name(self.path.stem + DECOY_SUFFIX)

    def remove(self) -> None:
        """Remove the file, unless another has taken its name since."""
        try:
            now = self.path.lstat()
        except FileNotFoundError:
            return
        if (now.st_ino, now.st_mtime_ns) == (self.status.st_ino, self.status.st_mtime_ns):
            self.path.unlink()


def list_names(folder: Path) -> list[str]:
    return sorted(
        name
        for name in os.listdir(folder)  # noqa: PTH208 (polled, and paths cost more)
        if not name.startswith(".") and not name.endswith(_UNFINISHED_SUFFIXES)
    )


def if_complete(path: Path) -> Dropped | None:
    """Take a file that was renamed into place at once, and any other when it has been quiet."""
    try:
        status = path.lstat()
    except FileNotFoundError:
        return None
    renamed = status.st_ctime_ns != status.st_mtime_ns
    quiet = abs(time.time() - status.st_mtime) > _QUIET_SECONDS
    ready = (renamed or quiet) and not stat.S_ISDIR(status.st_mode)
    return Dropped(path, status) if ready else None


def read_arrival(file: Dropped, declared: Format) -> Arrival:
    block_id = check_block_id(file.path.stem)
    content = read_key(file.path, declared, MAX_BLOCK_BITS)
    decoy = ""
    if file.decoy_path.exists():
        with about(file.decoy_path.name):
            parse_decoy(decoy := read_decoy_text(file.decoy_path))
    return Arrival(block_id, file.path.name, content, decoy, file.path)
