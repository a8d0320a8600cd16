"""Keeps many blocks of one link moving, so that decoding overlaps the network.

Each block is in one place at a time: ready to be sent, with Alice, with the decoders, or waiting
to be stored. It stays there through a pause or an outage, and asks the same again afterwards.
"""

import time
from collections.abc import Callable, Iterable

from common.pb import link_v1_pb2 as pb
from common.protocol.failures import LinkError
from common.protocol.messages import GATHER, TROUBLE, parse
from common.protocol.troubles import Cause, Trouble, alice_said
from common.service.own_side import storage_trouble
from common.service.pulse import Pulse
from common.store.database import STORAGE_ERRORS
from qkd_bob.daemon.admission import Admission
from qkd_bob.daemon.batching import MOST_HOLD_SECONDS, Batching
from qkd_bob.daemon.decoding import Decoding
from qkd_bob.daemon.dialer import Dialer
from qkd_bob.daemon.dispatch import Dispatch
from qkd_bob.daemon.events import Events
from qkd_bob.daemon.flight import Flight
from qkd_bob.daemon.gathering import Gathering
from qkd_bob.daemon.link_connection import LinkConnection
from qkd_bob.daemon.link_health import LinkHealth
from qkd_bob.daemon.link_parts import LinkParts
from qkd_bob.daemon.matching import Matching, News
from qkd_bob.daemon.settlement import Settlement
from qkd_bob.daemon.stepping import Stepping

_GLANCE_SECONDS = 0.01  # between looks at requests that are held back
_SHARED_MEMORY_SECONDS = 5.0  # for which a link that is down keeps what other links could use


