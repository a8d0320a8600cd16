"""Notices a writer that goes on after its file has been taken, so that no key is cut unseen."""

import os
import time
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from common.store._dropped import is_open_for_writing, remove_taken
from common.store.inbox import Dropped

_MOST_FILES = 8  # each holds a descriptor
_MOST_SECONDS = 600.0


class _Taken(NamedTuple):
    name: str
    descriptor: int
    size: int
    tail: bytes
    until: float

    @property
    def path(self) -> Path:
        return Path(f"/dev/fd/{self.descriptor}")

    def is_open(self) -> bool:
        return bool(is_open_for_writing(self.path))

    def has_a_name(self) -> bool:
        with suppress(OSError):  # a network disk forgets a removed file
            return os.fstat(self.descriptor).st_nlink > 0
        return False

    def has_grown(self) -> bool:
        """A wipe may lengthen a file too, but it changes what was there."""
        with suppress(OSError):
            longer = os.fstat(self.descriptor).st_size > self.size
            count = len(self.tail)
            return longer and os.pread(self.descriptor, count, self.size - count) == self.tail
        return False


class Grown(NamedTuple):
    name: str
    taken_bytes: int
    content: Path  # readable until the next is asked for


class LateWrites:
    """Holds on to taken files that a writer can still reach, by a descriptor or another name."""

    def __init__(self) -> None:
        self._files: deque[_Taken] = deque()

    def remove(self, file: Dropped) -> None:
        """Remove a file that has been taken, unless another has its name by now."""
        if reachable := remove_taken(file.location, file.signature, file.size):
            descriptor, tail = reachable
            until = time.monotonic() + _MOST_SECONDS
            self._files.append(_Taken(file.name, descriptor, file.size, tail, until))
            if len(self._files) > _MOST_FILES:
                os.close(self._files.popleft().descriptor)

    def grown(self) -> Iterator[Grown]:
        """Give each file that has been added to, once its writer has closed it."""
        for file in list(self._files):
            overdue = time.monotonic() > file.until
            if file.is_open() and not overdue:
                continue
            if has_grown := file.has_grown():
                yield Grown(file.name, file.size, file.path)
            if has_grown or overdue or not file.has_a_name():
                self._files.remove(file)
                os.close(file.descriptor)
