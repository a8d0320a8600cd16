"""One link's SQLite database."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from common.errors import QkdError

STORAGE_ERRORS = (OSError, sqlite3.Error)

_VERSION = 1
_SCHEMA = f"""
BEGIN;
CREATE TABLE blocks (
    number INTEGER PRIMARY KEY AUTOINCREMENT,
    id TEXT NOT NULL UNIQUE,
    stage TEXT NOT NULL,
    bits INTEGER NOT NULL,
    digest BLOB NOT NULL,
    file_name TEXT NOT NULL,
    format TEXT NOT NULL,
    epoch INTEGER NOT NULL,
    failed INTEGER NOT NULL DEFAULT 0,
    decoy TEXT,     -- until the block is done
    proposal BLOB,  -- Bob's last request, stored before it is sent,
    reply_tag BLOB, -- and the tag that must come back
    ending BLOB,    -- Alice's last answer
    report TEXT
);
CREATE INDEX unfinished ON blocks (stage) WHERE stage != 'done';
CREATE TABLE steps (  -- Alice's ledger: each request, stored before it is answered
    block TEXT NOT NULL,
    step INTEGER NOT NULL,
    request BLOB NOT NULL,
    noise BLOB NOT NULL,
    leak BLOB NOT NULL,
    terms BLOB NOT NULL,
    PRIMARY KEY (block, step)
);
CREATE TABLE pad_files (
    name TEXT PRIMARY KEY,
    digest BLOB NOT NULL,
    first_pad_digest BLOB NOT NULL UNIQUE,
    pads_left INTEGER NOT NULL
);
CREATE TABLE pads (
    file TEXT NOT NULL,
    position INTEGER NOT NULL,
    material BLOB NOT NULL,
    PRIMARY KEY (file, position)
) WITHOUT ROWID;
PRAGMA user_version = {_VERSION};
COMMIT;
"""


class Database:
    """A connection that threads take turns on."""

    def __init__(self, path: Path) -> None:
        path.touch(mode=0o600)
        self._lock = threading.RLock()
        self._connection = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
        try:
            ((version,),) = self.run("PRAGMA user_version")
        except sqlite3.DatabaseError as error:
            raise QkdError(f"{path} cannot be read: {error}") from None
        if version > _VERSION:
            raise QkdError(f"{path} has format {version}; this release reads up to {_VERSION}")
        for setting in ("journal_mode = WAL", "synchronous = FULL", "secure_delete = ON"):
            self.run(f"PRAGMA {setting}")
        if not version:
            self._connection.executescript(_SCHEMA)

    def run(self, statement: str, *values: object) -> list[Any]:
        with self._lock:
            return self._connection.execute(statement, values).fetchall()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Make all that is run inside durable at the end, or none of it."""
        with self._lock:
            self._connection.execute("BEGIN")
            try:
                yield
                self._connection.execute("COMMIT")
            finally:
                self._connection.rollback()

    def close(self) -> None:
        with self._lock:
            self._connection.close()
