"""Private files that survive a crash whole or not at all."""
# Every block passes here a dozen times, and a `Path` costs more than the system call it serves.
# ruff: noqa: PTH104, PTH108, PTH116, PTH118, PTH120, PTH123, PTH208

import os
from contextlib import suppress
from pathlib import Path
from typing import Self

_MOST_UNFLUSHED = 32  # each holds a descriptor


def make_folder(folder: Path) -> Path:
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return folder


def write_private(
    path: Path | str, data: bytes, *, overwrite: bool = True, flush: bool = True
) -> None:
    """Write a file. Its name is durable only after `sync_folder`."""
    descriptor = _write(path, data, overwrite)
    try:
        if flush:
            os.fsync(descriptor)
    except OSError:
        os.unlink(path)
        raise
    finally:
        os.close(descriptor)


def sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def deliver(path: Path, data: bytes) -> None:
    """Make a file appear whole."""
    partial = path.with_name(f".{path.name}.part")
    write_private(partial, data)
    written = partial.stat().st_mtime - 1
    os.utime(partial, (written, written))  # so that even a coarse clock shows the rename later
    partial.rename(path)


class Folder:
    """Files by name. A missing file is a fact; a missing folder is trouble that may pass."""

    def __init__(self, path: Path) -> None:
        self.path = make_folder(path)
        self._prefix = os.path.join(path, "")

    def locate(self, name: str) -> str:
        return self._prefix + name

    def names(self) -> list[str]:
        return os.listdir(self._prefix)

    def holds(self, name: str) -> bool:
        return os.access(self._prefix + name, os.F_OK)

    def read(self, name: str) -> bytes | None:
        try:
            with open(self._prefix + name, "rb", 0) as file:
                return file.read()
        except FileNotFoundError:
            os.stat(self._prefix)
            return None

    def rename(self, name: str, new_name: str) -> None:
        """Do nothing if the file is gone."""
        try:
            os.rename(self._prefix + name, self._prefix + new_name)
        except FileNotFoundError:
            os.stat(self._prefix)

    def remove(self, *names: str) -> None:
        for name in names:
            with suppress(FileNotFoundError):
                os.unlink(self._prefix + name)


class FileBatch:
    """Files in one folder that become durable together, names included, or are all removed."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._names: list[str] = []
        self._unflushed: list[int] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        durable = False
        try:
            if self._names and not failure:
                self._flush()
                sync_folder(self._folder.path)
                durable = True
        finally:
            self._close()
            if not durable:
                with suppress(OSError):
                    self._folder.remove(*self._names)  # a full disk needs the room back

    def write(self, name: str, data: bytes, same_in: str | None = None) -> None:
        """`same_in` may name a file that only we hold. If it has these bytes, it is linked."""
        path = self._folder.locate(name)
        descriptor = _link(path, data, same_in) if same_in else None
        if descriptor is None:
            descriptor = _write(path, data, overwrite=True)
            if hasattr(os, "posix_fadvise"):
                # Starts the write-back, so that one journal commit serves the whole batch.
                with suppress(OSError):
                    os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)
        self._names.append(name)
        self._unflushed.append(descriptor)
        if len(self._unflushed) == _MOST_UNFLUSHED:
            self._flush()

    def _flush(self) -> None:
        for descriptor in self._unflushed:
            os.fsync(descriptor)
        self._close()

    def _close(self) -> None:
        while self._unflushed:
            os.close(self._unflushed.pop())


def _write(path: Path | str, data: bytes, overwrite: bool) -> int:
    flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
    try:
        descriptor = os.open(path, flags, 0o600)
    except FileExistsError:
        if not overwrite:
            raise
        os.unlink(path)  # truncating could reach another name of the same file
        descriptor = os.open(path, flags, 0o600)
    try:
        rest = memoryview(data)
        while rest:
            rest = rest[os.write(descriptor, rest) :]
    except OSError as error:
        os.close(descriptor)
        os.unlink(path)
        raise OSError(error.errno, error.strerror, os.path.dirname(path)) from None
    return descriptor


def _link(path: str, data: bytes, same_in: str) -> int | None:
    with suppress(OSError):  # for one, the folders may be on different disks
        os.link(same_in, path, follow_symlinks=False)
        with open(os.open(path, os.O_RDONLY | os.O_NOFOLLOW), "rb", 0) as file:
            if os.fstat(file.fileno()).st_nlink == 2 and file.read() == data:
                return os.dup(file.fileno())
    return None
