"""One link's durable state, and the thread that moves blocks in and results out."""

import hashlib
import json
import os
import threading
import time
from collections.abc import Callable, Collection
from pathlib import Path

from common.auth.channel import Channel
from common.auth.hmac_channel import HmacChannel, read_secret
from common.auth.wegman_carter import PAD_BYTES, WegmanCarterChannel
from common.config.schema import Daemon, Link
from common.keys.bits import Bits
from common.pb import link_v1_pb2 as pb
from common.protocol.failures import BlockFailedError
from common.protocol.leak import whole_leak
from common.protocol.messages import failed_outcome
from common.protocol.report import Report, build_report
from common.service.intake import Intake
from common.service.link_status import LinkStatus
from common.service.logs import Logger
from common.service.metrics import LinkMetrics
from common.service.watcher import watch
from common.store.blocks import Arrival, Block, BlockStore
from common.store.database import STORAGE_ERRORS, Database
from common.store.files import make_folder
from common.store.outbox import Outbox
from common.store.pads import PadPool
from common.store.rejected import set_aside

_POLL_SECONDS, _RETRY_SECONDS = 0.2, 0.5
_PUBLISH_BATCH = 16
_LOGGED_FIELDS = ("status", "reason", "detail", "reconciled_bits", "leaked_bits", "qber", "f_ec")


