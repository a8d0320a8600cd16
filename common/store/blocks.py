"""Accepted blocks: their progress in the database, and their keys in the spool."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path

from common.errors import InputError
from common.keys.bits import Bits
from common.limits import MAX_BLOCK_BITS
from common.pb import link_v1_pb2 as pb
from common.protocol.failures import BlockFailedError, Failure
from common.protocol.leak import leaked_bits, whole_leak
from common.protocol.report import Report, build_report
from common.store.block_rows import BlockRows
from common.store.database import Database
from common.store.digests import matches
from common.store.records import Arrival, Block, Stage, to_stored
from common.store.repeats import Repeats
from common.store.spool import Spool

__all__ = ["Arrival", "Block", "BlockStore"]

_UNFINISHED = "stage != 'done'"  # a query must spell this out to use the partial index
_IN_STAGE = f"WHERE stage = ? AND {_UNFINISHED} ORDER BY number"


class BlockStore:
    def __init__(self, database: Database, spool: Path) -> None:
        self._database = database
        self._rows = BlockRows(database)
        self._spool = Spool(spool)
        self._repeats = Repeats(database)
        self._spool.tidy(self.unfinished())

    def find(self, block_id: str) -> Block | None:
        return next(iter(self._rows.select("WHERE id = ?", block_id)), None)

    def ids_in(self, stage: Stage) -> list[str]:
        return [row[0] for row in self._database.run(f"SELECT id FROM blocks {_IN_STAGE}", stage)]

    def has_any(self, stage: Stage) -> bool:
        return bool(self._database.run(f"SELECT 1 FROM blocks {_IN_STAGE} LIMIT 1", stage))

    def blocks_in(self, stage: Stage, most: int) -> list[Block]:
        return self._rows.select(f"{_IN_STAGE} LIMIT ?", stage, most)

    def queued_bits(self) -> dict[str, int]:
        """Give each queued block's length, in the order of acceptance."""
        return dict(self._database.run(f"SELECT id, bits FROM blocks {_IN_STAGE}", "queued"))

    def unfinished(self) -> list[Block]:
        return self._rows.select(f"WHERE {_UNFINISHED} ORDER BY +number")

    def count_unfinished(self) -> int:
        """Gathered blocks count as one."""
        query = f"SELECT count(*) FROM blocks WHERE {_UNFINISHED} AND stage != 'gathered'"
        return int(self._database.run(query)[0][0])

    def oldest_accepted_at(self) -> float | None:
        query = f"SELECT min(accepted_at) FROM blocks WHERE {_UNFINISHED}"
        oldest: float | None = self._database.run(query)[0][0]
        return oldest

    def parts(self, block: Block) -> list[Block]:
        """Give the inputs that make up a block, each with its own length."""
        found = ((self.find(member.id), member.bits) for member in block.members)
        return [part._replace(bits=bits) for part, bits in found if part] or [block]

    def is_repeat(self, arrival: Arrival) -> bool:
        """Say whether this very block was accepted before. Raise if its id or key is spent."""
        if self._repeats.is_new(arrival):
            return False
        key, known = arrival.content.key, self.find(arrival.id)
        if not known:
            if complaint := self._repeats.complaint(arrival.id, key, arrival.digest):
                raise InputError(complaint)
            return False
        if not matches(key, known.digest):
            raise InputError("its id was already used for other content")
        if known.failed:
            raise InputError("a block of this id has already failed; see its report")
        waiting = known.stage in ("queued", "gathered")
        if waiting and not self._spool.input_is_intact(known._replace(bits=key.length)):
            self._spool.keep_inputs([arrival])  # the repeat mends it
        return True

    def accept(self, arrivals: Sequence[Arrival]) -> None:
        """Store new blocks durably."""
        self._spool.keep_inputs(arrivals)
        with self._database.transaction():
            self._rows.insert(arrivals)
            for arrival in arrivals:
                if not arrival.content.key.length:
                    self._settle_empty(arrival.id)

    def gather(self, member_ids: Sequence[str]) -> Block:
        """Join queued blocks into one, under the first's id. No file changes."""
        with self._database.transaction():
            parts = [self._gatherable(block_id) for block_id in member_ids]
            bits = sum(part.bits for part in parts)
            if len(set(member_ids)) < len(parts) or not 0 < bits <= MAX_BLOCK_BITS:
                raise InputError(
                    f"a block gathers distinct blocks, of {MAX_BLOCK_BITS:,} bits at most"
                )
            members = json.dumps([(part.id, part.bits) for part in parts])
            self._rows.update(member_ids[:1], "bits = ?, members = ?", bits, members)
            self._rows.update(member_ids[1:], "stage = 'gathered'")
            return self._rows.select("WHERE id = ?", member_ids[0])[0]

    def scatter(self, block_id: str) -> None:
        """Undo `gather`. The caller vouches that nothing about the key has crossed the link."""
        with self._database.transaction():
            block = self.find(block_id)
            if block and block.stage == "queued" and block.members:
                self._rows.update([block_id], "bits = ?, members = NULL", block.members[0].bits)
                self._rows.update(block.member_ids, "stage = 'queued'")

    def input_path(self, block_id: str) -> Path:
        return self._spool.input_path(block_id)

    def input_key(self, block: Block) -> Bits:
        """Give the key to reconcile. From now on, no other block may have the same content."""
        parts = self.parts(block)
        keys = [self._stored_input(part) for part in parts]
        for part, key in zip(parts, keys, strict=True):
            if not part.exposed and (complaint := self._repeats.begin(part, key)):
                raise BlockFailedError(Failure.REPEATED_KEY, complaint)
        return Bits.join(keys)

    def check_input(self, block: Block) -> None:
        """Raise what `input_key` would, so that a bad block is left out of a gathering."""
        self.input_key(block)

    def keep_corrected(self, keys: Mapping[str, Bits]) -> None:
        """Store Bob's verified keys. Their digests become durable with the proposals."""
        if digests := self._spool.keep_corrected(keys):
            with self._database.transaction(flush=False):
                self._rows.update_each("corrected_digest = ?", digests)

    def final_file(self, block: Block) -> str | None:
        return self._spool.final_file(block)

    def final_key(self, block: Block) -> Bits:
        """Give the whole block as it will be released: on Bob's side, corrected."""
        if not block.proposal:
            return Bits.join([self._stored_input(part) for part in self.parts(block)])
        key = self._spool.corrected(block)
        if key and (block.corrected_digest or self._fits_proposal(block, key)):
            return key
        raise BlockFailedError(Failure.STATE_LOST, "the corrected key is missing or damaged")

    def propose(
        self, block_id: str, proposal: bytes, reply_tag: bytes, extra_fields: Report
    ) -> None:
        """Record Bob's last request, and what he will add to the report."""
        columns = "proposal = ?, reply_tag = ?, report = ?"
        self._rows.update([block_id], columns, proposal, reply_tag, to_stored(extra_fields))

    def settle(self, block_id: str, ending: pb.Ending, report: Report) -> None:
        """Record the outcome of a queued block."""
        self._record_outcome(block_id, "queued", ending, report)

    def overrule(self, block_id: str, ending: pb.Ending, report: Report) -> None:
        """Replace the outcome of a settled block, which must not have been revealed."""
        self._record_outcome(block_id, "settled", ending, report)

    def mark_staged(self, result_digests: Mapping[str, bytes]) -> None:
        self._rows.update_each("stage = 'staged', result_digest = ?", result_digests)

    def unstage(self, block_id: str) -> None:
        self._rows.update([block_id], "stage = 'settled'")

    def mark_done(self, blocks: Sequence[Block], remembered: int) -> None:
        """Erase the keys, and keep only what refuses the ids and repeats the endings."""
        parts = [part for block in blocks for part in self.parts(block)]
        self._spool.erase(parts)
        for part in parts:
            self._repeats.end(part.id)
        # If a power cut undoes this, the results are found revealed, and it is done again.
        with self._database.transaction(flush=False):
            for block in blocks:
                if block.members:
                    shared = "(failed, exposed) = (SELECT failed, exposed FROM blocks WHERE id = ?)"
                    self._rows.update(block.member_ids[1:], shared, block.id)
            self._rows.update(
                [part.id for part in parts],
                "stage = 'done', decoy = NULL, proposal = NULL, reply_tag = NULL, report = NULL, "
                "warnings = NULL, corrected_digest = NULL",
            )
            self._database.run(
                "DELETE FROM blocks WHERE number <= (SELECT max(number) FROM blocks) - ? "
                "AND stage = 'done'",
                remembered,
            )

    def _record_outcome(
        self, block_id: str, stage: Stage, ending: pb.Ending, report: Report
    ) -> None:
        failed = bool(ending.outcome.failure)
        exposed = not failed or leaked_bits(whole_leak(ending.outcome)) > 0
        self._database.run(
            "UPDATE blocks SET stage = 'settled', failed = ?, exposed = ?, ending = ?, report = ? "
            "WHERE id = ? AND stage = ?",
            *(failed, exposed, ending.SerializeToString(), to_stored(report), block_id, stage),
        )
        self._repeats.end(block_id)

    def _settle_empty(self, block_id: str) -> None:
        """An epoch without bits needs no twin. The ending is for a peer whose copy has some."""
        outcome = pb.Outcome(failure=Failure.UNEQUAL_LENGTHS, detail="the other copy is empty")
        ending = pb.Ending(outcome=outcome).SerializeToString()
        report = to_stored(build_report(block_id, 0, pb.Outcome()))
        self._rows.update([block_id], "stage = 'settled', ending = ?, report = ?", ending, report)

    def _gatherable(self, block_id: str) -> Block:
        block = self.find(block_id)
        if not block or block.stage != "queued" or block.members:
            raise InputError(f"block {block_id!r} is not waiting by itself")
        if block.exposed:
            raise InputError(f"block {block_id!r} is already under way")
        return block

    def _stored_input(self, part: Block) -> Bits:
        if key := self._spool.input(part):
            return key
        raise BlockFailedError(Failure.STATE_LOST, "the stored key is missing or damaged")

    def _fits_proposal(self, block: Block, corrected: Bits) -> bool:
        """Format 1 kept no digest of a corrected key, but it did keep the number of errors."""
        outcome = pb.Request.FromString(block.proposal or b"").finish.outcome
        dropped = build_report(block.id, block.bits, outcome)["dropped"]
        before, after = (
            int.from_bytes(key.without(dropped).data)
            for key in (self._stored_input(block), corrected)
        )
        return (before ^ after).bit_count() == outcome.corrected_errors
