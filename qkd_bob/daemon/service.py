"""Runs Bob's links, each on its own thread."""

import os
import threading
import time

from common.codes.catalog import Catalog
from common.protocol.troubles import Cause, Trouble
from common.service.link_store import LinkStore
from common.service.metrics import Registry
from qkd_bob.daemon.admission import USUAL_WINDOW
from qkd_bob.daemon.config import BobConfig
from qkd_bob.daemon.decoder_pool import DecoderPool
from qkd_bob.daemon.link_parts import LinkParts
from qkd_bob.daemon.metrics import BobMetrics
from qkd_bob.daemon.pipeline import Pipeline
from qkd_bob.daemon.window_scheduler import WindowScheduler
from qkd_bob.decoder import Workspaces
from qkd_bob.engine.link_engine import LinkEngine
from qkd_bob.engine.method import Budget

_RESTART_SECONDS = 1.0


class BobService:
    def __init__(self, config: BobConfig, catalog: Catalog) -> None:
        workspaces = Workspaces(config.decoder.kernel)
        pool = DecoderPool(config.decoder.threads or usable_cores())
        window = config.decoder.blocks_in_flight
        scheduler = WindowScheduler(window or USUAL_WINDOW, len(config.links))
        self.registry = Registry("bob", kernel=workspaces.kernel)
        self.stores: list[LinkStore] = []
        self._draining = threading.Event()
        self._threads = []
        for link in config.links:
            metrics = BobMetrics(self.registry, link.name)
            self.stores.append(store := LinkStore(config, link, metrics))
            budget = Budget(link.max_rounds, link.frame_seconds)
            stated = link.prior_qber if "prior_qber" in link.model_fields_set else None
            engine = LinkEngine(catalog, workspaces, link.profile, budget, stated)
            parts = LinkParts(link, store, metrics, engine, catalog, pool, scheduler, bool(window))
            self._threads.append(threading.Thread(target=self._run, args=[parts], daemon=True))

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    def drain(self, seconds: float) -> None:
        self._draining.set()
        deadline = time.monotonic() + seconds
        for thread in self._threads:
            thread.join(max(0, deadline - time.monotonic()))

    def _run(self, parts: LinkParts) -> None:
        while not self._draining.is_set():
            try:
                Pipeline(parts).run(self._draining.is_set)
            except Exception:
                parts.store.log.bug("unexpected error; will connect again")
                parts.store.status.show(Trouble(Cause.INTERNAL, "Bob met an internal error"))
                self._draining.wait(_RESTART_SECONDS)


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
