"""Whether a link's storage works. Trouble is over only once a write has succeeded."""

import time
from pathlib import Path

from common.service.logs import Logger
from common.service.metrics import LinkMetrics
from common.store.database import Database, describe_storage_error
from common.store.files import write_private

_CALM_SECONDS = 1.0  # longer than any retry, so that trouble which lasts does not flicker
_IDLE_PROBE_SECONDS = 3.0
_PROBE_BYTES = 2**18  # more than a standard block


class StorageHealth:
    def __init__(self, folder: Path, database: Database, log: Logger, metrics: LinkMetrics) -> None:
        self.fault = ""
        self._probe_path, self._database = folder / "probe", database
        self._log, self._metrics = log, metrics
        self._failed_at = self._probed_at = 0.0

    def note_error(self, error: BaseException) -> None:
        self._metrics.storage_errors.inc()
        self._failed_at = time.monotonic()
        if not self.fault:
            self.fault = describe_storage_error(error)
            self._log.warning("storage failed; will try again", error=self.fault)

    def probe(self) -> None:
        """Raise if a write fails, so that trouble shows even while no block comes."""
        now = time.monotonic()
        if self.fault and now - self._failed_at > _CALM_SECONDS:
            self._write(bytes(_PROBE_BYTES), flush=True)
            self._database.try_write()
            self.fault = ""
            self._log.info("storage works again")
        elif not self.fault and now - self._probed_at > _IDLE_PROBE_SECONDS:
            self._probed_at = now
            self._write(b"\0", flush=False)

    def _write(self, data: bytes, flush: bool) -> None:
        write_private(self._probe_path, data, flush=flush)
        self._probe_path.unlink()
