"""The public Python API: a client for the local socket of either daemon.

with KeyClient("state/api.sock") as client:
    client.submit("block-1", sifted_bytes)
    for result in client.results():
        if result.bits:  # a block that failed has a report, and no key
            store(result.key, result.bits, result.report["leaked_bits"])
        client.acknowledge(result.block_id)
"""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc

from common.errors import InputError, QkdError, QueueFullError
from common.keys.formats import FORMATS, Format, interpret_key
from common.limits import MAX_BLOCK_BITS, MAX_LOCAL_MESSAGE_BYTES
from common.pb import keys_v1_pb2 as pb
from common.pb.keys_v1_pb2_grpc import KeysStub
from common.unix_socket import socket_address

__all__ = [
    "InputError",
    "KeyClient",
    "LinkStatus",
    "QkdError",
    "QueueFullError",
    "Result",
    "WaitingBlock",
]

_OPTIONS = (
    ("grpc.max_receive_message_length", MAX_LOCAL_MESSAGE_BYTES),
    ("grpc.max_reconnect_backoff_ms", 1000),
    ("grpc.use_local_subchannel_pool", 1),
)
_ERRORS = {
    grpc.StatusCode.INVALID_ARGUMENT: InputError,
    grpc.StatusCode.RESOURCE_EXHAUSTED: QueueFullError,
}


@dataclass(frozen=True)
class Result:
    """A block that has ended. `key` holds `bits` bits, packed most significant first."""

    block_id: str
    key: bytes = field(repr=False)
    bits: int
    report: dict[str, Any]

    @property
    def members(self) -> list[dict[str, Any]]:
        """The `block_id` and `bits` of each input, in key order. There are several if gathered."""
        alone = {"block_id": self.block_id, "bits": self.report["sifted_bits"]}
        return list(self.report.get("members", [alone]))


@dataclass(frozen=True)
class LinkStatus:
    name: str
    state: str
    detail: str
    queued_blocks: int
    pool_bytes: int | None
    cause: str = ""


@dataclass(frozen=True)
class WaitingBlock:
    """A block without a result. Its `place` is "queue", "inbox" or "peer"."""

    block_id: str
    place: str
    waits_for: str
    bits: int | None
    age_seconds: float | None


class KeyClient:
    """Every failure is a `QkdError`. `link` may be left out where the daemon has only one."""

    def __init__(
        self, socket: str | os.PathLike[str], *, link: str = "", timeout: float = 30
    ) -> None:
        self._socket, self._link, self._timeout = Path(socket), link, timeout
        self._resources = ExitStack()
        with self._translated():
            address = self._resources.enter_context(socket_address(self._socket))
        self._channel = self._resources.enter_context(grpc.insecure_channel(address, _OPTIONS))
        self._stub = KeysStub(self._channel)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._resources.close()

    def submit(
        self,
        block_id: str,
        key: bytes,
        *,
        bits: int | None = None,
        decoy: Mapping[str, Any] | None = None,
        format: Format = "auto",
    ) -> bool:
        """Hand over packed key durably. Return False if this block was already accepted.

        Raises `QueueFullError` while the daemon has no room, and `InputError` for a bad block.
        Bytes that do not look like packed key are refused, unless `format` says what they are.
        """
        if format not in FORMATS:
            raise InputError(f"a format is one of {', '.join(FORMATS)}")
        if format not in ("auto", "packed-msb"):
            read = interpret_key("", key, format, MAX_BLOCK_BITS).key
            key, bits = read.data, read.length if bits is None else bits
        bits = 8 * len(key) if bits is None else bits
        if bits < 0 or 8 * len(key) > MAX_BLOCK_BITS:
            raise InputError(f"a block has 1 to {MAX_BLOCK_BITS:,} bits")
        with self._translated():
            request = pb.SubmitRequest(link=self._link, block_id=block_id, key=key, bits=bits)
            request.declared = format != "auto"
            request.decoy_json = json.dumps(decoy) if decoy else ""
            return not self._stub.Submit(request, timeout=self._timeout).duplicate

    def results(self, *, follow: bool = True) -> Iterator[Result]:
        """Yield each unacknowledged result and, with `follow`, wait for more."""
        stream = self._stub.Results(pb.ResultsRequest(link=self._link, follow=follow))
        try:
            with self._translated():
                for result in stream:
                    report = json.loads(result.report_json)
                    yield Result(result.block_id, result.key, result.bits, report)
        finally:
            stream.cancel()

    def acknowledge(self, block_id: str) -> None:
        """Delete a result from the daemon. Doing so twice is harmless."""
        with self._translated():
            request = pb.AcknowledgeRequest(link=self._link, block_id=block_id)
            self._stub.Acknowledge(request, timeout=self._timeout)

    def status(self) -> list[LinkStatus]:
        with self._translated():
            links = self._stub.Status(pb.StatusRequest(), timeout=self._timeout).links
        return [
            LinkStatus(
                link.name,
                link.state,
                link.detail,
                link.queued_blocks,
                link.pool_bytes if link.HasField("pool_bytes") else None,
                link.cause,
            )
            for link in links
        ]

    def waiting(self) -> list[WaitingBlock]:
        """List the blocks that have no result yet, and those that only the peer has."""
        with self._translated():
            reply = self._stub.Waiting(pb.WaitingRequest(link=self._link), timeout=self._timeout)
        return [
            WaitingBlock(
                block.block_id,
                block.place,
                block.waits_for,
                block.bits if block.HasField("bits") else None,
                block.age_seconds if block.HasField("age_seconds") else None,
            )
            for block in reply.blocks
        ]

    def cancel(self, block_id: str) -> None:
        """End a waiting block as failed, and keep its input. `InputError` says why it cannot."""
        with self._translated():
            request = pb.CancelRequest(link=self._link, block_id=block_id)
            self._stub.Cancel(request, timeout=self._timeout)

    def is_serving(self) -> bool:
        """Ask the standard gRPC health service. A daemon that cannot be reached is not serving."""
        check = health_pb2_grpc.HealthStub(self._channel).Check
        try:
            reply = check(health_pb2.HealthCheckRequest(), timeout=self._timeout)
        except grpc.RpcError:
            return False
        return bool(reply.status == health_pb2.HealthCheckResponse.SERVING)

    @contextmanager
    def _translated(self) -> Iterator[None]:
        unavailable = f"the daemon at {self._socket} is not available"
        try:
            yield
        except grpc.RpcError as error:
            if error.code() in _ERRORS:
                raise _ERRORS[error.code()](error.details()) from None
            if error.code() == grpc.StatusCode.UNIMPLEMENTED:
                raise QkdError("the running daemon is too old for this; restart it") from None
            raise QkdError(f"{unavailable}: {error.details()}") from None
        except OSError as error:
            raise QkdError(f"{unavailable}: {error.strerror}") from None
        except UnicodeEncodeError:
            raise InputError("a block id or link name must be valid Unicode") from None
