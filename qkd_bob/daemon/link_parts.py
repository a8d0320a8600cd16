"""What the jobs of one link's pipeline work with."""

from dataclasses import dataclass

from common.codes.catalog import Catalog
from common.service.link_store import LinkStore
from qkd_bob.daemon.config import BobLink
from qkd_bob.daemon.decoder_pool import DecoderPool
from qkd_bob.daemon.metrics import BobMetrics
from qkd_bob.daemon.window_scheduler import WindowScheduler
from qkd_bob.engine.link_engine import LinkEngine


@dataclass(frozen=True)
class LinkParts:
    link: BobLink
    store: LinkStore
    metrics: BobMetrics
    engine: LinkEngine
    catalog: Catalog
    pool: DecoderPool
    scheduler: WindowScheduler
    fixed_window: bool  # set by the operator, rather than by the line's delay
