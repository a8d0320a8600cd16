"""Installs the release that users run today, from this repository's history."""

import fcntl
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import venv
from pathlib import Path

import pytest

from qkd_lab.harness.installation import Installation

RELEASE = "274815b"
OLD_PROFILES = ("efficient", "fast", "paper")


def find_release(root):
    """Take the virtual environment that QKD_RELEASE names, or build one once under build/."""
    if ready := os.environ.get("QKD_RELEASE"):
        return Installation.at(Path(ready))
    folder = root / "build" / f"release-{RELEASE}-{sys.implementation.cache_tag}"
    folder.parent.mkdir(exist_ok=True)
    with folder.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # test workers run side by side
        if not (folder / "complete").exists():
            _install(_source_archive(root), folder)
            (folder / "complete").touch()
    return Installation.at(folder)


def _source_archive(root):
    try:
        command = ["git", "-C", root, "archive", RELEASE]
        return subprocess.run(command, check=True, capture_output=True).stdout
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"release {RELEASE} is not in git history here, and QKD_RELEASE is not set")


def _install(archive, folder):
    shutil.rmtree(folder, ignore_errors=True)
    venv.create(folder, symlinks=True)
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": folder}))
    # It borrows our dependencies. Its own packages come first, and ours' .pth files are not run.
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib") + "\n")
    options = ["--quiet", "--no-deps", "--target", packages]
    with tempfile.TemporaryDirectory() as source:
        subprocess.run(["tar", "-x", "-C", source], input=archive, check=True)
        subprocess.run([sys.executable, "-m", "pip", "install", *options, source], check=True)
