"""Notices at once when a file comes into a folder, where the system can tell."""

import sys
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path


def watch(folders: Iterable[Path], notify: Callable[[], None]) -> None:
    """Only a shortcut: callers still poll, for network disks and for other systems."""
    if sys.platform != "linux":
        return
    from inotify_simple import INotify, flags

    def report(events: INotify) -> None:
        while True:
            events.read()
            notify()

    with suppress(OSError):  # the system limits the number of watches
        events = INotify()
        for folder in folders:
            events.add_watch(folder, flags.MOVED_TO)
        threading.Thread(target=report, args=[events], name="watcher", daemon=True).start()
