"""Private files that survive a crash whole or not at all."""
# Every block passes here a dozen times, and a `Path` costs more than the system call it serves.
# ruff: noqa: PTH108, PTH116, PTH118, PTH120, PTH123

import os
from contextlib import suppress
from pathlib import Path
from typing import Self

from common.store._folder import list_files, read_sized, remove_files, rename_files, write_files

_MOST_PENDING_FILES, _MOST_PENDING_BYTES = 32, 2**21  # each file will hold a descriptor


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
        return list_files(self._prefix)

    def holds(self, name: str) -> bool:
        return os.access(self._prefix + name, os.F_OK)

    def read(self, name: str) -> bytes | None:
        try:
            with open(self._prefix + name, "rb", 0) as file:
                return file.read()
        except FileNotFoundError:
            os.stat(self._prefix)
            return None

    def read_sized(self, name: str, size: int) -> bytes | None:
        """Give None for a file of another size too."""
        return read_sized(self._prefix, name, size)

    def rename(self, renames: list[tuple[str, str]]) -> None:
        """Give files their new names in turn, and pass over one that is gone."""
        rename_files(self._prefix, renames)

    def remove(self, *names: str) -> None:
        with suppress(FileNotFoundError):
            remove_files(self._prefix, names)


class FileBatch:
    """Files in one folder that become durable together, names included, or are all removed."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._names: list[str] = []
        self._pending: list[tuple[str, bytes, str | None, bool]] = []
        self._pending_bytes = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        durable = False
        try:
            if self._names and not failure:
                self._write_pending(flush_folder=True)
                durable = True
        finally:
            if self._names and not durable:
                with suppress(OSError):
                    self._folder.remove(*self._names)  # a full disk needs the room back

    def write(
        self, name: str, data: bytes, same_in: str | None = None, *, flush: bool = True
    ) -> None:
        """`same_in` may name a file that only we hold. If it has these bytes, it is linked."""
        if len(self._pending) == _MOST_PENDING_FILES or self._pending_bytes > _MOST_PENDING_BYTES:
            self._write_pending(flush_folder=False)
        self._names.append(name)
        self._pending.append((name, data, same_in, flush))
        self._pending_bytes += len(data)

    def _write_pending(self, flush_folder: bool) -> None:
        write_files(self._folder.locate(""), self._pending, flush_folder)
        self._pending, self._pending_bytes = [], 0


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
