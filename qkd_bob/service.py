"""Runs Bob's links, each on its own thread, and connects them again whenever they break."""

import os
import threading
import time

from common.auth.channel import AuthenticationError
from common.codes.catalog import Catalog
from common.protocol.failures import LinkError
from common.protocol.messages import make_terms
from common.service.metrics import Registry
from common.service.station import Station
from common.store.database import STORAGE_ERRORS
from qkd_bob.config import BobConfig
from qkd_bob.decoder import Workspaces
from qkd_bob.decoder_pool import DecoderPool
from qkd_bob.line import Line
from qkd_bob.metrics import BobMetrics
from qkd_bob.pipeline import LinkParts, Pipeline
from qkd_bob.schemes.scheme import LinkMemory
from qkd_bob.turns import Turns

_FIRST_RETRY_SECONDS, _LAST_RETRY_SECONDS = 0.05, 1.0


class BobService:
    def __init__(self, config: BobConfig, catalog: Catalog) -> None:
        workspaces = Workspaces(config.decoder.kernel)
        pool = DecoderPool(config.decoder.threads or usable_cores())
        turns = Turns(config.decoder.blocks_in_flight, len(config.links))
        self.registry = Registry("bob", kernel=workspaces.kernel)
        self.stations: list[Station] = []
        self._draining = threading.Event()
        self._threads = []
        for link in config.links:
            metrics = BobMetrics(self.registry, link.name)
            self.stations.append(station := Station(config, link, metrics))
            memory = LinkMemory(link.prior_qber)
            parts = LinkParts(link, station, metrics, memory, catalog, pool, workspaces, turns)
            self._threads.append(threading.Thread(target=self._keep_up, args=[parts], daemon=True))

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    def drain(self, seconds: float) -> None:
        self._draining.set()
        deadline = time.monotonic() + seconds
        for thread in self._threads:
            thread.join(max(0, deadline - time.monotonic()))

    def _keep_up(self, parts: LinkParts) -> None:
        station, delay = parts.station, _FIRST_RETRY_SECONDS
        while not self._draining.is_set():
            started = time.monotonic()
            try:
                self._run_connection(parts)
            except LinkError as error:
                if isinstance(error, AuthenticationError):
                    parts.metrics.authentication_failures[error.reason].inc()
                station.set_state("down", str(error))
            except STORAGE_ERRORS as error:
                parts.metrics.storage_errors.inc()
                station.set_state("down", f"storage failed: {error}")
            except Exception:
                station.log.bug("unexpected error; will connect again")
                station.set_state("down", "an internal error")
            station.on_arrival = lambda: None
            parts.turns.leave(parts.link.name)
            lasted = time.monotonic() - started > _LAST_RETRY_SECONDS
            delay = _FIRST_RETRY_SECONDS if lasted else min(2 * delay, _LAST_RETRY_SECONDS)
            self._draining.wait(delay)

    def _run_connection(self, parts: LinkParts) -> None:
        channel = parts.station.channel
        with Line(parts.link, channel) as line:
            line.shake_hands(make_terms(parts.catalog, channel.name))
            pipeline = Pipeline(parts, line.send)
            parts.station.on_arrival = pipeline.notify_arrival
            line.listen(pipeline.deliver)
            pipeline.run(self._draining.is_set)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
