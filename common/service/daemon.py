"""The life of a daemon: start, serve, drain on a signal, exit."""

import ctypes
import fcntl
import gc
import os
import platform
import signal
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Protocol

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc

from common.config.schema import Daemon
from common.errors import QkdError
from common.limits import MAX_LOCAL_MESSAGE_BYTES
from common.pb.keys_v1_pb2_grpc import add_KeysServicer_to_server
from common.service.key_api import KeyApi
from common.service.link_store import LinkStore
from common.service.logs import Logger
from common.service.metrics import Registry
from common.service.metrics_server import serve_metrics
from common.store.files import make_folder
from common.unix_socket import claiming, socket_address

# Together well under the ten seconds after which Docker and systemd send SIGKILL.
_DRAIN_SECONDS, _PUBLISH_SECONDS = 5.0, 2.0
_SPARE_WORKERS = 8
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # from glibc's malloc.h


class Service(Protocol):
    """The part that differs between Alice and Bob."""

    @property
    def registry(self) -> Registry: ...
    @property
    def stores(self) -> Sequence[LinkStore]: ...
    def start(self) -> None: ...
    def drain(self, seconds: float) -> None: ...


class StopSignal:
    """Remembers a SIGTERM or SIGINT, even one that comes during start-up."""

    def __init__(self) -> None:
        self._received = False
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._receive)
        signal.signal(signal.SIGHUP, signal.SIG_IGN)  # there is no reload

    def _receive(self, *_: object) -> None:
        self._received = True  # a handler may take no lock, so this is no Event

    def wait(self) -> None:
        while not self._received:
            time.sleep(0.25)


@contextmanager
def sole_owner(state_dir: Path) -> Iterator[None]:
    os.umask(0o077)
    with (make_folder(state_dir) / "lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise QkdError(f"another daemon is using {state_dir}") from None
        yield


def tune_runtime() -> None:
    """Call this before any thread starts."""
    if platform.libc_ver()[0] == "glibc":
        # By default each thread keeps a heap of its own, at the size of its largest message.
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_ARENA_MAX, 1)
        # Otherwise the pages of keys and messages go back to the system, and fault in again.
        libc.mallopt(_M_MMAP_THRESHOLD, 2**22)
        libc.mallopt(_M_TRIM_THRESHOLD, 2**24)


def run(config: Daemon, service: Service, stop: StopSignal) -> None:
    log = Logger()
    gc.freeze()  # collections need not walk all that start-up built
    metrics = config.metrics.listen and serve_metrics(config.metrics.listen, service.registry)
    status = health.HealthServicer()
    status.set("", health_pb2.HealthCheckResponse.NOT_SERVING)
    with _local_server(config.socket, service.stores, status):
        service.start()
        for store in service.stores:
            store.start()
        status.set("", health_pb2.HealthCheckResponse.SERVING)
        log.info("serving", socket=config.socket, metrics=metrics)
        stop.wait()

        log.info("draining")
        status.enter_graceful_shutdown()
        service.drain(_DRAIN_SECONDS)
        deadline = time.monotonic() + _PUBLISH_SECONDS
        for store in service.stores:
            store.stop(max(0, deadline - time.monotonic()))
    log.info("stopped")


@contextmanager
def _local_server(
    socket: Path, stores: Sequence[LinkStore], status: health.HealthServicer
) -> Iterator[None]:
    streams = 4 * len(stores) + 4
    server = grpc.server(
        ThreadPoolExecutor(streams + _SPARE_WORKERS),
        options=[("grpc.max_receive_message_length", MAX_LOCAL_MESSAGE_BYTES)],
    )
    add_KeysServicer_to_server(KeyApi(stores, streams), server)
    health_pb2_grpc.add_HealthServicer_to_server(status, server)
    make_folder(socket.parent)
    with socket_address(socket) as address:
        try:
            with claiming(socket, address):
                server.add_insecure_port(address)
        except FileExistsError:
            raise QkdError(f"api.socket: another daemon is listening on {socket}") from None
        except RuntimeError:
            raise QkdError(f"api.socket: cannot listen on {socket}") from None
        socket.chmod(0o600)
        server.start()
        try:
            yield
        finally:
            server.stop(0.2).wait(1)
