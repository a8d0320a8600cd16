"""Notices secrets that other users can read."""

import os
import stat
from collections.abc import Iterator
from pathlib import Path

from common.config.schema import Daemon


def exposed_secrets(config: Daemon) -> Iterator[str]:
    """Yield a warning, with its cure, for each."""
    for link in config.all_links:
        files = {"secret_file": link.secret_file, "tls.key": link.tls.key if link.tls else None}
        for key, path in files.items():
            if path and _others_can_read(path):
                mode = stat.S_IMODE(path.stat().st_mode)
                yield (
                    f"{key} of link {link.name!r}: other users can read {path} (mode {mode:04o}); "
                    "run `chmod 600` on it, and replace it if they may have"
                )


def _others_can_read(path: Path) -> bool:
    # systemd lets the service in through an access list, which shows as the group's bit.
    is_credential = str(path.parent) == os.environ.get("CREDENTIALS_DIRECTORY")
    return bool(path.stat().st_mode & (stat.S_IROTH | (0 if is_credential else stat.S_IRGRP)))
