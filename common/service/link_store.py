"""One link's durable state, and the thread that moves blocks in and results out."""

import hashlib
import threading
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path

from common.auth.channel import Channel
from common.auth.hmac_channel import HmacChannel, read_secret
from common.auth.wegman_carter import PAD_BYTES, WegmanCarterChannel
from common.config.schema import Daemon, Link
from common.errors import InputError
from common.pb import link_v1_pb2 as pb
from common.protocol.report import Report, build_report
from common.service.intake import Intake
from common.service.link_status import LinkStatus
from common.service.logs import Logger
from common.service.metrics import LinkMetrics
from common.service.publisher import Publisher
from common.service.storage_health import StorageHealth
from common.store.blocks import Arrival, Block, BlockStore
from common.store.database import STORAGE_ERRORS, Database
from common.store.files import make_folder
from common.store.outbox import Outbox
from common.store.pads import PadPool
from common.store.rejected import set_aside
from common.store.spool import INPUT_SUFFIX

_POLL_SECONDS, _RETRY_SECONDS, _SURVEY_SECONDS = 0.2, 0.5, 1.0
_WORTH_PUBLISHING = 10  # results
_REST_RATIO = 20  # listing a long backlog must not take much of a core
_LOGGED_FIELDS = ("status", "reason", "detail", "reconciled_bits", "leaked_bits", "qber", "f_ec")


