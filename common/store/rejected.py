"""The folder where unusable input is set aside, with the reason. Nothing in it is ever deleted."""

import itertools
import os
import shutil
from pathlib import Path

from common.store.files import make_folder, sync_folder, write_private

_REASON_SUFFIX = ".reason"
_LONGEST_NAME = 230


def set_aside(folder: Path, path: Path, name: str, reason: str) -> Path:
    make_folder(folder)
    name = os.fsdecode(os.fsencode(name)[-_LONGEST_NAME:])
    numbered = (f"{number}-{name}" for number in itertools.count(2))
    target = next(
        folder / free
        for free in itertools.chain([name], numbered)
        if not any(os.path.lexists(folder / (free + suffix)) for suffix in ("", _REASON_SUFFIX))
    )
    text = f"{reason}\n".encode(errors="backslashreplace")
    write_private(reason_path := target.with_name(target.name + _REASON_SUFFIX), text)
    try:
        shutil.move(path, target, copy_function=_copy_durably)
    except OSError:
        reason_path.unlink()  # or each attempt would leave one more
        if os.path.lexists(path):
            target.unlink(missing_ok=True)
        raise
    if target.is_file() and not target.is_symlink() and target.stat().st_uid == os.geteuid():
        target.chmod(0o600)
    sync_folder(folder)
    return target


def _copy_durably(source: str, target: str) -> None:
    """Between disks, the original is removed as soon as this returns."""
    shutil.copyfile(source, target)
    with Path(target).open("rb") as copy:
        os.fsync(copy.fileno())
    sync_folder(Path(target).parent)