class LinkStore:
    def __init__(self, config: Daemon, link: Link, metrics: LinkMetrics) -> None:
        self.link, self.metrics, self._limits = link, metrics, config.limits
        self.log = Logger(link=link.name)
        folder = make_folder(config.state_dir / _folder_name(link.name))
        self.database = Database(folder / "link.sqlite")
        self.blocks = BlockStore(self.database, folder / "spool")
        self.outbox = Outbox(link.outbox, link.output_format)
        self.intake = Intake(link, config.limits, self.blocks, self.outbox, self._reject)
        self._rejected = link.rejected or link.inbox.with_name(f"{link.inbox.name}-rejected")
        self._pads = PadPool(self.database) if link.key_pool else None
        self.channel = self._make_channel()
        self.status = LinkStatus(self.log, metrics, config.limits.twin_timeout_seconds)
        self.on_arrival: Callable[[], None] = lambda: None
        self._wake, self._settled = threading.Event(), threading.Event()
        self._stopping = False
        self._thread = threading.Thread(target=self._run, name="store", daemon=True)
        metrics.queued.set_function(self.blocks.count_unfinished)
        if self._pads:
            pool = metrics.gauge("key_pool_bytes", "Authentication key left.")
            pool.set_function(lambda: self.pool_bytes() or 0)

    def start(self) -> None:
        self._settled.set()
        watch(filter(None, [self.link.inbox, self.link.key_pool]), self._wake.set)
        self._thread.start()

    def stop(self, timeout: float) -> None:
        """Publish what has settled, and end."""
        self._stopping = True
        self._wake.set()
        self._thread.join(timeout)

    def pool_bytes(self) -> int | None:
        return self._pads.count() * PAD_BYTES if self._pads else None

    def submit(self, arrival: Arrival) -> bool:
        accepted = self.intake.submit(arrival)
        self.on_arrival()
        return accepted

    def settle(self, block: Block, ending: pb.Ending, extra_fields: Report | None = None) -> Report:
        """Record a block's outcome. Call `announce` once the transaction is durable."""
        report = build_report(block.id, block.bits, ending.outcome) | (extra_fields or {})
        self.blocks.settle(block.id, ending, report)
        return report

    def announce(self, reports: Collection[Report]) -> None:
        for report in reports:
            self.metrics.record_report(report)
            fields = {name: report[name] for name in _LOGGED_FIELDS if report[name] is not None}
            log = self.log.info if report["status"] == "reconciled" else self.log.warning
            log("block ended", block=report["block_id"], **fields)
        if reports:
            self._settled.set()
            # Under a backlog the next poll is soon enough, and its results share their flushes.
            if not self.blocks.blocks_in("queued", 1):
                self._wake.set()

    def note_peer_has(self, block_ids: Collection[str]) -> None:
        news = not self.intake.wanted.issuperset(block_ids)
        self.intake.wanted = frozenset(block_ids)
        if news:
            self._wake.set()

    def _make_channel(self) -> Channel:
        name, secret = self.link.name, read_secret(self.link.secret_file)
        return (
            WegmanCarterChannel(name, secret, self._pads)
            if self._pads
            else HmacChannel(name, secret)
        )

    def _run(self) -> None:
        while True:
            self._wake.clear()
            stopping, started = self._stopping, time.thread_time()
            # Each runs even if the other fails: publishing is what frees a full disk.
            published = self._attempt(self._publish)
            taken = 0 if stopping else self._attempt(self._take_in)
            if stopping and not published:
                return
            if published is None or taken is None:
                self._wake.wait(_RETRY_SECONDS)
            elif not published and not taken:
                # Listing a long backlog must not take much of a core.
                self._wake.wait(max(_POLL_SECONDS, 20 * (time.thread_time() - started)))

    def _attempt(self, chore: Callable[[], int]) -> int | None:
        try:
            return chore()
        except STORAGE_ERRORS as error:
            self.metrics.storage_errors.inc()
            self.log.warning("storage failed; will try again", error=error)
        except Exception:
            self.log.bug("unexpected error; will try again")
        return None

    def _take_in(self) -> int:
        taken = (
            self.intake.take_pads(self._pads, self.link.key_pool)
            if self._pads and self.link.key_pool
            else 0
        )
        taken += self.intake.take_files()
        if taken:
            self.on_arrival()
        return taken

    def _publish(self) -> int:
        if not self._settled.is_set():
            return 0
        self._settled.clear()
        try:
            published = self._reveal() + self._stage() + self._reveal()
        except BaseException:
            self._settled.set()
            raise
        if published:
            self._settled.set()
        return published

    def _stage(self) -> int:
        blocks = self.blocks.blocks_in("settled", _PUBLISH_BATCH)
        for block in blocks:
            report, key = self._result(block)
            if block.failed and (path := self.blocks.input_path(block.id)).exists():
                set_aside(self._rejected, path, block.file_name, report["detail"])
            self.outbox.stage(block, report, key, self.blocks.final_path(block))
        if blocks:
            self.outbox.sync()
            self.blocks.mark_staged(blocks)
        return len(blocks)

    def _result(self, block: Block) -> tuple[Report, Bits | None]:
        report = json.loads(block.report or "")
        if not report["reconciled_bits"]:
            return report, None
        try:
            return report, self.blocks.final_key(block).without(report["dropped"])
        except BlockFailedError as error:  # one damaged file must not hold up all later blocks
            self.log.warning("block lost", block=block.id, reason=error)
            leak = whole_leak(pb.Ending.FromString(block.ending or b"").outcome)
            return build_report(block.id, block.bits, failed_outcome(error, leak)), None

    def _reveal(self) -> int:
        if blocks := self.blocks.blocks_in("staged", _PUBLISH_BATCH):
            for block in blocks:
                self.outbox.reveal(block.id)
            self.outbox.sync()
            self.blocks.mark_done(blocks, self._limits.remembered_ids)
        return len(blocks)

    def _reject(self, path: Path, reason: str) -> None:
        if os.path.lexists(path):
            target = set_aside(self._rejected, path, path.name, reason)
            self.metrics.rejected.inc()
            self.log.warning("input set aside", file=target, reason=reason)


def _folder_name(link_name: str) -> str:
    """Keep the name readable, but out of the path's syntax."""
    readable = "".join(c if c.isascii() and c.isalnum() else "_" for c in link_name)
    return f"link-{readable}-{hashlib.sha256(link_name.encode()).hexdigest()[:8]}"
