"""Takes blocks and pads in, for one link."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from common.config.schema import Limits, Link
from common.errors import InputError, QueueFullError
from common.service.logs import Logger
from common.store.blocks import Arrival, BlockStore
from common.store.files import make_folder
from common.store.inbox import DECOY_SUFFIX, Dropped, if_complete, list_names, read_arrival
from common.store.outbox import Outbox
from common.store.pads import PadPool

_BATCH_BLOCKS, _BATCH_BYTES = 8, 2**23
_OUTBOX_COUNT_SECONDS = 1.0


class Intake:
    def __init__(
        self,
        link: Link,
        limits: Limits,
        blocks: BlockStore,
        outbox: Outbox,
        reject: Callable[[Path, str], None],
    ) -> None:
        self._link, self._limits, self._blocks, self._outbox = link, limits, blocks, outbox
        self._reject = reject
        self._log = Logger(link=link.name)
        self._lock = threading.Lock()
        self._outbox_full, self._outbox_counted = False, -_OUTBOX_COUNT_SECONDS
        # Twins of the peer's blocks may pass a full queue. Otherwise two queues that filled
        # in different orders would wait for each other.
        self.wanted: frozenset[str] = frozenset()
        make_folder(link.inbox)
        if link.key_pool:
            make_folder(link.key_pool)

    def submit(self, arrival: Arrival) -> bool:
        """Accept one block durably. Return False if it had been accepted before."""
        with self._lock:
            if self._is_repeat(arrival):
                return False
            if self._room(arrival.id, self._blocks.count_unfinished()) <= 0:
                raise QueueFullError(
                    "the queue or the outbox is full; submit the block again later"
                )
            self._blocks.accept([arrival])
            return True

    def take_files(self) -> int:
        """Accept one batch from the inbox, and count it."""
        names = list_names(self._link.inbox)
        if not names:
            return 0
        with self._lock:
            batch = self._read_batch(name for name in names if not name.endswith(DECOY_SUFFIX))
            if batch:
                self._blocks.accept([arrival for _, arrival in batch.values()])
        for file, arrival in batch.values():
            self._clear(file, arrival)
        if not batch:
            self._reject_stray_decoys(names)
        return len(batch)

    def take_pads(self, pool: PadPool, folder: Path) -> int:
        added = 0
        for name in list_names(folder):
            if file := if_complete(folder / name):
                with self._rejecting(file.path):
                    added += pool.top_up(file.path)
                    file.remove()
                    self._log.info("key pool topped up", file=name, pads_left=pool.count())
        return added

    def _read_batch(self, names: Iterable[str]) -> dict[str, tuple[Dropped, Arrival]]:
        batch: dict[str, tuple[Dropped, Arrival]] = {}
        queued, size = self._blocks.count_unfinished(), 0
        for name in names:
            block_id = name.rpartition(".")[0] or name
            if block_id in batch or self._room(block_id, queued) <= len(batch):
                continue
            if not (file := if_complete(self._link.inbox / name)):
                continue
            with self._rejecting(file.path, file.decoy_path):
                arrival = read_arrival(file, self._link.format)
                if self._is_repeat(arrival):
                    self._clear(file, arrival)
                    self._log.info("block repeated", block=arrival.id)
                    continue
                batch[arrival.id] = file, arrival
                size += len(arrival.content.data)
            if len(batch) == _BATCH_BLOCKS or size > _BATCH_BYTES:
                break
        return batch

    def _is_repeat(self, arrival: Arrival) -> bool:
        if self._blocks.is_repeat(arrival):
            return True
        if self._outbox.holds(arrival.id):
            raise InputError("the outbox already holds a result with its id")
        return False

    def _room(self, block_id: str, queued: int) -> int:
        if time.monotonic() - self._outbox_counted > _OUTBOX_COUNT_SECONDS:
            self._outbox_full = len(self._outbox.block_ids()) >= self._limits.outbox_blocks
            self._outbox_counted = time.monotonic()
        depth = self._limits.queue_blocks * (2 if block_id in self.wanted else 1)
        return 0 if self._outbox_full else depth - queued

    def _reject_stray_decoys(self, names: list[str]) -> None:
        decoys = [name for name in names if name.endswith(DECOY_SUFFIX)]
        keys = (
            {Path(name).stem for name in names if not name.endswith(DECOY_SUFFIX)} if decoys else ()
        )
        for name in decoys:
            if name.removesuffix(DECOY_SUFFIX) not in keys:
                file = if_complete(self._link.inbox / name)
                if file and time.time() - file.status.st_ctime > self._limits.twin_timeout_seconds:
                    self._reject(file.path, "no key file followed this decoy file")

    @staticmethod
    def _clear(file: Dropped, arrival: Arrival) -> None:
        file.remove()
        if arrival.decoy:
            file.decoy_path.unlink(missing_ok=True)

    @contextmanager
    def _rejecting(self, *paths: Path) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            for path in paths:
                self._reject(path, str(error))
