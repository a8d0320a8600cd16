"""The pool of one-time pads. A pad is deleted in the transaction that records its use."""

import hashlib
from collections.abc import Iterator
from pathlib import Path

from common.auth.wegman_carter import PAD_BYTES
from common.errors import InputError
from common.keys.reading import read_file
from common.limits import MAX_PAD_FILE_BYTES
from common.protocol.failures import BlockFailedError, Failure
from common.store.database import Database
from common.store.pad_prints import fingerprints, overlaps, repeats_itself

_FEWEST_BYTE_VALUES = 100  # in a kilobyte; hex or base64 text has far fewer than random bytes


class PadPool:
    """Pads are named by file and position, so the two sides may take files in any order."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def count(self) -> int:
        return int(self._database.run("SELECT total(pads_left) FROM pad_files")[0][0])

    def take(self, name: str | None) -> tuple[str, bytes] | None:
        if name is None:
            first = self._database.run("SELECT file, position FROM pads LIMIT 1")
            return self.take("{}:{}".format(*first[0])) if first else None
        file, _, position = name.rpartition(":")
        this_pad = "FROM pads WHERE file = ? AND position = ?"
        with self._database.transaction():
            if taken := self._database.run(f"SELECT material {this_pad}", file, position):
                self._database.run(f"DELETE {this_pad}", file, position)
                query = "UPDATE pad_files SET pads_left = pads_left - 1 WHERE name = ?"
                self._database.run(query, file)
                return name, taken[0][0]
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
        if data.isascii() or (len(data) >= 1024 and len(set(data)) < _FEWEST_BYTE_VALUES):
            raise InputError("a pool file must be raw random bytes, not text")
        digest, pads = hashlib.sha256(data).digest(), len(data) // PAD_BYTES
        first = hashlib.sha256(data[:PAD_BYTES]).digest()  # all that format 1 kept of spent pads
        query = "SELECT name, digest FROM pad_files WHERE name = ? OR first_pad_digest = ?"
        known = self._database.run(query, path.name, first)
        if known == [(path.name, digest)]:
            return 0
        if known:
            raise InputError("its name or its content is that of an earlier pool file")
        if repeats_itself(data):
            raise InputError("part of it appears twice, and a pad must never be used again")
        if overlaps(data, self._earlier_prints):
            raise InputError("it overlaps an earlier pool file, and a pad must never be used again")
        rows = ((path.name, at, data[at * PAD_BYTES : (at + 1) * PAD_BYTES]) for at in range(pads))
        with self._database.transaction():
            row = path.name, digest, first, pads
            self._database.run("INSERT INTO pad_files VALUES (?, ?, ?, ?)", *row)
            prints = fingerprints(data[: pads * PAD_BYTES])
            self._database.run("INSERT INTO pad_prints VALUES (?)", prints.data)
            self._database.run_many("INSERT INTO pads VALUES (?, ?, ?)", rows)
        return pads

    def _earlier_prints(self) -> Iterator[bytes]:
        for (row,) in self._database.run("SELECT rowid FROM pad_prints"):
            yield self._database.run("SELECT prints FROM pad_prints WHERE rowid = ?", row)[0][0]
