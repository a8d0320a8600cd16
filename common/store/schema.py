"""The database's tables, as the steps that lead from each format to the next."""

import sqlite3
import time
from collections.abc import Callable

from common.pb import link_v1_pb2 as pb
from common.protocol.failures import Failure
from common.protocol.leak import leaked_bits, whole_leak
from common.store.pad_prints import fingerprints

_FORMAT_1 = """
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
CREATE TABLE pads (  -- format 1 has one pad in a row, and format 2 a run of them
    file TEXT NOT NULL,
    position INTEGER NOT NULL,
    material BLOB NOT NULL,
    PRIMARY KEY (file, position)
) WITHOUT ROWID
"""

_FORMAT_2 = """
ALTER TABLE blocks ADD tag INTEGER NOT NULL DEFAULT 3;
ALTER TABLE blocks ADD accepted_at REAL NOT NULL DEFAULT 0;
ALTER TABLE blocks ADD exposed INTEGER NOT NULL DEFAULT 0;
ALTER TABLE blocks ADD warnings TEXT;
ALTER TABLE blocks ADD members TEXT;
ALTER TABLE blocks ADD corrected_digest BLOB;
ALTER TABLE blocks ADD result_digest BLOB;
CREATE INDEX contents ON blocks (digest);
CREATE TABLE marks (  -- Bob's record of the answers he has acted on, until the block settles
    block TEXT PRIMARY KEY,
    marks BLOB NOT NULL
) WITHOUT ROWID;
CREATE TABLE pad_prints (prints BLOB NOT NULL)  -- sorted slices, of spent pool files too
"""


def _run_script(connection: sqlite3.Connection, script: str) -> None:
    for statement in script.split(";"):  # `executescript` would commit
        connection.execute(statement)


def _create(connection: sqlite3.Connection) -> None:
    _run_script(connection, _FORMAT_1)


def _to_format_2(connection: sqlite3.Connection) -> None:
    _run_script(connection, _FORMAT_2)
    connection.create_function("leaked", 1, _leaked)
    connection.execute("UPDATE blocks SET accepted_at = ? WHERE stage != 'done'", [time.time()])
    connection.execute(
        "UPDATE blocks SET exposed = 1 "
        "WHERE proposal NOT NULL OR id IN (SELECT block FROM steps) OR leaked(ending)"
    )
    for (name,) in connection.execute("SELECT name FROM pad_files").fetchall():
        pads = bytearray()
        for (pad,) in connection.execute("SELECT material FROM pads WHERE file = ?", [name]):
            pads += pad
        connection.execute("INSERT INTO pad_prints VALUES (?)", [fingerprints(pads).data])


def _leaked(ending: bytes | None) -> bool:
    outcome = pb.Ending.FromString(ending or b"").outcome
    # Format 1 recorded no leak where the count had been lost.
    return outcome.failure == Failure.STATE_LOST or leaked_bits(whole_leak(outcome)) > 0


MIGRATIONS: tuple[Callable[[sqlite3.Connection], None], ...] = (_create, _to_format_2)
VERSION = len(MIGRATIONS)
