"""Stands in for the hardware that fills the inboxes and the software that empties the outboxes."""

from collections.abc import Iterator
from pathlib import Path

from common.errors import QkdError
from common.keys.bits import Bits
from common.keys.formats import as_file
from common.protocol.report import Report
from common.store.files import deliver
from common.store.inbox import DECOY_SUFFIX
from common.store.outbox import Outbox
from qkd_lab.simulation.source import SimulatedBlock

_SHARED_FIELDS = ("status", "reason", "dropped", "corrected_errors", "leak", "dropped_leaked_bits")


def drop_key(inbox: Path, block_id: str, key: Bits) -> None:
    name, content = as_file(block_id, key)
    deliver(inbox / name, content.data)


def drop_block(alice_inbox: Path, bob_inbox: Path, block_id: str, block: SimulatedBlock) -> None:
    deliver(bob_inbox / (block_id + DECOY_SUFFIX), block.decoy.model_dump_json().encode())
    drop_key(alice_inbox, block_id, block.alice)
    drop_key(bob_inbox, block_id, block.bob)


def collect(alice_outbox: Path, bob_outbox: Path) -> Iterator[tuple[Report, Bits]]:
    """Check, clear and yield each result that both sides have published. The report is Bob's."""
    alice, bob = Outbox(alice_outbox), Outbox(bob_outbox)
    for block_id in bob.block_ids():
        if (hers := alice.read(block_id)) and (his := bob.read(block_id)):
            if hers[1] != his[1] or any(hers[0][name] != his[0][name] for name in _SHARED_FIELDS):
                raise QkdError(f"the two results of block {block_id!r} differ")
            alice.remove(block_id)
            bob.remove(block_id)
            yield his
