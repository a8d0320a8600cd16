"""Takes blocks and pads in, for one link."""

import os
import shutil
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from common.config.schema import Limits, Link
from common.errors import InputError, QueueFullError
from common.keys.decoy import read_decoy_text
from common.keys.formats import key_stem, read_key
from common.keys.plausibility import check_key
from common.limits import MAX_BLOCK_BITS
from common.service.logs import Logger
from common.service.metrics import LinkMetrics
from common.store.block_id import check_block_id
from common.store.blocks import Arrival, BlockStore
from common.store.files import make_folder, write_private
from common.store.inbox import DECOY_SUFFIX, Dropped, Inbox
from common.store.late_writes import LateWrites
from common.store.outbox import Outbox
from common.store.pads import PadPool
from common.store.rejected import set_aside

_BATCH_BLOCKS, _BATCH_BYTES = 64, 2**21
_LONG_LISTING_SECONDS = 0.2  # how long a listing serves that has files for several batches
_USE_RENAME = "write a file under a temporary name, and rename it only when it is whole"


class Intake:
    def __init__(
        self,
        link: Link,
        limits: Limits,
        blocks: BlockStore,
        outbox: Outbox,
        metrics: LinkMetrics,
        wake: Callable[[], None],
    ) -> None:
        self._link, self._limits, self._blocks, self._outbox = link, limits, blocks, outbox
        self._metrics, self._log = metrics, Logger(link=link.name)
        self._inbox = Inbox(link.inbox, limits.quiet_seconds, wake)
        self._pool = link.key_pool and Inbox(link.key_pool, limits.quiet_seconds)
        self._late_writes = LateWrites()
        self._lock = threading.Lock()
        self._rejection_lock = threading.Lock()  # pads come in on a thread of their own
        self._decoys: dict[str, str] = {}  # file names by block id
        self._listing_expires = 0.0
        self.files: dict[str, str] = {}  # the block id of each key file in the inbox, by its name
        self.unmovable: dict[str, str] = {}  # why each refused file is still there, by its name
        self.inbox_ids: frozenset[str] = frozenset()
        self.outbox_full = False
        # Twins of the peer's blocks may pass a full queue. Otherwise two queues that filled
        # in different orders would wait for each other.
        self.wanted: frozenset[str] = frozenset()

    def submit(self, arrival: Arrival) -> bool:
        """Accept one block durably. Return False if it had been accepted before."""
        with self._lock:
            if self._is_repeat(arrival):
                return False
            if self.room(arrival.id, self._blocks.count_unfinished()) <= 0:
                full = "outbox" if self.outbox_full else "queue"
                raise QueueFullError(f"the {full} is full; submit the block again later")
            self._accept([arrival])
            return True

    def room(self, block_id: str, queued: int) -> int:
        depth = self._limits.queue_blocks * (2 if block_id in self.wanted else 1)
        return 0 if self.outbox_full else depth - queued

    def take_files(self) -> list[Arrival]:
        """Accept one batch from the inbox."""
        if len(self.files) < _BATCH_BLOCKS or time.monotonic() >= self._listing_expires:
            self._list_inbox()
        with self._lock:
            batch = self._read_batch()
            arrivals = [arrival for arrival, _ in batch.values()]
            if arrivals:
                self._accept(arrivals)
        for _, (file, *decoys) in batch.values():
            self._late_writes.remove(file)
            del self.files[file.name]
            for decoy in decoys:
                decoy.remove()
        try:
            self._reject_grown_files()
        except OSError as error:  # they are tried again, and hold up no other
            self._log.throttled_warning("cannot set aside a file that has grown", error=error)
        if not batch:
            self._reject_stray_decoys()
        return arrivals

    def take_pads(self, pool: PadPool) -> int:
        added = 0
        for name in self._pool.names() if self._pool else ():
            if self._pool and (file := self._pool.if_complete(name)):
                with self._rejecting(file):
                    added += pool.top_up(file.path)
                    file.remove()
                    self._log.info("key pool topped up", file=name, pads_left=pool.count())
        return added

    def _list_inbox(self) -> None:
        files, self._decoys = {}, {}
        for name in self._inbox.names():
            if name[-len(DECOY_SUFFIX) :].lower() == DECOY_SUFFIX:
                self._decoys[name[: -len(DECOY_SUFFIX)]] = name
            else:
                files[name] = self.files.get(name) or key_stem(name)
        self.files, self.inbox_ids = files, frozenset(filter(str.isprintable, files.values()))
        self.unmovable = {name: why for name, why in [*self.unmovable.items()] if name in files}
        self._metrics.inbox_files.set(len(files))
        self._listing_expires = time.monotonic() + _LONG_LISTING_SECONDS

    def _read_batch(self) -> dict[str, tuple[Arrival, list[Dropped]]]:
        batch: dict[str, tuple[Arrival, list[Dropped]]] = {}
        queued, size = self._blocks.count_unfinished() if self.files else 0, 0
        for name, block_id in self.files.items():
            if block_id in batch or self.room(block_id, queued) <= len(batch):
                continue
            names = [name, *filter(None, [self._decoy_name(block_id)])]
            files = [file for each in names if (file := self._inbox.if_complete(each))]
            if len(files) < len(names):
                continue
            if arrival := self._read_if_new(block_id, files):
                batch[block_id] = arrival, files
                size += len(arrival.content.data)
            else:
                self._listing_expires = 0  # the name may come again, with a decoy file
            if len(batch) == _BATCH_BLOCKS or size > _BATCH_BYTES:
                break
        return batch

    def _read_if_new(self, block_id: str, files: list[Dropped]) -> Arrival | None:
        """Remove a repeat, and set aside what is unusable."""
        with self._rejecting(*files, block_id=block_id):
            arrival = self._read(block_id, *files)
            if not (arrival and self._is_repeat(arrival)):
                return arrival
            for file in files:
                file.remove()
            self._log.info("block repeated", block=block_id)
        return None

    def _decoy_name(self, block_id: str) -> str | None:
        """Tools that change the case of a suffix change that of the whole name."""
        for spelling in (block_id, block_id.upper(), block_id.lower()):
            if spelling in self._decoys and (
                spelling == block_id or spelling not in self.inbox_ids
            ):
                return self._decoys[spelling]
        return None

    def _read(self, block_id: str, file: Dropped, decoy: Dropped | None = None) -> Arrival | None:
        """Give None if the file changed while it was read."""
        check_block_id(block_id)
        try:
            content = read_key(file.location, self._link.format, MAX_BLOCK_BITS, self._link.column)
        except InputError:
            if self._inbox.is_unchanged(file):
                raise
            return None
        if not self._inbox.is_unchanged(file):
            return None
        if file.rewritten and check_key(content.key, obey=True):
            raise InputError(
                "it was overwritten after its rename, before it could be taken; "
                "wipe a file only once it has left the inbox"
            )
        text = read_decoy_text(decoy.path) if decoy else ""
        name = file.name.encode(errors="replace").decode()  # a suffix may be any bytes
        return Arrival(block_id, name, content, text)

    def _accept(self, arrivals: list[Arrival]) -> None:
        self._blocks.accept(arrivals)
        for arrival in arrivals:
            for warning in arrival.warnings:
                self._log.warning("doubtful input", block=arrival.id, warning=warning)

    def _is_repeat(self, arrival: Arrival) -> bool:
        if self._blocks.is_repeat(arrival):
            return True
        if self._outbox.holds(arrival.id):
            raise InputError("the outbox already holds a result with its id")
        return False

    def _reject_stray_decoys(self) -> None:
        awaited = {self._decoy_name(block_id) for block_id in self.inbox_ids if self._decoys}
        for name in set(self._decoys.values()) - awaited:
            file = self._inbox.if_complete(name)
            if file and time.time() - file.status.st_ctime > self._limits.twin_timeout_seconds:
                self._reject(file.path, "no key file followed this decoy file")

    def _reject_grown_files(self) -> None:
        for name, taken, content in self._late_writes.grown():
            copy = make_folder(self._link.rejected_folder) / ".copying"
            write_private(copy, b"")
            shutil.copyfile(content, copy)
            reason = (
                f"it grew after it was taken, so block {key_stem(name)!r} holds only its first "
                f"{taken:,} bytes, which must not be used again; {_USE_RENAME}"
            )
            self._reject(copy, reason, name)

    @contextmanager
    def _rejecting(self, *files: Dropped, block_id: str = "") -> Iterator[None]:
        try:
            yield
        except InputError as error:
            reason = str(error)
            if not files[0].was_renamed and block_id.isprintable() and self._blocks.find(block_id):
                reason += (
                    f". If its writer had only paused, this is the rest of block {block_id!r}, "
                    f"which holds just the first part; {_USE_RENAME}"
                )
            for file in files:
                self._reject(file.path, reason)

    def _reject(self, path: Path, reason: str, name: str = "") -> None:
        try:
            if os.path.lexists(path):
                with self._rejection_lock:
                    target = set_aside(self._link.rejected_folder, path, name or path.name, reason)
                self._metrics.rejected.inc()
                self._log.warning("input set aside", file=target, reason=reason)
        except OSError as error:  # a file that cannot be moved must not hold up those after it
            self.unmovable[path.name] = str(error)
            self._metrics.storage_errors.inc()
            self._log.throttled_warning("cannot set input aside", file=path, error=error)
