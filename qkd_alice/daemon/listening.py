"""Binds Alice's port, on every address that `listen` stands for."""

import errno
import socket

import grpc

from common.config.schema import Tls, split_address
from common.errors import QkdError
from common.service.tcp_sockets import Endpoint, own_sockets, resolve
from common.service.transport import server_credentials

_ABSENT = errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT


def listen(server: grpc.Server, address: str, tls: Tls | None) -> list[Endpoint]:
    """Give the addresses really bound. gRPC takes either wildcard to mean IPv4 and IPv6 both."""
    endpoints = _usable(address)
    for endpoint in endpoints:
        try:
            if tls:
                server.add_secure_port(str(endpoint), server_credentials(tls))
            else:
                server.add_insecure_port(str(endpoint))
        except RuntimeError:
            raise QkdError(f"listen: cannot listen on {endpoint}; is the port in use?") from None
    port = endpoints[0].port
    bound = [each.local for each in own_sockets() if not each.remote and each.local.port == port]
    return bound or endpoints


def _usable(address: str) -> list[Endpoint]:
    """Given a name, gRPC is content with any one of its addresses, and names no cause."""
    try:
        endpoints = resolve(*split_address(address))
    except (OSError, UnicodeError):
        raise QkdError(f"listen: cannot listen on {address}: the host name is unknown") from None
    usable = []
    for endpoint in endpoints:
        family = socket.AF_INET6 if ":" in endpoint.host else socket.AF_INET
        try:
            with socket.socket(family) as trial:
                trial.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
                trial.bind(endpoint)
            usable.append(endpoint)
        except OSError as error:
            if error.errno not in _ABSENT:
                cause = "is the port in use?" if error.errno == errno.EADDRINUSE else error.strerror
                raise QkdError(f"listen: cannot listen on {endpoint}; {cause}") from None
    if not usable:
        raise QkdError(f"listen: cannot listen on {address}: it is not an address of this host")
    return usable
