"""A folder where files arrive, and the rules that say when one is whole."""
# Every block passes here, and a `Path` costs more than the system call it serves.
# ruff: noqa: PTH116, PTH118

import os
import stat
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from common.store._dropped import is_open_for_writing, looks_unfilled
from common.store._folder import list_files
from common.store.files import make_folder
from common.store.watcher import FolderWatch, Seen

DECOY_SUFFIX = ".decoy.json"
_UNFINISHED_SUFFIXES = (
    *(".tmp", ".temp", ".part", ".partial", ".filepart"),
    *(".crdownload", ".download", ".swp", "~"),
)
# Others write to these, and this host's kernel does not know.
_SHARED_DISKS = (
    *("nfs", "cifs", "smb", "fuse", "9p", "virtiofs", "vboxsf"),
    *("ceph", "lustre", "afs", "gpfs", "gfs", "ocfs", "beegfs"),
)
_CLOSED_SHARE = 0.5  # of the quiet time: a writer that appends may close the file between pieces
_MOVED_SECONDS = 1.0
_SILENT_WRITER_SECONDS = 600.0  # a `truncate` by name looks like a write that is never closed

Signature = tuple[int, int, int]


def _signature(status: os.stat_result) -> Signature:
    return status.st_ino, status.st_size, status.st_mtime_ns


def _size(location: str, status: os.stat_result) -> int:
    if stat.S_ISLNK(status.st_mode):
        with suppress(OSError):
            return os.stat(location).st_size
    return status.st_size


class Dropped(NamedTuple):
    """A file as it was when it was found whole."""

    name: str
    location: str  # its whole path
    status: os.stat_result
    size: int  # for a symbolic link, its target's
    seen: Seen
    rewritten: bool  # it was written to after it had been renamed into place

    @property
    def path(self) -> Path:
        return Path(self.location)

    @property
    def was_renamed(self) -> bool:
        return self.seen == Seen.RENAMED

    @property
    def signature(self) -> Signature:
        return _signature(self.status)

    def is_same(self) -> bool:
        try:
            return _signature(os.lstat(self.location)) == self.signature
        except FileNotFoundError:
            return False

    def remove(self) -> None:
        """Remove the file, unless another has taken its name since."""
        if self.is_same():
            self.path.unlink(missing_ok=True)


def list_names(folder: Path) -> list[str]:
    return sorted(
        name
        for name in list_files(folder)
        if not name.startswith(".") and not name.lower().endswith(_UNFINISHED_SUFFIXES)
    )


class Inbox:
    def __init__(
        self, folder: Path, quiet_seconds: float, on_rename: Callable[[], None] = lambda: None
    ) -> None:
        self.folder = make_folder(folder)
        self._prefix = os.path.join(folder, "")
        self._quiet_seconds = quiet_seconds
        self._is_local = _is_on_local_disk(folder)
        self._watch = FolderWatch(folder, on_rename)
        self._unchanged_since: dict[str, tuple[Signature, float]] = {}

    def names(self) -> list[str]:
        self._watch.renew()
        names = list_names(self.folder)
        if self._unchanged_since:
            for gone in self._unchanged_since.keys() - set(names):
                del self._unchanged_since[gone]
        return names

    def if_complete(self, name: str) -> Dropped | None:
        """Take a renamed file at once, and any other once its writer has finished."""
        location = self._prefix + name
        try:
            status = os.lstat(location)
        except FileNotFoundError:
            return None
        seen = self._watch.seen(name)
        rewritten = seen != Seen.RENAMED and name in self._watch.renamed
        file = Dropped(name, location, status, _size(location, status), seen, rewritten)
        if stat.S_ISDIR(status.st_mode):
            return None
        if seen == Seen.RENAMED:
            # An open file is taken too, since its producer may be about to wipe it.
            unfilled = self._is_local and _looks_preallocated(file)
            return None if unfilled and is_open_for_writing(location) else file
        if not (stat.S_ISREG(status.st_mode) or stat.S_ISLNK(status.st_mode)):
            return file  # a pipe or a device, which no waiting makes a file
        return file if self._writer_has_finished(file) else None

    def is_unchanged(self, file: Dropped) -> bool:
        """Say whether what was read since `if_complete` can be trusted."""
        return file.is_same() and self._watch.seen(file.name) == file.seen

    def _writer_has_finished(self, file: Dropped) -> bool:
        still = self._seconds_unchanged(file)
        rest = _CLOSED_SHARE * self._quiet_seconds
        if still < (min(rest, _MOVED_SECONDS) if _was_likely_moved_in(file) else rest):
            return False
        is_open = is_open_for_writing(file.location) if self._is_local else None
        if is_open is None and file.seen == Seen.WRITING:
            return still >= max(self._quiet_seconds, _SILENT_WRITER_SECONDS)
        if is_open:
            return False
        closed = is_open is False or (self._is_local and file.seen == Seen.CLOSED)
        return still >= self._quiet_seconds or (closed and not _looks_preallocated(file))

    def _seconds_unchanged(self, file: Dropped) -> float:
        now, signature = time.monotonic(), _signature(file.status)
        with suppress(OSError):  # a symbolic link is as ready as its target
            signature = _signature(os.stat(file.location))
        known = self._unchanged_since.get(file.name)
        if not known or known[0] != signature:
            # Another host's clock, or a link's own times, say nothing.
            dated = self._is_local and stat.S_ISREG(file.status.st_mode)
            age = max(0, time.time() - file.status.st_ctime) if dated else 0
            known = self._unchanged_since[file.name] = signature, now - age
        return now - known[1]


def _was_likely_moved_in(file: Dropped) -> bool:
    """Judge a file that came while no daemon watched. A write leaves its two times equal."""
    return file.seen == Seen.NOTHING and file.status.st_ctime_ns > file.status.st_mtime_ns


def _looks_preallocated(file: Dropped) -> bool:
    """One program may make a file of the full size, and another fill it."""
    return stat.S_ISREG(file.status.st_mode) and looks_unfilled(file.location, file.size)


def _is_on_local_disk(folder: Path) -> bool:
    folder = folder.resolve()
    kinds = {Path(disk.mountpoint): disk.fstype for disk in psutil.disk_partitions(all=True)}
    kind = next((kinds[path] for path in (folder, *folder.parents) if path in kinds), "")
    return not kind.startswith(_SHARED_DISKS)
