"""What the store knows about a block."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple

from pydantic_core import from_json, to_json

from common.keys.decoy import parse_decoy
from common.keys.formats import Format, KeyFile
from common.protocol.report import Report
from common.store.digests import key_digest

# A block is `queued` until its outcome is known, then `settled`. It is `staged` once its result
# lies in the outbox under hidden names, and `done` when those are revealed and its key is erased.
# A block that has joined another is `gathered` until that one is done.
Stage = Literal["queued", "gathered", "settled", "staged", "done"]


@dataclass(frozen=True)
class Arrival:
    id: str
    file_name: str
    content: KeyFile
    decoy: str = ""

    @cached_property
    def digest(self) -> bytes:
        return key_digest(self.content.key)

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.content.warnings + (parse_decoy(self.decoy).faults if self.decoy else ())


class Member(NamedTuple):
    id: str
    bits: int


class Block(NamedTuple):
    id: str
    stage: Stage
    bits: int  # of all its members
    digest: bytes  # of its own input alone
    file_name: str
    format: Format
    epoch: int
    tag: int
    accepted_at: float  # Unix time
    failed: bool
    exposed: bool  # something about it may have crossed the link
    decoy: str | None
    proposal: bytes | None
    reply_tag: bytes | None
    ending: bytes | None
    report: str | None
    corrected_digest: bytes | None
    result_digest: bytes | None
    warnings: tuple[str, ...]
    members: tuple[Member, ...]  # in key order, itself first; empty unless it was gathered

    @property
    def member_ids(self) -> list[str]:
        return [member.id for member in self.members] or [self.id]


# The column is set when a block settles. Until then, the records of its exchange tell.
EXPOSED = """(exposed OR stage = 'queued' AND (
    proposal NOT NULL
    OR EXISTS (SELECT 1 FROM steps WHERE block = id)
    OR EXISTS (SELECT 1 FROM marks WHERE block = id)
))"""
SELECT_BLOCKS = f"SELECT {', '.join(Block._fields)} FROM blocks".replace("exposed", EXPOSED)


def block_from_row(row: Sequence[Any]) -> Block:
    *plain, warnings, members = row
    listed = tuple(map(Member._make, json.loads(members))) if members else ()
    return Block._make([*plain, tuple(json.loads(warnings)) if warnings else (), listed])


def to_stored(report: Report) -> str:
    """This is JSON too, and `json` takes several times as long to write and to read it."""
    return to_json(report).decode()


def from_stored(text: str) -> Report:
    report: Report = from_json(text)
    return report
