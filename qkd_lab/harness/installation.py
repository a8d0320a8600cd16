"""Says which copy of the project a command runs from."""

import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from common.errors import InputError


@dataclass(frozen=True)
class Installation:
    python: tuple[str, ...]  # the interpreter and its flags

    @classmethod
    def at(cls, path: Path) -> Self:
        """Take a virtual environment that holds the project, or its interpreter."""
        python = path.absolute() / "bin" / "python" if path.is_dir() else path.absolute()
        # Isolated, or PYTHONPATH and the working folder could swap in another copy.
        found = cls((str(python), "-I"))
        try:
            subprocess.run(
                [*found.python, "-c", "import qkd_alice, qkd_bob"], check=True, capture_output=True
            )
        except (OSError, subprocess.CalledProcessError):
            raise InputError(
                f"{path}: expected a virtual environment with qkd-reconcile installed"
            ) from None
        return found

    def command(self, tool: str, *arguments: object) -> list[str]:
        return [*self.python, "-m", tool.replace("-", "_"), *map(str, arguments)]


THIS = Installation((sys.executable, "-P"))
