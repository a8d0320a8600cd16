"""Bob's durable memory of the answers that he has acted on.

A block's final tag covers only its last transcript. So once an answer has shaped a request, no
later transcript may say anything else at that step, whether after a reconnection or a restart.
A mark is a hash under a key that never leaves Bob, so it assumes nothing of an attacker's power.
"""

import os
from collections.abc import Iterable, Mapping

from common.pb import link_v1_pb2 as pb
from common.protocol._polyhash import polyhash
from common.store.database import Database

_BYTES = 8  # of the key, and of each mark


class Marks:
    def __init__(self, stored: bytes | None = None) -> None:
        self.data = stored or os.urandom(_BYTES)
        self._key = int.from_bytes(self.data[:_BYTES])

    def __len__(self) -> int:
        return len(self.data) // _BYTES - 1

    def accept(self, step: int, request: bytes, answer: bytes) -> bool:
        """Mark the next step, or say whether an earlier one is as it was."""
        mark = polyhash(self._key, b"".join((len(request).to_bytes(8), request, answer)))
        start = _BYTES * (step + 1)
        if start == len(self.data):
            self.data += mark.to_bytes(_BYTES)
        return self.data[start : start + _BYTES] == mark.to_bytes(_BYTES)

    def accept_history(self, history: pb.History) -> bool:
        requests, answers = history.requests, history.answers
        return len(requests) == len(answers) >= len(self) and all(
            self.accept(step, *said)
            for step, said in enumerate(zip(requests, answers, strict=True))
        )


class MarkStore:
    """A block has a row from before its first request leaves until it is settled."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def find(self, block_id: str) -> Marks | None:
        rows = self._database.run("SELECT marks FROM marks WHERE block = ?", block_id)
        return Marks(rows[0][0]) if rows else None

    def save(self, marks: Mapping[str, Marks]) -> None:
        rows = [(block_id, each.data) for block_id, each in marks.items()]
        self._database.run_many("INSERT OR REPLACE INTO marks VALUES (?, ?)", rows)

    def erase(self, block_ids: Iterable[str]) -> None:
        rows = [(block_id,) for block_id in block_ids]
        self._database.run_many("DELETE FROM marks WHERE block = ?", rows)
