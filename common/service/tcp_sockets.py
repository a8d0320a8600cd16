"""The TCP sockets of this process, as the kernel knows them.

gRPC does not say which addresses it has bound, who is connected, or whether a long message is
still arriving. Linux does. Elsewhere there seem to be no sockets, and callers do with less.
"""

import ipaddress
import os
import socket
import struct
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, Self

_DESCRIPTORS = Path("/proc/self/fd")
_TCP_INFO = struct.Struct("=128xQ")  # struct tcp_info, up to tcpi_bytes_received


class Endpoint(NamedTuple):
    host: str
    port: int

    @classmethod
    def of(cls, address: tuple[Any, ...]) -> Self:
        """gRPC reaches IPv4 hosts through IPv6 sockets, so their addresses come mapped."""
        host = ipaddress.ip_address(address[0].partition("%")[0])
        return cls(str(getattr(host, "ipv4_mapped", None) or host), address[1])

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class TcpSocket(NamedTuple):
    descriptor: int
    inode: int
    local: Endpoint
    remote: Endpoint | None  # None for a socket that listens

    def bytes_received(self) -> int:
        """Give 0 once the socket is gone."""
        with suppress(OSError, struct.error), _borrowed(self.descriptor) as connection:
            info = connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size)
            if os.fstat(self.descriptor).st_ino == self.inode:
                return int(_TCP_INFO.unpack(info)[0])
        return 0

    def hang_up(self) -> None:
        """End the connection, and leave it to its owner to close the descriptor."""
        # A copy cannot come to mean another socket between the check and the act.
        with suppress(OSError), _borrowed(self.descriptor) as original, original.dup() as copy:
            if os.fstat(copy.fileno()).st_ino == self.inode:
                copy.shutdown(socket.SHUT_RDWR)


def resolve(host: str, port: int) -> list[Endpoint]:
    found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    return list(dict.fromkeys(Endpoint.of(address) for *_, address in found))


def own_sockets() -> Iterator[TcpSocket]:
    if sys.platform != "linux" or not _DESCRIPTORS.is_dir():
        return
    for descriptor in map(int, os.listdir(_DESCRIPTORS)):  # noqa: PTH208 (they are numbers)
        if found := _describe(descriptor):
            yield found


def _describe(descriptor: int) -> TcpSocket | None:
    # Its owner may close it at any moment, and the number may then be that of anything.
    with suppress(OSError, ValueError, IndexError), _borrowed(descriptor) as each:
        if each.family in (socket.AF_INET, socket.AF_INET6) and each.type == socket.SOCK_STREAM:
            listens = each.getsockopt(socket.SOL_SOCKET, socket.SO_ACCEPTCONN)
            remote = None if listens else Endpoint.of(each.getpeername())
            inode = os.fstat(descriptor).st_ino
            return TcpSocket(descriptor, inode, Endpoint.of(each.getsockname()), remote)
    return None


@contextmanager
def _borrowed(descriptor: int) -> Iterator[socket.socket]:
    borrowed = socket.socket(fileno=descriptor)
    try:
        yield borrowed
    finally:
        borrowed.detach()
