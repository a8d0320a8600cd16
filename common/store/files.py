"""Private files that survive a crash whole or not at all."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Self

_MOST_UNFLUSHED = 32  # each holds a descriptor


def make_folder(folder: Path) -> Path:
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return folder


def write_private(path: Path, data: bytes, *, overwrite: bool = True, flush: bool = True) -> None:
    """Write a file. Its name is durable only after `sync_folder`."""
    descriptor = _write(path, data, overwrite)
    try:
        if flush:
            os.fsync(descriptor)
    except OSError:
        path.unlink()
        raise
    finally:
        os.close(descriptor)


class FileBatch:
    """Files in one folder that become durable together, names included, or are all removed."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._paths: list[Path] = []
        self._unflushed: list[int] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        durable = False
        try:
            if self._paths and not failure:
                self._flush()
                sync_folder(self._folder)
                durable = True
        finally:
            self._close()
            for path in () if durable else self._paths:  # a full disk needs the room back
                with suppress(OSError):
                    path.unlink()

    def write(self, path: Path, data: bytes, same_in: Path | None = None) -> None:
        """`same_in` may name a file that only we hold. If it has these bytes, it is linked."""
        descriptor = _link(path, data, same_in) if same_in else None
        if descriptor is None:
            descriptor = _write(path, data, overwrite=True)
            if hasattr(os, "posix_fadvise"):
                # Starts the write-back, so that one journal commit serves the whole batch.
                with suppress(OSError):
                    os.posix_fadvise(descriptor, 0, 0, os.POSIX_FADV_DONTNEED)
        self._paths.append(path)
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


def _write(path: Path, data: bytes, overwrite: bool) -> int:
    flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
    try:
        descriptor = os.open(path, flags, 0o600)
    except FileExistsError:
        if not overwrite:
            raise
        path.unlink()  # truncating could reach another name of the same file
        descriptor = os.open(path, flags, 0o600)
    try:
        rest = memoryview(data)
        while rest:
            rest = rest[os.write(descriptor, rest) :]
    except OSError as error:
        os.close(descriptor)
        path.unlink()
        raise OSError(error.errno, error.strerror, str(path.parent)) from None
    return descriptor


def _link(path: Path, data: bytes, same_in: Path) -> int | None:
    with suppress(OSError):  # for one, the folders may be on different disks
        os.link(same_in, path, follow_symlinks=False)
        with os.fdopen(os.open(path, os.O_RDONLY | os.O_NOFOLLOW), "rb", 0) as file:
            if os.fstat(file.fileno()).st_nlink == 2 and file.read() == data:
                return os.dup(file.fileno())
    return None


def read_if_present(path: Path) -> bytes | None:
    """A missing file is a fact about the file. A missing folder is trouble that may pass."""
    try:
        with path.open("rb", 0) as file:
            return file.read()
    except FileNotFoundError:
        path.parent.stat()
        return None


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
    partial.rename(path)
