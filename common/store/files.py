"""Private files that survive a crash whole or not at all."""

import os
from pathlib import Path


def make_folder(folder: Path) -> Path:
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return folder


def write_private(path: Path, data: bytes, *, overwrite: bool = True) -> None:
    """Write and flush. The name is durable only after `sync_folder`."""
    flags = os.O_WRONLY | os.O_CREAT | os.O_NOFOLLOW | (os.O_TRUNC if overwrite else os.O_EXCL)
    descriptor = os.open(path, flags, 0o600)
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
