"""Reads and writes the table of blocks, with one statement for a whole batch."""

import json
import time
from collections.abc import Mapping, Sequence

from common.store.database import Database
from common.store.records import SELECT_BLOCKS, Arrival, Block, block_from_row


class BlockRows:
    def __init__(self, database: Database) -> None:
        self._database = database

    def select(self, clauses: str, *values: object) -> list[Block]:
        rows = self._database.run(f"{SELECT_BLOCKS} {clauses}", *values)
        return list(map(block_from_row, rows))

    def insert(self, arrivals: Sequence[Arrival]) -> None:
        self._database.run_over(
            "INSERT INTO blocks (stage, id, bits, digest, file_name, format, epoch, tag, "
            "decoy, warnings, accepted_at) {rows}",
            list(map(_queued_row, arrivals)),
        )

    def update(self, block_ids: Sequence[str], columns: str, *values: object) -> None:
        """Give all these blocks the same values."""
        if len(block_ids) == 1:  # the plainer statement is faster
            self._database.run(f"UPDATE blocks SET {columns} WHERE id = ?", *values, *block_ids)
        else:
            statement = f"UPDATE blocks SET {columns} WHERE id IN ({{rows}})"
            self._database.run_over(statement, list(zip(block_ids)), *values)

    def update_each(self, columns: str, values: Mapping[str, object]) -> None:
        """Give each block its own value, by its id. It takes the place of the one `?`."""
        columns = columns.replace("?", "(SELECT value FROM new WHERE new.id = blocks.id)")
        self._database.run_over(
            f"WITH new (id, value) AS ({{rows}}) UPDATE blocks SET {columns} "
            "WHERE id IN (SELECT id FROM new)",
            list(values.items()),
        )


def _queued_row(arrival: Arrival) -> tuple[object, ...]:
    content, warnings = arrival.content, arrival.warnings
    return (
        *("queued", arrival.id, content.key.length, arrival.digest, arrival.file_name),
        *(content.format, content.epoch, content.tag, arrival.decoy),
        json.dumps(warnings) if warnings else None,
        time.time(),
    )
