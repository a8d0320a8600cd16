"""Accepted blocks: their keys in a spool folder, and their progress in the database.

A block is `queued` until its outcome is known, then `settled`. It is `staged` once its result
lies in the outbox under hidden names, and `done` when those are revealed and its key is erased.
"""

import hashlib
import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from common.errors import InputError
from common.keys.bits import Bits
from common.keys.formats import Format, KeyFile, parse_key
from common.limits import MAX_BLOCK_BITS
from common.pb import link_v1_pb2 as pb
from common.protocol.failures import BlockFailedError, Failure
from common.protocol.report import Report
from common.store.database import Database
from common.store.files import link_or_write, make_folder, sync_folder, write_private

Stage = Literal["queued", "settled", "staged", "done"]


class Arrival(NamedTuple):
    id: str
    file_name: str
    content: KeyFile
    decoy: str = ""
    path: Path | None = None  # where it came as a file


class Block(NamedTuple):
    id: str
    stage: Stage
    bits: int
    digest: bytes
    file_name: str
    format: Format
    epoch: int
    failed: bool
    decoy: str | None
    proposal: bytes | None
    reply_tag: bytes | None
    ending: bytes | None
    report: str | None


_SELECT = f"SELECT {', '.join(Block._fields)} FROM blocks"
_IN_STAGE = "WHERE stage = ? AND stage != 'done'"  # the second test selects the partial index


class BlockStore:
    def __init__(self, database: Database, spool: Path) -> None:
        self._database = database
        self._spool = make_folder(spool)
        unfinished = {row[0] for row in database.run("SELECT id FROM blocks WHERE stage != 'done'")}
        for path in spool.iterdir():  # a crash may have left the key of a block never accepted
            if path.stem not in unfinished:
                path.unlink()

    def find(self, block_id: str) -> Block | None:
        rows = self._database.run(f"{_SELECT} WHERE id = ?", block_id)
        return Block(*rows[0]) if rows else None

    def ids_in(self, stage: Stage) -> list[str]:
        query = f"SELECT id FROM blocks {_IN_STAGE} ORDER BY number"
        return [row[0] for row in self._database.run(query, stage)]

    def blocks_in(self, stage: Stage, most: int) -> list[Block]:
        query = f"{_SELECT} {_IN_STAGE} ORDER BY number LIMIT ?"
        return [Block(*row) for row in self._database.run(query, stage, most)]

    def count_unfinished(self) -> int:
        return int(self._database.run("SELECT count(*) FROM blocks WHERE stage != 'done'")[0][0])

    def is_repeat(self, arrival: Arrival) -> bool:
        """Say whether this very block was accepted before. Raise if its id is otherwise spent."""
        known = self.find(arrival.id)
        if known and known.digest != _digest(arrival.content.key):
            raise InputError("its id was already used for other content")
        if known and known.failed:
            raise InputError("a block of this id has already failed; see its report")
        return known is not None

    def accept(self, arrivals: Sequence[Arrival]) -> None:
        """Store new blocks. Each file is kept as it came, so that it can be handed back."""
        for arrival in arrivals:
            link_or_write(self.input_path(arrival.id), arrival.content.data, arrival.path)
        sync_folder(self._spool)
        rows = [
            (block_id, key.length, _digest(key), file_name, kind, epoch, decoy)
            for block_id, file_name, (key, kind, _, epoch), decoy, _ in arrivals
        ]
        with self._database.transaction():
            for row in rows:
                self._database.run(
                    "INSERT INTO blocks (stage, id, bits, digest, file_name, format, epoch, decoy) "
                    "VALUES ('queued', ?, ?, ?, ?, ?, ?, ?)",
                    *row,
                )

    def input_path(self, block_id: str) -> Path:
        return self._spool / f"{block_id}.input"

    def input_key(self, block: Block) -> Bits:
        try:
            data = self.input_path(block.id).read_bytes()
            key = parse_key(data, block.format, MAX_BLOCK_BITS).key
            if _digest(key) == block.digest:
                return key
        except (FileNotFoundError, InputError):
            pass
        raise BlockFailedError(Failure.STATE_LOST, "the stored key is missing or damaged")

    def keep_corrected(self, keys: dict[str, Bits]) -> None:
        for block_id, key in keys.items():
            write_private(self._corrected_path(block_id), key.data)
        sync_folder(self._spool)

    def final_path(self, block: Block) -> Path:
        return self._corrected_path(block.id) if block.proposal else self.input_path(block.id)

    def final_key(self, block: Block) -> Bits:
        """Give the whole block as it will be released: on Bob's side, corrected."""
        if not block.proposal:
            return self.input_key(block)
        path = self._corrected_path(block.id)
        data = path.read_bytes() if path.exists() else b""
        if len(data) != (block.bits + 7) // 8:
            raise BlockFailedError(Failure.STATE_LOST, "the corrected key is missing or damaged")
        return Bits(data, block.bits)

    def propose(
        self, block_id: str, proposal: bytes, reply_tag: bytes, extra_fields: Report
    ) -> None:
        """Record Bob's last request, and what he will add to the report."""
        query = "UPDATE blocks SET proposal = ?, reply_tag = ?, report = ? WHERE id = ?"
        self._database.run(query, proposal, reply_tag, json.dumps(extra_fields), block_id)

    def settle(self, block_id: str, ending: pb.Ending, report: Report) -> None:
        self._database.run(
            "UPDATE blocks SET stage = 'settled', failed = ?, ending = ?, report = ? "
            "WHERE id = ? AND stage = 'queued'",
            bool(ending.outcome.failure),
            ending.SerializeToString(),
            json.dumps(report),
            block_id,
        )

    def mark_staged(self, blocks: Iterable[Block]) -> None:
        with self._database.transaction():
            for block in blocks:
                self._database.run("UPDATE blocks SET stage = 'staged' WHERE id = ?", block.id)

    def mark_done(self, blocks: Sequence[Block], remembered: int) -> None:
        """Erase the keys, and keep only what refuses the ids and repeats the endings."""
        for block in blocks:
            self.input_path(block.id).unlink(missing_ok=True)
            if block.proposal:
                self._corrected_path(block.id).unlink(missing_ok=True)
        with self._database.transaction():
            for block in blocks:
                self._database.run(
                    "UPDATE blocks SET stage = 'done', decoy = NULL, proposal = NULL, "
                    "reply_tag = NULL, report = NULL WHERE id = ?",
                    block.id,
                )
            self._database.run(
                "DELETE FROM blocks WHERE number <= (SELECT max(number) FROM blocks) - ? "
                "AND stage = 'done'",
                remembered,
            )

    def _corrected_path(self, block_id: str) -> Path:
        return self._spool / f"{block_id}.corrected"


def _digest(key: Bits) -> bytes:
    digest = hashlib.sha256(key.length.to_bytes(8))
    digest.update(key.data)
    return digest.digest()
