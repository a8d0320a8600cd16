"""Alice's durable record of what she has answered, from which a block can be taken up again."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from common.codes.catalog import Catalog
from common.pb import link_v1_pb2 as pb
from common.protocol.failures import BlockFailedError, Failure
from common.protocol.leak import Leak
from common.store.database import Database
from qkd_alice.engine.responder import Responder


class Progress(NamedTuple):
    steps: int
    leak: pb.Leak


class Journal:
    def __init__(self, database: Database, catalog: Catalog) -> None:
        self._database = database
        self._unwritten: list[tuple[object, ...]] = []
        # Under other codes the same requests would draw new answers, and leak twice.
        self._terms = hashlib.sha256(repr(sorted(catalog.settings().items())).encode()).digest()[:8]

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Steps are appended inside one of these, and written together before it commits."""
        try:
            with self._database.transaction():
                yield
                self._write()
        finally:
            self._unwritten.clear()

    def append(self, block_id: str, step: int, request: bytes, noise: bytes, leak: Leak) -> None:
        total = leak.message().SerializeToString()
        self._unwritten.append((block_id, step, request, noise, total, self._terms))

    def replay(self, block_id: str, responder: Responder) -> None:
        query = "SELECT request, noise, terms FROM steps WHERE block = ? ORDER BY step"
        for request, noise, terms in self._run(query, block_id):
            if terms != self._terms:
                raise BlockFailedError(Failure.SETTINGS_CHANGED, "it began under other codes")
            responder.respond(pb.Request.FromString(request), request, noise)

    def progress(self, block_id: str) -> Progress:
        query = "SELECT step + 1, leak FROM steps WHERE block = ? ORDER BY step DESC LIMIT 1"
        steps, leak = next(iter(self._run(query, block_id)), (0, b""))
        return Progress(steps, pb.Leak.FromString(leak))

    def erase(self, block_id: str) -> None:
        self._run("DELETE FROM steps WHERE block = ?", block_id)

    def _run(self, statement: str, block_id: str) -> list[Any]:
        self._write()
        return self._database.run(statement, block_id)

    def _write(self) -> None:
        if rows := self._unwritten:
            self._database.run_many("INSERT INTO steps VALUES (?, ?, ?, ?, ?, ?)", rows)
            rows.clear()
