"""Lists all that waits on a link, and what each waits for."""

import time
from collections.abc import Iterator
from contextlib import suppress

from common.pb import keys_v1_pb2 as pb
from common.service.link_store import LinkStore
from common.store.blocks import Block

_MOST_INBOX_FILES = 10_000


def waiting_blocks(store: LinkStore) -> Iterator[pb.WaitingBlock]:
    """Yield the accepted blocks, then the inbox's files, then the blocks that only the peer has."""
    blocks, now = store.blocks.unfinished(), time.time()
    leaders = {member.id: block.id for block in blocks for member in block.members}
    for block in blocks:
        yield pb.WaitingBlock(
            block_id=block.id,
            place="queue",
            bits=block.bits,
            age_seconds=max(0, now - block.accepted_at),
            waits_for=_accepted_waits_for(store, block, leaders),
        )
    listed, queued = {block.id for block in blocks}, store.blocks.count_unfinished()
    for name, block_id in list(store.intake.files.items())[:_MOST_INBOX_FILES]:
        with suppress(FileNotFoundError):
            yield pb.WaitingBlock(
                age_seconds=max(0, now - (store.link.inbox / name).lstat().st_ctime),
                block_id=block_id.encode(errors="backslashreplace").decode(),
                place="inbox",
                waits_for=_file_waits_for(store, name, block_id, queued),
            )
            listed.add(block_id)
    for block_id in sorted(store.status.only_at_peer - listed):
        waits_for = "its twin, which this side lacks"
        yield pb.WaitingBlock(block_id=block_id, place="peer", waits_for=waits_for)


def _accepted_waits_for(store: LinkStore, block: Block, leaders: dict[str, str]) -> str:
    if block.stage == "queued":
        return store.status.waits_for(block.id)
    if block.stage == "gathered":
        return f"block {leaders[block.id]!r}, of which it is a member"
    return _storage(store) or "its result to be written"


def _file_waits_for(store: LinkStore, name: str, block_id: str, queued: int) -> str:
    if error := store.intake.unmovable.get(name):
        return f"the rejected folder, which cannot take it: {error}"
    if store.outbox_full:
        return "room in the outbox"
    if store.intake.room(block_id, queued) <= 0:
        return "room in the queue"
    return _storage(store) or "its writer to finish"


def _storage(store: LinkStore) -> str:
    return store.storage_fault and f"the storage, which fails: {store.storage_fault}"
