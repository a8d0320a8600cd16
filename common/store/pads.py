"""The pool of one-time pads. A pad is deleted in the transaction that records its use."""

import hashlib
from pathlib import Path

from common.auth.wegman_carter import PAD_BYTES
from common.errors import InputError
from common.keys.reading import read_file
from common.limits import MAX_PAD_FILE_BYTES
from common.protocol.failures import BlockFailedError, Failure
from common.store.database import Database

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
        query = "DELETE FROM pads WHERE file = ? AND position = ? RETURNING material"
        if taken := self._database.run(query, file, position):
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
        # An earlier file that has since been extended or cut still begins with the same pad.
        first = hashlib.sha256(data[:PAD_BYTES]).digest()
        with self._database.transaction():
            query = "SELECT name, digest FROM pad_files WHERE name = ? OR first_pad_digest = ?"
            if known := self._database.run(query, path.name, first):
                if known == [(path.name, digest)]:
                    return 0
                raise InputError("its name or its content is that of an earlier pool file")
            row = path.name, digest, first, pads
            self._database.run("INSERT INTO pad_files VALUES (?, ?, ?, ?)", *row)
            for position in range(pads):
                material = data[position * PAD_BYTES : (position + 1) * PAD_BYTES]
                self._database.run(
                    "INSERT INTO pads VALUES (?, ?, ?)", path.name, position, material
                )
        return pads
