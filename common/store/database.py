"""One link's SQLite database."""

import sqlite3
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from itertools import chain
from pathlib import Path
from typing import Any

from common.errors import QkdError
from common.store.schema import MIGRATIONS, VERSION

STORAGE_ERRORS = (OSError, sqlite3.Error)

_OLDEST_SQLITE = (3, 24, 0)
_MOST_VALUES = 900  # in one statement; SQLite took only 999 before 3.32
_DAMAGE_ADVICE = (
    "Do not restore a backup: spent pads and answered blocks would come back. Stop the daemon, "
    "move link.sqlite, link.sqlite-wal and link.sqlite-shm elsewhere, and start it again. "
    "The outbox is kept, and waiting inputs move to the rejected folder. "
    "Go on with new block ids, and with new pool files on both sides"
)


def check_sqlite() -> None:
    if sqlite3.sqlite_version_info < _OLDEST_SQLITE:
        needed = ".".join(map(str, _OLDEST_SQLITE))
        raise QkdError(f"this Python has SQLite {sqlite3.sqlite_version}, and {needed} is needed")


def describe_storage_error(error: BaseException) -> str:
    """Give the cause and, for a damaged database, what is safe to do."""
    if _is_damage(error):
        return f"the database is damaged ({error}). {_DAMAGE_ADVICE}"
    return str(error)


def _is_damage(error: BaseException) -> bool:
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    return code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


class Database:
    """A connection that threads take turns on."""

    def __init__(self, path: Path) -> None:
        check_sqlite()
        path.touch(mode=0o600)
        self.lock = threading.RLock()
        self._connection = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
        try:
            self._prepare(path)
        except sqlite3.Error as error:
            raise QkdError(f"{path} cannot be used: {describe_storage_error(error)}") from None

    def run(self, statement: str, *values: object) -> list[Any]:
        with self.lock:
            return self._connection.execute(statement, values).fetchall()

    def run_over(self, statement: str, rows: Sequence[Sequence[object]], *values: object) -> None:
        """Run a statement once for many rows, which take the place of `{rows}` as a VALUES list.

        `values` fill the statement's own placeholders, which come before the rows.
        """
        if not rows:
            return
        marks, most = f"({', '.join('?' * len(rows[0]))})", _MOST_VALUES // len(rows[0])
        with self.lock, nullcontext() if self._connection.in_transaction else self.transaction():
            for start in range(0, len(rows), most):
                some = rows[start : start + most]
                text = statement.format(rows=f"VALUES {', '.join([marks] * len(some))}")
                self._connection.execute(text, [*values, *chain.from_iterable(some)])

    def run_many(self, statement: str, rows: Iterable[Sequence[object]]) -> None:
        with self.lock, nullcontext() if self._connection.in_transaction else self.transaction():
            self._connection.executemany(statement, rows)

    @contextmanager
    def transaction(self, *, flush: bool = True) -> Iterator[None]:
        """Make all that is run inside durable at the end, or none of it.

        One inside another is undone alone, and becomes durable with the outer one. Without
        `flush` it survives the process, and a power cut only once a later one has been flushed.
        """
        with self.lock:
            inner = self._connection.in_transaction
            with self._savepoint() if inner else self._outermost(flush):
                yield

    def try_write(self) -> None:
        """Raise unless a commit works."""
        self.run(f"PRAGMA user_version = {VERSION}")

    def empty_log(self) -> None:
        """Drop the write-ahead log, which holds older copies of pages, spent pads among them."""
        self.run("PRAGMA wal_checkpoint(TRUNCATE)")

    def close(self) -> None:
        with self.lock:
            self._connection.close()

    def _prepare(self, path: Path) -> None:
        ((version,),) = self.run("PRAGMA user_version")
        if version > VERSION:
            raise QkdError(f"{path} has format {version}; this release reads up to {VERSION}")
        if self.run("PRAGMA quick_check(1)") != [("ok",)]:
            raise QkdError(f"{path} cannot be used: the database is damaged. {_DAMAGE_ADVICE}")
        for setting in ("journal_mode = WAL", "synchronous = FULL", "secure_delete = ON"):
            self.run(f"PRAGMA {setting}")
        self.run("PRAGMA temp_store = MEMORY")  # or a savepoint could spill pads into /tmp
        if version < VERSION:
            with self.transaction():
                for migrate in MIGRATIONS[version:]:
                    migrate(self._connection)
                self.run(f"PRAGMA user_version = {VERSION}")

    @contextmanager
    def _outermost(self, flush: bool) -> Iterator[None]:
        execute = self._connection.execute
        if not flush:
            execute("PRAGMA synchronous = NORMAL")
        try:
            execute("BEGIN")
            yield
            execute("COMMIT")
        finally:
            self._connection.rollback()
            if not flush:
                execute("PRAGMA synchronous = FULL")

    @contextmanager
    def _savepoint(self) -> Iterator[None]:
        execute = self._connection.execute
        execute("SAVEPOINT part")
        try:
            yield
        except BaseException:
            if self._connection.in_transaction:  # a failed write ends the whole transaction
                execute("ROLLBACK TO part")
                execute("RELEASE part")
            raise
        execute("RELEASE part")
