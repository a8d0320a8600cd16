"""Sends calls over one connection, pairs each reply with its call, and notices when none come."""

from collections import deque
from typing import NamedTuple

from common.pb import link_v1_pb2 as pb
from common.protocol.failures import LinkError
from common.protocol.troubles import Trouble
from common.service.pulse import Pulse
from qkd_bob.daemon.flight import Flight
from qkd_bob.daemon.link_connection import LinkConnection
from qkd_bob.daemon.pacing import Pacing

_HEARTBEAT_SECONDS = 1.0


class SentCall(NamedTuple):
    flights: list[Flight]
    inventory: pb.Inventory | None
    sent_at: float
    size: int
    expected_bytes: float
    delivered_before: int
    line_was_idle: bool


class Dispatch:
    def __init__(self, connection: LinkConnection, pulse: Pulse) -> None:
        self.features, self.hang_up = connection.features, connection.hang_up
        self.pacing = Pacing()
        self._connection, self._pulse = connection, pulse
        self._calls: deque[SentCall] = deque()
        self._last_call = 0.0
        self._delivered = 0

    @property
    def room(self) -> float:
        """Give the bytes that may still be asked for."""
        return self.pacing.allowance - sum(call.expected_bytes for call in self._calls)

    @property
    def batches_under_way(self) -> int:
        return sum(1 for call in self._calls if call.flights)

    def heartbeat_due(self, now: float) -> bool:
        """Calls never stop, even while earlier ones wait, so silence always means trouble."""
        return now - self._last_call > _HEARTBEAT_SECONDS

    def send(
        self,
        flights: list[Flight],
        inventory: pb.Inventory | None,
        trouble: Trouble | None,
        now: float,
    ) -> None:
        entries = [flight.entry() for flight in flights]
        call = pb.Call(requests=entries, inventory=inventory, trouble=trouble and trouble.message())
        expected = sum(map(self.pacing.expected_bytes, flights))
        size = self._connection.send(call)
        idle = not flights and not self._calls
        self._calls.append(SentCall(flights, inventory, now, size, expected, self._delivered, idle))
        for flight in flights:
            flight.with_alice = True
        self._last_call = now

    def call_of(self, reply: pb.Reply, now: float) -> SentCall:
        if not self._calls:
            raise LinkError("Alice replied without a call")
        call = self._calls.popleft()
        if [flight.id for flight in call.flights] != [entry.block_id for entry in reply.answers]:
            raise LinkError("Alice's reply does not fit the call")
        self._delivered += call.size + reply.ByteSize()
        meanwhile = self._delivered - call.delivered_before
        self.pacing.note_reply(now - call.sent_at, meanwhile, call.line_was_idle)
        return call

    def check_pulse(self, now: float) -> Trouble | None:
        """Give the trouble if Alice is silent, and hang up once that has lasted too long."""
        # Alice says nothing while a long call is still reaching her.
        uploading = self.pacing.seconds_for(self._calls[0].size) if self._calls else 0
        silence = self._pulse.check(now, uploading)
        if silence and self._pulse.is_dead(now - uploading):
            self.hang_up(silence)
        return silence
