"""Alice's own metrics."""

from common.pb import link_v1_pb2 as pb
from common.service.metrics import LinkMetrics, Registry
from qkd_alice.daemon.answering import Tally


class AliceMetrics(LinkMetrics):
    def __init__(self, registry: Registry, link: str) -> None:
        super().__init__(registry, link)
        self._leaked = self.counter("leaked_bits", "Bits leaked, counted as they are sent.")
        kinds = [field.name for field in pb.Request.DESCRIPTOR.oneofs_by_name["kind"].fields]
        self._requests = self.counters("requests", "Requests about blocks.", "kind", kinds)
        self._refusals = self.counter("refusals", "Requests refused, each ending its block.")

    def record_call(self, tally: Tally) -> None:
        self._leaked.inc(tally.leaked)
        self._refusals.inc(tally.refusals)
        self.authentication_failures["transcript"].inc(tally.wrong_tags)
        for kind, count in tally.requests.items():
            self._requests[kind].inc(count)
