"""Private files that survive a crash whole or not at all."""

import os
from contextlib import suppress
from pathlib import Path


def make_folder(folder: Path) -> Path:
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return folder


def write_private(path: Path, data: bytes, *, overwrite: bool = True) -> None:
    """Write and flush. The name is durable only after `sync_folder`."""
    if overwrite:
        path.unlink(missing_ok=True)  # truncating could reach another name of the same file
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    try:
        rest = memoryview(data)
        while rest:
            rest = rest[os.write(descriptor, rest) :]
        os.fsync(descriptor)
    except OSError:
        path.unlink()  # a full disk needs the room back
        raise
    finally:
        os.close(descriptor)


def link_or_write(path: Path, data: bytes, same_in: Path | None) -> None:
    """Like `write_private`, but spare the disk where a file of ours already holds `data`."""
    if same_in:
        with suppress(OSError):  # for one, the folders may be on different disks
            os.link(same_in, path, follow_symlinks=False)
            with os.fdopen(
                os.open(path, os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK), "rb", 0
            ) as file:
                status = os.fstat(file.fileno())
                if (status.st_uid, status.st_nlink) == (os.geteuid(), 2) and file.read() == data:
                    os.fchmod(file.fileno(), 0o600)
                    os.fsync(file.fileno())
                    return
    write_private(path, data)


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