class LinkStore:
    def __init__(self, config: Daemon, link: Link, metrics: LinkMetrics) -> None:
        self.link, self.metrics, self._limits = link, metrics, config.limits
        self.log = Logger(link=link.name)
        self._wake, self._settled = threading.Event(), threading.Event()
        folder = make_folder(config.state_dir / _folder_name(link.name))
        self.database = self._open_database(folder / "link.sqlite", folder / "spool")
        self.blocks = BlockStore(self.database, folder / "spool")
        self.outbox = Outbox(link.outbox, link.output_format)
        self.intake = Intake(link, config.limits, self.blocks, self.outbox, metrics, self._wake.set)
        self.publisher = Publisher(link, self.blocks, self.outbox, config.limits.remembered_ids)
        self._health = StorageHealth(folder, self.database, self.log, metrics)
        self.pads = PadPool(self.database) if link.key_pool else None
        self.channel = self._make_channel()
        self.status = LinkStatus(self.log, metrics, config.limits.twin_timeout_seconds)
        self.on_arrival: Callable[[], None] = lambda: None
        self.on_cancel: Callable[[str], None] = _refuse_to_cancel
        self._stopping, self._next_survey, self._unpublished = False, 0.0, 0
        self._thread = threading.Thread(target=self._run, name="store", daemon=True)
        metrics.queued.set_function(self.blocks.count_unfinished)
        if link.tls:
            metrics.watch_certificates(link.tls)
        if self.pads:
            pool = metrics.gauge("key_pool_bytes", "Authentication key left.")
            pool.set_function(lambda: self.pool_bytes() or 0)

    @property
    def storage_fault(self) -> str:
        """Why the storage fails, or nothing while it works."""
        return self._health.fault

    @property
    def outbox_full(self) -> bool:
        return self.intake.outbox_full

    @property
    def queue_is_full(self) -> bool:
        """Only twins of the peer's blocks are still accepted."""
        return self.blocks.count_unfinished() >= self._limits.queue_blocks

    @property
    def refuses_twins(self) -> bool:
        """The queue is so full that it takes not even twins."""
        return self.blocks.count_unfinished() >= 2 * self._limits.queue_blocks

    @property
    def inbox_ids(self) -> frozenset[str]:
        """The blocks that lie in the inbox, yet to be accepted."""
        return self.intake.inbox_ids

    def start(self) -> None:
        self._settled.set()
        self._thread.start()
        if self.pads:
            threading.Thread(target=self._watch_pool, name="pool", daemon=True).start()

    def stop(self, timeout: float) -> None:
        """Publish what has settled, and end."""
        self._stopping = True
        self._wake.set()
        self._thread.join(timeout)
        with suppress(*STORAGE_ERRORS):
            self.database.empty_log()

    def pool_bytes(self) -> int | None:
        return sum(self.pads.files().values()) * PAD_BYTES if self.pads else None

    def submit(self, arrival: Arrival) -> bool:
        try:
            accepted = self.intake.submit(arrival)
        except STORAGE_ERRORS as error:
            self.note_storage_error(error)
            raise
        if accepted:
            self._note_arrivals([arrival])
        return accepted

    def settle(self, block: Block, ending: pb.Ending, extra_fields: Report | None = None) -> Report:
        """Record a block's outcome. Call `announce` once the transaction is durable."""
        report = build_report(block.id, block.bits, ending.outcome) | (extra_fields or {})
        self.blocks.settle(block.id, ending, report)
        return report

    def announce(self, reports: Collection[Report]) -> None:
        self.status.note_results(reports)
        for report in reports:
            self.metrics.record_report(report)
            fields = {name: report[name] for name in _LOGGED_FIELDS if report[name] is not None}
            log = self.log.info if report["status"] == "reconciled" else self.log.warning
            log("block ended", block=report["block_id"], **fields)
        if reports:
            self._settled.set()
            self._unpublished += len(reports)
            # Under a backlog, results wait for others to share their flushes, or for the next poll.
            if self._unpublished >= _WORTH_PUBLISHING or not self.blocks.has_any("queued"):
                self._wake.set()

    def note_peer_has(self, block_ids: Collection[str]) -> None:
        news = not self.intake.wanted.issuperset(block_ids)
        self.intake.wanted = frozenset(block_ids)
        if news:
            self._wake.set()

    def note_storage_error(self, error: BaseException) -> None:
        self._health.note_error(error)

    def _open_database(self, path: Path, spool: Path) -> Database:
        """Inputs that have lost their database are handed back, or they would pass for litter."""
        if not (path.exists() and path.stat().st_size):
            reason = "the database was lost; count every bit as leaked, unless you know better"
            for orphan in spool.glob(f"*{INPUT_SUFFIX}"):
                target = set_aside(self.link.rejected_folder, orphan, orphan.name, reason)
                self.log.warning("input set aside", file=target, reason=reason)
        return Database(path)

    def _make_channel(self) -> Channel:
        name, secret = self.link.name, read_secret(self.link.secret_file)
        return (
            WegmanCarterChannel(name, secret, self.pads) if self.pads else HmacChannel(name, secret)
        )

    def _run(self) -> None:
        while True:
            self._wake.clear()
            stopping = self._stopping
            # Each runs even if another fails: publishing is what frees a full disk.
            published = self._attempt(self._publish)
            if stopping:
                if published:
                    continue
                return
            counts = [published, self._attempt(self._survey)]
            started = time.thread_time()
            counts.append(self._attempt(self._take_files))
            if not any(counts):
                rest = max(_POLL_SECONDS, _REST_RATIO * (time.thread_time() - started))
                self._wake.wait(_RETRY_SECONDS if None in counts else rest)

    def _watch_pool(self) -> None:
        """A large pool file takes seconds to check, which results must not wait for."""
        while not self._stopping:
            self._attempt(self._take_pads)
            time.sleep(_POLL_SECONDS)

    def _attempt(self, chore: Callable[[], int]) -> int | None:
        try:
            return chore()
        except STORAGE_ERRORS as error:
            self.note_storage_error(error)
        except Exception:
            self.log.bug("unexpected error; will try again")
        return None

    def _survey(self) -> int:
        """Bring up to date what `status` and the metrics say of the folders."""
        if time.monotonic() >= self._next_survey:
            started = time.thread_time()
            self.metrics.oldest_accepted_at = self.blocks.oldest_accepted_at()
            results = len(self.outbox.block_ids())
            self.metrics.uncollected.set(results)
            self.intake.outbox_full = results >= self._limits.outbox_blocks
            rest = max(_SURVEY_SECONDS, _REST_RATIO * (time.thread_time() - started))
            self._next_survey = time.monotonic() + rest
            self._health.probe()
        return 0

    def _take_pads(self) -> int:
        if added := self.intake.take_pads(self.pads) if self.pads else 0:
            self.on_arrival()
        return added

    def _take_files(self) -> int:
        if arrivals := self.intake.take_files():
            self._note_arrivals(arrivals)
        return len(arrivals)

    def _note_arrivals(self, arrivals: Collection[Arrival]) -> None:
        self.on_arrival()
        if any(not arrival.content.key.length for arrival in arrivals):  # settled already
            self._settled.set()

    def _publish(self) -> int:
        if not self._settled.is_set():
            return 0
        self._settled.clear()
        self._unpublished = 0
        try:
            published = self.publisher.publish()
        except BaseException:
            self._settled.set()
            raise
        if published:
            self._settled.set()
        return published


def _refuse_to_cancel(block_id: str) -> None:
    raise InputError("this daemon cannot cancel a block")


def _folder_name(link_name: str) -> str:
    """Keep the name readable, but out of the path's syntax."""
    readable = "".join(c if c.isascii() and c.isalnum() else "_" for c in link_name)
    return f"link-{readable}-{hashlib.sha256(link_name.encode()).hexdigest()[:8]}"
