"""The local API through which programs submit blocks and collect results."""

import json
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import grpc

from common.config.schema import Link
from common.errors import InputError, QueueFullError
from common.keys.bits import Bits
from common.keys.formats import as_file
from common.keys.plausibility import check_key
from common.keys.qcrypto import EXTENDED_EPOCH_TAG, LOCAL_EPOCH_TAG
from common.limits import MAX_BLOCK_BITS, MAX_DECOY_BYTES
from common.pb import keys_v1_pb2 as pb
from common.pb.keys_v1_pb2_grpc import KeysServicer
from common.service.link_store import LinkStore
from common.service.waiting import waiting_blocks
from common.store.block_id import check_block_id
from common.store.blocks import Arrival
from common.store.database import STORAGE_ERRORS, describe_storage_error

_POLL_SECONDS = 0.05
_MOST_WARNINGS, _LONGEST_WARNING = 8, 500
_FORMAT_SETTING = "the `format` argument of KeyClient.submit"


class KeyApi(KeysServicer):
    def __init__(self, stores: Sequence[LinkStore], most_streams: int) -> None:
        self._stores = {store.link.name: store for store in stores}
        self._streams = threading.Semaphore(most_streams)  # each holds a worker thread

    def Submit(self, request: pb.SubmitRequest, context: grpc.ServicerContext) -> pb.SubmitReply:
        with _as_status(context):
            store = self._store(request.link)
            return pb.SubmitReply(duplicate=not store.submit(_arrival(request, store.link)))

    def Results(
        self, request: pb.ResultsRequest, context: grpc.ServicerContext
    ) -> Iterator[pb.Result]:
        if not self._streams.acquire(blocking=False):
            context.abort(grpc.StatusCode.RESOURCE_EXHAUSTED, "too many result streams are open")
        context.add_callback(self._streams.release)
        with _as_status(context):
            store, sent = self._store(request.link), set[str]()
            while context.is_active():
                present = store.outbox.block_ids()
                for block_id in present:
                    if block_id not in sent and (result := store.publisher.read(block_id)):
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

    def Waiting(self, request: pb.WaitingRequest, context: grpc.ServicerContext) -> pb.WaitingReply:
        with _as_status(context):
            return pb.WaitingReply(blocks=waiting_blocks(self._store(request.link)))

    def Cancel(self, request: pb.CancelRequest, context: grpc.ServicerContext) -> pb.CancelReply:
        with _as_status(context):
            store, block_id = self._store(request.link), check_block_id(request.block_id)
            _check_cancellable(store, block_id)
            store.on_cancel(block_id)
        return pb.CancelReply()

    def _store(self, name: str) -> LinkStore:
        if not name and len(self._stores) == 1:
            (name,) = self._stores
        if name not in self._stores:
            raise InputError(f"name one of the links {list(self._stores)}")
        return self._stores[name]


def _check_cancellable(store: LinkStore, block_id: str) -> None:
    if block := store.blocks.find(block_id):
        if block.stage == "gathered":
            raise InputError("it has joined another block, which `queue` names; cancel that one")
        if block.stage != "queued":
            raise InputError("this block has already ended")
    elif block_id in store.inbox_ids:
        raise InputError("this block is yet to be accepted; move its file out of the inbox")
    elif block_id in store.status.only_at_peer:
        raise InputError("only the peer has this block; cancel it there")
    else:
        raise InputError("no block of this id is waiting")


def _status(store: LinkStore) -> pb.LinkStatus:
    return pb.LinkStatus(
        name=store.link.name,
        state=store.status.state,
        detail=store.status.detail,
        cause=store.status.cause,
        queued_blocks=store.blocks.count_unfinished(),
        pool_bytes=store.pool_bytes(),
    )


def _arrival(request: pb.SubmitRequest, link: Link) -> Arrival:
    block_id, data, epoch = check_block_id(request.block_id), request.key, request.epoch
    is_epoch = request.HasField("epoch")
    if request.bits > MAX_BLOCK_BITS or not (request.bits or is_epoch):
        raise InputError(f"a block has 1 to {MAX_BLOCK_BITS:,} bits, not {request.bits:,}")
    if len(data) != (request.bits + 7) // 8:
        raise InputError(f"{request.bits:,} bits do not take {len(data):,} bytes")
    if is_epoch and epoch.tag not in (LOCAL_EPOCH_TAG, EXTENDED_EPOCH_TAG):
        raise InputError("an epoch's tag is 0x3 or 0x103")
    key = Bits.from_packed(data, request.bits)
    obey = request.declared or link.format in ("packed-msb", "packed-lsb")
    warnings = [text[:_LONGEST_WARNING] for text in request.warnings[:_MOST_WARNINGS]]
    warnings += check_key(key, obey=obey, setting=_FORMAT_SETTING)
    # Stored as a file that the inbox would take, in case it is set aside.
    name, content = as_file(block_id, key)
    content = replace(content, warnings=tuple(dict.fromkeys(warnings)))
    if is_epoch:
        content = replace(content, epoch=epoch.number, tag=epoch.tag)
    decoy = request.decoy_json[: MAX_DECOY_BYTES + 1]  # enough to be reported as too long
    return Arrival(block_id, name, content, decoy)


@contextmanager
def _as_status(context: grpc.ServicerContext) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        context.abort(grpc.StatusCode.INVALID_ARGUMENT, str(error))
    except QueueFullError as error:
        context.abort(grpc.StatusCode.RESOURCE_EXHAUSTED, str(error))
    except STORAGE_ERRORS as error:
        context.abort(
            grpc.StatusCode.UNAVAILABLE, f"storage failed: {describe_storage_error(error)}"
        )
