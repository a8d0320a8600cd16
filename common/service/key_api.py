"""The local API through which programs submit blocks and collect results."""

import json
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import grpc

from common.errors import InputError, QueueFullError
from common.keys.bits import Bits
from common.keys.decoy import parse_decoy
from common.keys.formats import as_file
from common.limits import MAX_BLOCK_BITS
from common.pb import keys_v1_pb2 as pb
from common.pb.keys_v1_pb2_grpc import KeysServicer
from common.service.link_store import LinkStore
from common.store.block_id import check_block_id
from common.store.blocks import Arrival
from common.store.database import STORAGE_ERRORS

_POLL_SECONDS = 0.05


class KeyApi(KeysServicer):
    def __init__(self, stores: Sequence[LinkStore], most_streams: int) -> None:
        self._stores = {store.link.name: store for store in stores}
        self._streams = threading.Semaphore(most_streams)  # each holds a worker thread

    def Submit(self, request: pb.SubmitRequest, context: grpc.ServicerContext) -> pb.SubmitReply:
        with _as_status(context):
            return pb.SubmitReply(duplicate=not self._store(request.link).submit(_arrival(request)))

    def Results(
        self, request: pb.ResultsRequest, context: grpc.ServicerContext
    ) -> Iterator[pb.Result]:
        if not self._streams.acquire(blocking=False):
            context.abort(grpc.StatusCode.RESOURCE_EXHAUSTED, "too many result streams are open")
        context.add_callback(self._streams.release)
        with _as_status(context):
            outbox, sent = self._store(request.link).outbox, set[str]()
            while context.is_active():
                present = outbox.block_ids()
                for block_id in present:
                    if block_id not in sent and (result := outbox.read(block_id)):
                        report, key = result
                        yield pb.Result(
                            block_id=block_id,
                            key=key.data,
                            bits=key.length,
                            report_json=json.dumps(report),
                        )
                if not request.follow:
                    return
                sent = set(present)
                time.sleep(_POLL_SECONDS)

    def Acknowledge(
        self, request: pb.AcknowledgeRequest, context: grpc.ServicerContext
    ) -> pb.AcknowledgeReply:
        with _as_status(context):
            outbox = self._store(request.link).outbox
            outbox.remove(check_block_id(request.block_id))
            outbox.sync()
        return pb.AcknowledgeReply()

    def Status(self, request: pb.StatusRequest, context: grpc.ServicerContext) -> pb.StatusReply:
        with _as_status(context):
            return pb.StatusReply(links=[_status(store) for store in self._stores.values()])

    def _store(self, name: str) -> LinkStore:
        if not name and len(self._stores) == 1:
            (name,) = self._stores
        if name not in self._stores:
            raise InputError(f"name one of the links {list(self._stores)}")
        return self._stores[name]


def _status(store: LinkStore) -> pb.LinkStatus:
    return pb.LinkStatus(
        name=store.link.name,
        state=store.status.state,
        detail=store.status.detail,
        queued_blocks=store.blocks.count_unfinished(),
        pool_bytes=store.pool_bytes(),
    )


def _arrival(request: pb.SubmitRequest) -> Arrival:
    block_id, data = check_block_id(request.block_id), request.key
    if not 0 < request.bits <= MAX_BLOCK_BITS:
        raise InputError(f"a block has 1 to {MAX_BLOCK_BITS:,} bits, not {request.bits:,}")
    if len(data) != (request.bits + 7) // 8:
        raise InputError(f"{request.bits:,} bits do not take {len(data):,} bytes")
    parse_decoy(request.decoy_json)
    # Stored as a file that the inbox would take, in case it is set aside.
    name, content = as_file(block_id, Bits.from_packed(data, request.bits))
    return Arrival(block_id, name, content, request.decoy_json)


@contextmanager
def _as_status(context: grpc.ServicerContext) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        context.abort(grpc.StatusCode.INVALID_ARGUMENT, str(error))
    except QueueFullError as error:
        context.abort(grpc.StatusCode.RESOURCE_EXHAUSTED, str(error))
    except STORAGE_ERRORS as error:
        context.abort(grpc.StatusCode.UNAVAILABLE, f"storage failed: {error}")
