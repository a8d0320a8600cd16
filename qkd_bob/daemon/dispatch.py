"""Sends calls over one connection, and pairs each reply with its call."""

import time
from collections import deque
from collections.abc import Callable, Sequence

from common.pb import link_v1_pb2 as pb
from common.protocol.failures import LinkError
from qkd_bob.daemon.flight import Flight

_REPLY_SECONDS = 60.0  # a dead link is noticed far sooner, by its pings; this is for a stuck Alice


class Dispatch:
    def __init__(self, send: Callable[[pb.Call], None]) -> None:
        self.round_trip = 0.0
        self._send = send
        self._calls: deque[tuple[float, pb.Call]] = deque()

    def send(self, flights: Sequence[Flight], inventory: pb.Inventory | None) -> None:
        entries = [pb.Entry(block_id=flight.id, message=flight.request) for flight in flights]
        call = pb.Call(requests=entries, inventory=inventory)
        self._calls.append((time.monotonic(), call))
        self._send(call)

    def call_of(self, reply: pb.Reply) -> pb.Call:
        if not self._calls:
            raise LinkError("Alice replied without a call")
        sent_at, call = self._calls.popleft()
        self.round_trip = time.monotonic() - sent_at
        if [e.block_id for e in call.requests] != [e.block_id for e in reply.answers]:
            raise LinkError("Alice's reply does not fit the call")
        return call

    def check_patience(self, now: float) -> None:
        if self._calls and now - self._calls[0][0] > _REPLY_SECONDS:
            raise LinkError(f"Alice has not answered for {_REPLY_SECONDS:.0f} s")
