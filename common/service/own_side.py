"""What a daemon tells its peer about itself."""

from collections.abc import Collection

from common.auth.channel import Side
from common.protocol.troubles import Cause, Trouble
from common.service.link_store import LinkStore


def storage_trouble(side: Side, error: object) -> Trouble:
    return Trouble(Cause(f"{side}_storage"), f"{side.title()}'s storage is failing ({error})")


def intake_trouble(store: LinkStore, side: Side) -> Trouble | None:
    """Say why this side takes in no blocks, if it does not."""
    if fault := store.storage_fault:
        return storage_trouble(side, fault)
    if store.outbox_full:
        return Trouble(Cause(f"{side}_outbox"), f"{side.title()}'s outbox is full")
    return None


def pool_trouble(store: LinkStore, side: Side) -> Trouble | None:
    if store.channel.blocks_left():
        return None
    if store.pool_bytes():
        return Trouble(Cause.ALICE_KEY_POOL, "none of Bob's pool files has pads on Alice's side")
    return Trouble(Cause(f"{side}_key_pool"), f"the key pool is empty on {side.title()}'s side")


def twins_coming(store: LinkStore, only_at_peer: Collection[str]) -> list[str]:
    """List the peer's blocks whose twins may be waiting to be accepted here, so are not late."""
    if not only_at_peer:
        return []
    if store.storage_fault or store.outbox_full or store.refuses_twins:
        return list(only_at_peer)  # a program that was refused holds its blocks unseen
    return list(store.inbox_ids.intersection(only_at_peer))
