"""The pool of one-time pads. A pad is deleted in the transaction that records its use."""

import hashlib
import re
from collections.abc import Collection, Iterator
from pathlib import Path

from common.auth.wegman_carter import PAD_BYTES
from common.errors import InputError
from common.keys.reading import read_file
from common.limits import MAX_PAD_FILE_BYTES
from common.protocol.failures import BlockFailedError, Failure
from common.store.database import Database
from common.store.pad_prints import fresh_fingerprints

_FEWEST_BYTE_VALUES = 100  # in a kilobyte; hex or base64 text has far fewer than random bytes
_SAMPLE_BYTES = 2**16
# A row holds a run of pads from its position on. A longer one would spill out of SQLite's page.
_RUN_BYTES = 24 * PAD_BYTES


class PadPool:
    """Pads are named by file and position, so the two sides may take files in any order."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._at_peer: frozenset[str] | None = None

    def files(self) -> dict[str, int]:
        """Give the number of pads in each file that has any left, in the order of their use."""
        query = "SELECT name, pads_left FROM pad_files WHERE pads_left ORDER BY name"
        return dict(self._database.run(query))

    def note_peer_has(self, files: Collection[str] | None) -> None:
        """Choose pads only from these files, or with None from any.

        A block keeps the pad that it is given, so one from a file that the peer has refused or
        lost would hold it up for good.
        """
        self._at_peer = None if files is None else frozenset(files)

    def count(self) -> int:
        """Count the pads that may be chosen."""
        return sum(self._usable_files().values())

    def take(self, name: str | None) -> tuple[str, bytes] | None:
        if name is None:
            query = "SELECT min(position) FROM pads WHERE file = ?"
            first = next(iter(self._usable_files()), None)
            return self.take(f"{first}:{self._database.run(query, first)[0][0]}") if first else None
        file, _, position = name.rpartition(":")
        if re.fullmatch("[0-9]{1,9}", position) and (pad := self._spend(file, int(position))):
            return name, pad
        if not file or self._database.run("SELECT 1 FROM pad_files WHERE name = ?", file):
            raise BlockFailedError(Failure.UNAUTHENTIC, "the named pad is spent or does not exist")
        return None

    def top_up(self, path: Path) -> int:
        """Add a file's pads, and count them. The same file again adds none."""
        data = read_file(path, MAX_PAD_FILE_BYTES)
        if not path.name.isprintable():
            raise InputError("its name is not printable text")
        if len(data) < PAD_BYTES:
            raise InputError(f"a pad takes {PAD_BYTES} bytes")
        values = len(set(data[:_SAMPLE_BYTES]))
        if data.isascii() or (len(data) >= 1024 and values < _FEWEST_BYTE_VALUES):
            raise InputError("a pool file must be raw random bytes, not text")
        digest, pads = hashlib.sha256(data).digest(), len(data) // PAD_BYTES
        first = hashlib.sha256(data[:PAD_BYTES]).digest()  # all that format 1 kept of spent pads
        query = "SELECT name, digest FROM pad_files WHERE name = ? OR first_pad_digest = ?"
        known = self._database.run(query, path.name, first)
        if known == [(path.name, digest)]:
            return 0
        if known:
            raise InputError("its name or its content is that of an earlier pool file")
        prints = fresh_fingerprints(data, self._earlier_prints)
        whole = memoryview(data)[: pads * PAD_BYTES]
        runs = (
            (path.name, start // PAD_BYTES, whole[start : start + _RUN_BYTES])
            for start in range(0, len(whole), _RUN_BYTES)
        )
        with self._database.transaction():
            row = path.name, digest, first, pads
            self._database.run("INSERT INTO pad_files VALUES (?, ?, ?, ?)", *row)
            self._database.run_many("INSERT INTO pad_prints VALUES (?)", ([p.data] for p in prints))
            self._database.run_many("INSERT INTO pads VALUES (?, ?, ?)", runs)
        return pads

    def _usable_files(self) -> dict[str, int]:
        files, at_peer = self.files(), self._at_peer
        return {name: pads for name, pads in files.items() if at_peer is None or name in at_peer}

    def _spend(self, file: str, position: int) -> bytes | None:
        """Cut a pad out of its run."""
        run = self._database.run
        with self._database.transaction():
            found = run(
                "SELECT position, material FROM pads WHERE file = ? AND position <= ? "
                "ORDER BY position DESC LIMIT 1",
                *(file, position),
            )
            first, material = found[0] if found else (position, b"")
            start = (position - first) * PAD_BYTES
            if not (pad := material[start : start + PAD_BYTES]):
                return None
            run("DELETE FROM pads WHERE file = ? AND position = ?", file, first)
            rest = (first, material[:start]), (position + 1, material[start + PAD_BYTES :])
            for at, others in rest:
                if others:
                    run("INSERT INTO pads VALUES (?, ?, ?)", file, at, others)
            run("UPDATE pad_files SET pads_left = pads_left - 1 WHERE name = ?", file)
            return bytes(pad)

    def _earlier_prints(self) -> Iterator[bytes]:
        for (row,) in self._database.run("SELECT rowid FROM pad_prints"):
            yield self._database.run("SELECT prints FROM pad_prints WHERE rowid = ?", row)[0][0]
