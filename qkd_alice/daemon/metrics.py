"""Alice's own metrics."""

from common.pb import link_v1_pb2 as pb
from common.service.metrics import LinkMetrics, Registry


class AliceMetrics(LinkMetrics):
    def __init__(self, registry: Registry, link: str) -> None:
        super().__init__(registry, link)
        self.leaked = self.counter("leaked_bits", "Bits leaked, counted as they are sent.")
        kinds = [field.name for field in pb.Request.DESCRIPTOR.oneofs_by_name["kind"].fields]
        self.requests = self.counters("requests", "Requests about blocks.", "kind", kinds)
        self.refusals = self.counter("refusals", "Requests refused, each ending its block.")
