"""Alice's durable record of what she has answered, from which a block can be taken up again."""

import hashlib
from typing import NamedTuple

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
        # Under other codes the same requests would draw new answers, and leak twice.
        self._terms = hashlib.sha256(repr(sorted(catalog.settings().items())).encode()).digest()[:8]

    def append(self, block_id: str, step: int, request: bytes, noise: bytes, leak: Leak) -> None:
        total = leak.message().SerializeToString()
        row = block_id, step, request, noise, total, self._terms
        self._database.run("INSERT INTO steps VALUES (?, ?, ?, ?, ?, ?)", *row)

    def replay(self, block_id: str, responder: Responder) -> None:
        query = "SELECT request, noise, terms FROM steps WHERE block = ? ORDER BY step"
        for request, noise, terms in self._database.run(query, block_id):
            if terms != self._terms:
                raise BlockFailedError(Failure.SETTINGS_CHANGED, "it began under other codes")
            responder.respond(pb.Request.FromString(request), request, noise)

    def progress(self, block_id: str) -> Progress:
        query = "SELECT step + 1, leak FROM steps WHERE block = ? ORDER BY step DESC LIMIT 1"
        steps, leak = next(iter(self._database.run(query, block_id)), (0, b""))
        return Progress(steps, pb.Leak.FromString(leak))

    def erase(self, block_id: str) -> None:
        self._database.run("DELETE FROM steps WHERE block = ?", block_id)
