"""A gRPC relay between the daemons that sees every message, and recounts the leak from them."""

import threading
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Self

import grpc

from common.pb import link_v1_pb2 as pb
from common.service.transport import SERVER_OPTIONS, dial, link_handler, open_stream

# Given a message and its number on the connection, says what to pass on in its place.
Meddler = Callable[[bytes, int], Iterable[bytes]]


def pass_on(message: bytes, number: int) -> Iterable[bytes]:
    return [message]


def bits_on_the_wire(request: bytes, answer: bytes) -> int:
    """Count one step's leak from its messages alone, without the ledger."""
    asked, answered = pb.Request.FromString(request), pb.Answer.FromString(answer)
    parities = 8 * sum(map(len, answered.disclosure.parities))
    tags = len(answered.tags.tags) * (32 if asked.verify.each_frame else 64)
    frames = asked.disclose.frames if answered.HasField("disclosure") else []
    named = sum(len(frame.positions) // 4 - frame.punctured for frame in frames)
    # A part's size is believed only as far as nothing but zeros follows it.
    parts = zip(answered.folded.parts, answered.folded.sizes, strict=True)
    folded = sum(max(size, int.from_bytes(part, "little").bit_length()) for part, size in parts)
    one_way = 8 * sum(map(len, answered.one_way.parities)) + 64 * len(answered.one_way.tags)
    return parities + tags + named + folded + one_way


class Wiretap:
    def __init__(self, alice_address: str) -> None:
        self.to_alice: Meddler = pass_on
        self.to_bob: Meddler = pass_on
        self._target = alice_address
        self._steps: defaultdict[str, dict[tuple[int, int], int]] = defaultdict(dict)
        self._contexts: set[grpc.ServicerContext] = set()
        self._lock = threading.Lock()
        self._server = grpc.server(
            ThreadPoolExecutor(8), [link_handler(self._relay)], options=SERVER_OPTIONS
        )
        self.address = f"127.0.0.1:{self._server.add_insecure_port('127.0.0.1:0')}"
        self._server.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._server.stop(None).wait(2)

    def cut(self) -> None:
        for context in list(self._contexts):
            context.cancel()

    def leak(self, block_id: str) -> int:
        """Add up all that Alice sent about a block. An exact repeat says nothing new."""
        with self._lock:
            return sum(self._steps[block_id].values())

    def _relay(self, messages: Iterator[bytes], context: grpc.ServicerContext) -> Iterator[bytes]:
        calls: deque[bytes] = deque()

        def forwarded() -> Iterator[bytes]:
            with suppress(grpc.RpcError):
                for number, message in enumerate(messages):
                    calls.append(message)
                    yield from self.to_alice(message, number)

        self._contexts.add(context)
        with dial(self._target, None) as channel:
            replies = open_stream(channel, forwarded())
            context.add_callback(channel.close)
            try:
                for number, reply in enumerate(replies):
                    call = calls.popleft()
                    if number:
                        self._count(call, reply)
                    yield from self.to_bob(reply, number)
            except grpc.RpcError as error:
                context.abort(error.code(), error.details() or "")
            finally:
                self._contexts.discard(context)

    def _count(self, call: bytes, reply: bytes) -> None:
        requests = pb.Call.FromString(pb.Envelope.FromString(call).body).requests
        answers = pb.Reply.FromString(pb.Envelope.FromString(reply).body).answers
        with self._lock:
            for request, answer in zip(requests, answers, strict=True):
                history = pb.Answer.FromString(answer.message).history
                steps = zip(history.requests, history.answers, strict=True)
                for step in ((request.message, answer.message), *steps):
                    identity = hash(step[0]), hash(step[1])
                    self._steps[request.block_id][identity] = bits_on_the_wire(*step)
