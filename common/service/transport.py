"""gRPC settings for the link between the daemons."""

from collections.abc import Callable, Iterator

import grpc

from common.config.schema import Tls
from common.limits import MAX_CALL_BYTES, MAX_REPLY_BYTES
from common.service.certificates import read_pem

CONNECT_METHOD = "/qkd.link.v1.Link/Connect"

MOST_SOCKETS = 512  # on Alice's port; half of the usual limit on open files

# Pings make a live peer send bytes, and `Pulse` listens for those. Their own timeout is as good
# as off, since on a slow line the answer to a ping queues behind data.
_HOUR_MS = 3_600_000
_KEEPALIVE = (
    ("grpc.keepalive_time_ms", 2000),
    ("grpc.keepalive_timeout_ms", _HOUR_MS),
    ("grpc.http2.ping_timeout_ms", _HOUR_MS),
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.keepalive_permit_without_calls", 1),
)
SERVER_OPTIONS = (
    *_KEEPALIVE,
    ("grpc.http2.min_ping_interval_without_data_ms", 500),
    ("grpc.max_receive_message_length", MAX_CALL_BYTES),
    ("grpc.max_allowed_incoming_connections", MOST_SOCKETS),
    ("grpc.server_handshake_timeout_ms", 10_000),
    ("grpc.so_reuseport", 0),  # or a second Alice would silently share the port
)
CLIENT_OPTIONS = (
    *_KEEPALIVE,
    ("grpc.max_receive_message_length", MAX_REPLY_BYTES),
    ("grpc.enable_http_proxy", 0),
    ("grpc.use_local_subchannel_pool", 1),  # so that a new channel dials at once
)


def server_credentials(tls: Tls) -> grpc.ServerCredentials:
    identity = read_pem(tls.key), read_pem(tls.certificate)
    return grpc.ssl_server_credentials([identity], read_pem(tls.ca), require_client_auth=True)


def link_handler(
    connect: Callable[[Iterator[bytes], grpc.ServicerContext], Iterator[bytes]],
) -> grpc.GenericRpcHandler:
    """With no deserializer, gRPC hands over the bytes, so they can be authenticated unparsed."""
    _, service, method = CONNECT_METHOD.split("/")
    handlers: dict[str, grpc.RpcMethodHandler[bytes, bytes]] = {
        method: grpc.stream_stream_rpc_method_handler(connect)
    }
    return grpc.method_handlers_generic_handler(service, handlers)


def open_stream(channel: grpc.Channel, outgoing: Iterator[bytes]) -> "grpc._CallIterator[bytes]":
    connect: grpc.StreamStreamMultiCallable[bytes, bytes] = channel.stream_stream(CONNECT_METHOD)
    return connect(outgoing)


def dial(address: str, tls: Tls | None) -> grpc.Channel:
    target = f"dns:///{address}"  # or a host named like a scheme, such as unix, would be one
    if tls is None:
        return grpc.insecure_channel(target, CLIENT_OPTIONS)
    files = map(read_pem, (tls.ca, tls.key, tls.certificate))
    return grpc.secure_channel(target, grpc.ssl_channel_credentials(*files), CLIENT_OPTIONS)
