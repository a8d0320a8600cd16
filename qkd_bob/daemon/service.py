"""Runs Bob's links, each on its own thread, and connects them again whenever they break."""

import os
import threading
import time

from common.auth.channel import AuthenticationError
from common.codes.catalog import Catalog
from common.protocol.failures import LinkError
from common.protocol.messages import make_terms
from common.service.link_store import LinkStore
from common.service.metrics import Registry
from common.store.database import STORAGE_ERRORS
from qkd_bob.daemon.config import BobConfig
from qkd_bob.daemon.decoder_pool import DecoderPool
from qkd_bob.daemon.link_connection import LinkConnection
from qkd_bob.daemon.link_parts import LinkParts
from qkd_bob.daemon.metrics import BobMetrics
from qkd_bob.daemon.pipeline import Pipeline
from qkd_bob.daemon.window_scheduler import WindowScheduler
from qkd_bob.decoder import Workspaces
from qkd_bob.engine.link_engine import LinkEngine
from qkd_bob.engine.reconciliation import Budget

_FIRST_RETRY_SECONDS, _LAST_RETRY_SECONDS = 0.05, 1.0


class BobService:
    def __init__(self, config: BobConfig, catalog: Catalog) -> None:
        workspaces = Workspaces(config.decoder.kernel)
        pool = DecoderPool(config.decoder.threads or usable_cores())
        scheduler = WindowScheduler(config.decoder.blocks_in_flight, len(config.links))
        self.registry = Registry("bob", kernel=workspaces.kernel)
        self.stores: list[LinkStore] = []
        self._draining = threading.Event()
        self._threads = []
        for link in config.links:
            metrics = BobMetrics(self.registry, link.name)
            self.stores.append(store := LinkStore(config, link, metrics))
            budget = Budget(link.max_rounds, link.frame_seconds)
            engine = LinkEngine(catalog, workspaces, link.profile, budget, link.prior_qber)
            parts = LinkParts(link, store, metrics, engine, catalog, pool, scheduler)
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
        store, delay = parts.store, _FIRST_RETRY_SECONDS
        while not self._draining.is_set():
            started = time.monotonic()
            try:
                self._run_connection(parts)
            except LinkError as error:
                if isinstance(error, AuthenticationError):
                    parts.metrics.authentication_failures[error.reason].inc()
                store.status.set_state("down", str(error))
            except STORAGE_ERRORS as error:
                parts.metrics.storage_errors.inc()
                store.status.set_state("down", f"storage failed: {error}")
            except Exception:
                store.log.bug("unexpected error; will connect again")
                store.status.set_state("down", "an internal error")
            store.on_arrival = lambda: None
            parts.scheduler.leave(parts.link.name)
            lasted = time.monotonic() - started > _LAST_RETRY_SECONDS
            delay = _FIRST_RETRY_SECONDS if lasted else min(2 * delay, _LAST_RETRY_SECONDS)
            self._draining.wait(delay)

    def _run_connection(self, parts: LinkParts) -> None:
        channel = parts.store.channel
        with LinkConnection(parts.link, channel) as connection:
            features = connection.shake_hands(make_terms(parts.catalog, channel.name))
            pipeline = Pipeline(parts, connection.send, features)
            parts.store.on_arrival = pipeline.notify_arrival
            connection.listen(pipeline.deliver)
            pipeline.run(self._draining.is_set)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
