"""gRPC settings for the link between the daemons."""

import ssl
from collections.abc import Callable, Iterator

import grpc

from common.config.schema import Tls
from common.errors import ConfigError
from common.limits import MAX_CALL_BYTES, MAX_REPLY_BYTES

CONNECT_METHOD = "/qkd.link.v1.Link/Connect"

# A silent peer is noticed after one ping and its timeout: five seconds.
_KEEPALIVE = (
    ("grpc.keepalive_time_ms", 2000),
    ("grpc.keepalive_timeout_ms", 3000),
    ("grpc.http2.ping_timeout_ms", 3000),
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.keepalive_permit_without_calls", 1),
)
SERVER_OPTIONS = (
    *_KEEPALIVE,
    ("grpc.http2.min_ping_interval_without_data_ms", 500),
    ("grpc.max_receive_message_length", MAX_CALL_BYTES),
    ("grpc.so_reuseport", 0),  # or a second Alice would silently share the port
)
CLIENT_OPTIONS = (
    *_KEEPALIVE,
    ("grpc.max_receive_message_length", MAX_REPLY_BYTES),
    ("grpc.enable_http_proxy", 0),
    ("grpc.use_local_subchannel_pool", 1),  # so that a new channel dials at once
)


def check_tls(tls: Tls, key: str) -> None:
    """gRPC would only say that it cannot bind or connect."""
    try:
        context = ssl.create_default_context(cafile=tls.ca)
        context.load_cert_chain(tls.certificate, tls.key, password="")
    except ssl.SSLError:
        detail = "expected PEM files: a CA, a certificate, and that certificate's unencrypted key"
        raise ConfigError(f"{key}: {detail}") from None


def server_credentials(tls: Tls) -> grpc.ServerCredentials:
    identity = tls.key.read_bytes(), tls.certificate.read_bytes()
    return grpc.ssl_server_credentials([identity], tls.ca.read_bytes(), require_client_auth=True)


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
    if tls is None:
        return grpc.insecure_channel(address, CLIENT_OPTIONS)
    files = (path.read_bytes() for path in (tls.ca, tls.key, tls.certificate))
    return grpc.secure_channel(address, grpc.ssl_channel_credentials(*files), CLIENT_OPTIONS)
