"""Turns settled blocks into results in the outbox, and hands back the input of failed ones."""

from collections.abc import Iterator, Sequence

from common.config.schema import Link
from common.keys.bits import Bits
from common.pb import link_v1_pb2 as pb
from common.protocol.failures import BlockFailedError, Failure
from common.protocol.leak import whole_leak
from common.protocol.messages import failed_outcome
from common.protocol.report import Report, build_report
from common.service.logs import Logger
from common.store.blocks import Block, BlockStore
from common.store.outbox import DamagedResultError, Outbox, Outgoing
from common.store.records import from_stored
from common.store.rejected import set_aside

_BATCH_BLOCKS = 32


class Publisher:
    def __init__(self, link: Link, blocks: BlockStore, outbox: Outbox, remembered_ids: int) -> None:
        self._blocks, self._outbox, self._remembered_ids = blocks, outbox, remembered_ids
        self._rejected, self._log = link.rejected_folder, Logger(link=link.name)

    def publish(self) -> int:
        """Publish one batch, and count it. Whatever an error cuts short is taken up next time."""
        interrupted = self._blocks.blocks_in("staged", _BATCH_BLOCKS)
        self._reveal([block for block in interrupted if self._is_still_staged(block)])
        if settled := self._blocks.blocks_in("settled", _BATCH_BLOCKS):
            self._blocks.mark_staged(self._outbox.stage(self._results(settled)))
            self._reveal(settled)
        return len(interrupted) + len(settled)

    def read(self, block_id: str) -> tuple[Report, Bits] | None:
        """Read a result back from the outbox. A damaged one is given as failed."""
        block = self._blocks.find(block_id)
        try:
            return self._outbox.read(block_id, block.result_digest if block else None)
        except DamagedResultError as error:
            assert block
            self._log.throttled_warning("result damaged", block=block_id)
            _, report = _lost(block, str(error))
            about_key = {"key_file": None, "key_format": None}
            return report | self._about_inputs(block) | about_key, Bits(b"", 0)

    def _is_still_staged(self, block: Block) -> bool:
        """Check a result that has lain hidden for a while. If it is damaged, write it anew."""
        outbox = self._outbox
        if not outbox.is_hidden(block.id) or outbox.is_staged_intact(block.id, block.result_digest):
            return True
        outbox.withdraw_key(block.id)
        self._blocks.unstage(block.id)
        return False

    def _reveal(self, blocks: Sequence[Block]) -> None:
        if blocks:
            self._outbox.reveal(*(block.id for block in blocks))
            self._outbox.sync()
            self._blocks.mark_done(blocks, self._remembered_ids)

    def _results(self, blocks: Sequence[Block]) -> Iterator[Outgoing]:
        for block in blocks:
            report, key = self._verified(block)
            if report["status"] == "failed":
                self._hand_back(block, report["detail"] or report["reason"])
            same_in = None if report["dropped"] else self._blocks.final_file(block)
            yield Outgoing(block, report | self._about_inputs(block), key, same_in)

    def _verified(self, block: Block) -> tuple[Report, Bits | None]:
        report = from_stored(block.report or "")
        if not block.bits:
            return report, Bits(b"", 0)
        if not report["reconciled_bits"]:
            return report, None
        try:
            key = self._blocks.final_key(block)
            return report, key.without(report["dropped"])
        except BlockFailedError as error:  # one damaged file must not hold up all later blocks
            self._log.warning("block lost", block=block.id, reason=error)
            ending, report = _lost(block, str(error))
            self._blocks.overrule(block.id, ending, report)  # a peer that has yet to ask fails too
            return report, None

    def _hand_back(self, block: Block, reason: str) -> None:
        for part in self._blocks.parts(block):
            if (path := self._blocks.input_path(part.id)).exists():
                set_aside(self._rejected, path, part.file_name, reason)

    def _about_inputs(self, block: Block) -> Report:
        parts = self._blocks.parts(block)
        warnings = [
            f"{part.id}: {warning}" if block.members else warning
            for part in parts
            for warning in part.warnings
        ]
        if block.members and any(part.decoy for part in parts):
            warnings.append("nothing was estimated from the decoy data of gathered blocks")
        members = block.members or [(block.id, block.bits)]
        listed = [{"block_id": block_id, "bits": bits} for block_id, bits in members]
        return {"members": listed, "warnings": warnings}


def _lost(block: Block, cause: str) -> tuple[pb.Ending, Report]:
    """End a block whose key was verified, and can no longer be given."""
    detail = f"{cause}; if the other side has published this block, discard it there"
    leak = whole_leak(pb.Ending.FromString(block.ending or b"").outcome)
    outcome = failed_outcome(BlockFailedError(Failure.STATE_LOST, detail), leak)
    return pb.Ending(outcome=outcome), build_report(block.id, block.bits, outcome)