class Pipeline:
    def __init__(self, parts: LinkParts) -> None:
        self._parts, self._store = parts, parts.store
        self._flights: dict[str, Flight] = {}
        self._events = Events()
        self._health = LinkHealth(parts.store)
        self._matching = Matching(parts.store)
        self._gathering = Gathering(parts.link, parts.store, self._matching)
        self._admission = Admission(parts, self._matching, self._gathering, self._events.wake)
        self._batching = Batching()
        self._settlement = Settlement(parts.store)
        self._stepping = Stepping(parts, self._settlement, self._batching.add)
        self._decoding = Decoding(parts, self._events, self._stepping.plan)
        self._dispatch: Dispatch | None = None
        self._features: list[str] = []
        self._down_since = 0.0

    def run(self, draining: Callable[[], bool]) -> None:
        """Return once drained."""
        store, dialer = self._store, Dialer(self._parts, self._events, self)
        store.on_arrival = lambda: self._events.post(self._matching.hurry)
        store.on_cancel = lambda block_id: self._events.call(lambda: self._cancel(block_id))
        store.status.begun, store.status.gathering = self._flights, self._gathering.held
        dialer.start()
        try:
            while not (draining() and self._is_drained()):
                self._events.handle(self._turn(admit=not draining()))
        finally:
            dialer.stop()
            self._parts.scheduler.leave(self._parts.link.name)

    def on_connected(self, connection: LinkConnection, pulse: Pulse) -> None:
        if connection.features != self._features:  # Alice now runs another release
            self._drop(flight for flight in self._flights.values() if flight.work)
        self._features, self._dispatch = connection.features, Dispatch(connection, pulse)
        self._matching.restart()
        self._gathering.restart(alice_can_gather=GATHER in self._features)

    def on_disconnected(self, trouble: Trouble) -> None:
        self._health.note_disconnected(trouble)
        if self._dispatch:
            self._dispatch, self._down_since = None, time.monotonic()
            self._parts.scheduler.leave(self._parts.link.name)
            for flight in self._flights.values():
                if flight.with_alice:
                    flight.with_alice = False
                    self._batching.add(flight)

    def on_reply(self, reply: pb.Reply) -> None:
        if not (dispatch := self._dispatch):
            return
        try:
            self._take_reply(dispatch, reply, time.monotonic())
        except LinkError as error:
            self._start_over(dispatch, error.trouble)
        except STORAGE_ERRORS as error:
            self._health.note_storage_error(error)
            self._start_over(dispatch, storage_trouble("bob", error))
        self._decoding.start()

    def _start_over(self, dispatch: Dispatch, trouble: Trouble) -> None:
        """The rest of a reply is unread. The next connection asks for it again."""
        dispatch.hang_up(trouble)
        self.on_disconnected(trouble)

    def _is_drained(self) -> bool:
        if not self._health.may_write():
            return True
        waiting = not self._dispatch or all(each.told_to_wait for each in self._flights.values())
        return waiting and not self._settlement.endings

    def _turn(self, admit: bool) -> float:
        """Do all that is due, and give the time until more may be."""
        now, dispatch = time.monotonic(), self._dispatch
        if not dispatch:
            self._prepare(None, now)
            self._make_room_for_other_links(now)
        elif self._batching.is_due(now, self._decoding.blocks, dispatch):
            self._call(dispatch, admit, now)
        self._health.show(now, dispatch.check_pulse(now) if dispatch else None)
        if not dispatch or not self._health.may_write():
            return MOST_HOLD_SECONDS
        if (self._batching.ready and dispatch.room > 0) or self._settlement.is_pending:
            return _GLANCE_SECONDS
        return min(MOST_HOLD_SECONDS, max(self._matching.due - now, _GLANCE_SECONDS / 2))

    def _call(self, dispatch: Dispatch, admit: bool, now: float) -> None:
        stored = self._prepare(dispatch if admit else None, now)
        flights = self._batching.take(now, dispatch) if stored else []
        try:
            inventory = self._matching.inventory_if_due(TROUBLE in self._features)
        except STORAGE_ERRORS as error:
            self._health.note_storage_error(error)
            inventory = None
        if flights or inventory is not None or dispatch.heartbeat_due(now):
            dispatch.send(flights, inventory, self._health.own_trouble, time.monotonic())
        if flights or inventory is not None:
            self._parts.metrics.calls.inc()

    def _prepare(self, admit_to: Dispatch | None, now: float) -> bool:
        """Admit and store. Unless that works no request may leave, as it rests on the writes."""
        if not self._health.may_write():
            return False
        try:
            if admit_to and not self._health.storage_is_failing:
                self._admit(admit_to, now)
            if self._settlement.is_pending:
                self._store_pending()
        except STORAGE_ERRORS as error:
            self._health.note_storage_error(error)
            return False
        self._health.note_storage_works()
        return True

    def _admit(self, dispatch: Dispatch, now: float) -> None:
        room = self._batching.room_after(dispatch)
        if room <= 0:
            return
        for block, size in self._admission.admit(self._flights.values(), dispatch, now):
            if block.members and GATHER not in self._features:
                self._gathering.scatter(block.id, ())
                continue
            try:
                flight = self._flights[block.id] = self._stepping.begin(block, self._features)
            except LinkError as error:  # the profile needs something that this Alice lacks
                self._health.note_held_up(Trouble(Cause.TERMS, str(error)))
                return
            flight.size = size
            room -= dispatch.pacing.expected_bytes(flight)
            if room <= 0:
                return

    def _store_pending(self) -> None:
        requests, ended = self._settlement.write()
        for block_id, request in requests.items():
            self._stepping.send_proposal(self._flights[block_id], request)
        for block_id in ended:
            self._gathering.let_go(block_id)
        self._drop(filter(None, map(self._flights.get, ended)))

    def _take_reply(self, dispatch: Dispatch, reply: pb.Reply, now: float) -> None:
        call = dispatch.call_of(reply, now)
        self._health.note_reply(Trouble.from_message(reply.trouble))
        for flight, entry in zip(call.flights, reply.answers, strict=True):
            if flight.with_alice:  # unless it has been dropped
                self._take_answer(dispatch, flight, entry.message, now)
        if call.inventory is not None:
            held = self._gathering.held
            self._end(self._matching.take_reply(call.inventory, reply, self._flights, held))

    def _take_answer(self, dispatch: Dispatch, flight: Flight, message: bytes, now: float) -> None:
        answer = parse(pb.Answer, message)
        kind, work = answer.WhichOneof("kind"), flight.work
        if kind not in ("wait", "ending", "unfit") and not work:
            raise LinkError("Alice did not end a block that Bob has finished")
        if kind == "unfit" and (flight.marks or not flight.members):
            raise LinkError("Alice refused to gather what she was not asked to")
        flight.with_alice, flight.told_to_wait = False, kind == "wait"
        if kind == "wait":
            reason = answer.wait.reason
            self._health.note_wait(alice_said(reason) or Trouble(Cause.PEER, reason))
            self._batching.retry_later(flight, now)
        elif kind == "ending":
            self._settlement.endings[flight.id] = answer.ending
        elif kind == "unfit":
            self._scatter(flight, answer.unfit)
        elif work:
            dispatch.pacing.note_answer(flight, len(message))
            flight.note_answer(now, dispatch.pacing.delay)
            if (jobs := self._stepping.absorb(flight, answer, message, now)) is not None:
                self._decoding.add(flight, work, jobs)

    def _scatter(self, flight: Flight, unfit: pb.Inventory) -> None:
        self._drop([flight])
        with self._store.database.transaction():
            self._settlement.stored_marks.erase([flight.id])
            self._gathering.scatter(flight.id, unfit.block_ids)

    def _end(self, news: News) -> None:
        for block, error in news.overdue:
            self._settlement.end_alone(block, error)
        for block in news.ended_by_alice:
            self._gathering.let_go(block.id)
            self._flights[block.id] = self._stepping.fetch_ending(block)
        for block in news.ended_here:
            self._flights[block.id] = self._stepping.tell_ending(block)

    def _cancel(self, block_id: str) -> None:
        self._settlement.cancel(block_id)
        self._gathering.let_go(block_id)
        self._drop(filter(None, [self._flights.get(block_id)]))
        self._matching.hurry()

    def _make_room_for_other_links(self, now: float) -> None:
        """A dropped block resumes from Alice's journal, at no cost unless it has had a tag."""
        if self._parts.scheduler.is_shared and now - self._down_since > _SHARED_MEMORY_SECONDS:
            self._drop(flight for flight in self._flights.values() if flight.resumes_freely)

    def _drop(self, flights: Iterable[Flight]) -> None:
        dropped = list(flights)
        self._batching.discard(dropped)
        for flight in dropped:
            flight.work, flight.with_alice = None, False
            self._settlement.forget(flight.id)
            del self._flights[flight.id]
