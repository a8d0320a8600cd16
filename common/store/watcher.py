"""Learns from the system how each file came into a folder, where the system can tell."""

import select
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from enum import Enum, auto
from functools import cache
from pathlib import Path

_REST_SECONDS = 0.01  # a writer's many small writes must not wake a thread each


class Seen(Enum):
    """What has happened to a file since it came. A `chmod` or `utime` changes none of this."""

    NOTHING = auto()  # it came before the watch, as a link, or from another host
    RENAMED = auto()
    WRITING = auto()
    CLOSED = auto()


class FolderWatch:
    """Callers still poll, for network disks and for other systems."""

    def __init__(self, folder: Path, on_rename: Callable[[], None]) -> None:
        self.on_rename = on_rename
        self.files: dict[str, Seen] = {}
        self.renamed: set[str] = set()  # even if they were written afterwards
        self._folder = folder
        self._watcher = _shared_watcher()
        self._number: int | None = None
        self.renew()

    def renew(self) -> None:
        """Follow the folder's name, in case it has been made anew."""
        if self._watcher:
            self._number = self._watcher.follow(self._folder, self, self._number)

    def seen(self, name: str) -> Seen:
        if self._watcher:
            self._watcher.catch_up()
        return self.files.get(name, Seen.NOTHING)

    def forget(self) -> None:
        self.files.clear()
        self.renamed.clear()


class _Watcher:
    """One inotify instance and one thread serve every folder, since a user may have few."""

    def __init__(self) -> None:
        from inotify_simple import INotify, flags

        self._events, self._flags = INotify(), flags
        self._mask = sum(
            flags[name]
            for name in ("MOVED_TO", "MOVED_FROM", "CREATE", "DELETE", "MODIFY", "CLOSE_WRITE")
        )
        self._lock = threading.Lock()
        self._watches: dict[int, FolderWatch] = {}
        threading.Thread(target=self._listen, name="watcher", daemon=True).start()

    def follow(self, folder: Path, watch: FolderWatch, known: int | None) -> int | None:
        with self._lock:
            number: int | None = None
            with suppress(OSError):  # the system limits the number of watches
                number = self._events.add_watch(folder, self._mask)
            if number != known:
                self._watches.pop(known or 0, None)
                watch.forget()
                if number:
                    self._watches[number] = watch
            return number

    def catch_up(self) -> None:
        with self._lock:
            for number, mask, _, name in self._events.read(timeout=0):
                if mask & self._flags.Q_OVERFLOW.value:
                    for each in self._watches.values():
                        each.forget()
                elif watch := self._watches.get(number):
                    self._record(watch, mask, name)

    def _record(self, watch: FolderWatch, mask: int, name: str) -> None:
        flags = self._flags
        if mask == flags.MOVED_TO:
            watch.files[name] = Seen.RENAMED
            watch.renamed.add(name)
            watch.on_rename()
        elif mask == flags.MODIFY:
            watch.files[name] = Seen.WRITING
        elif mask == flags.CLOSE_WRITE:
            if watch.files.get(name) != Seen.RENAMED:
                watch.files[name] = Seen.CLOSED
        else:
            watch.files.pop(name, None)
            watch.renamed.discard(name)

    def _listen(self) -> None:
        readable = select.poll()
        readable.register(self._events, select.POLLIN)
        while True:
            readable.poll()
            self.catch_up()
            time.sleep(_REST_SECONDS)


@cache
def _shared_watcher() -> _Watcher | None:
    if sys.platform == "linux":
        with suppress(OSError):
            return _Watcher()
    return None
