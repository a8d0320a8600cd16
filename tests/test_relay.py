import socket
import time

import pytest

from qkd_lab.harness.relay import Relay


@pytest.fixture
def line():
    with (
        socket.create_server(("127.0.0.1", 0)) as server,
        Relay(f"127.0.0.1:{server.getsockname()[1]}") as relay,
        socket.create_connection(("127.0.0.1", int(relay.address.split(":")[1])), 30) as near,
        server.accept()[0] as far,
    ):
        yield relay, near, far


def test_a_line_is_never_quicker_than_its_delay_and_bandwidth_allow(line):
    relay, near, far = line
    relay.round_trip_seconds, relay.bits_a_second = 0.2, 800_000
    data, started = bytes(range(200)) * 100, time.monotonic()
    near.sendall(data)
    assert far.recv(len(data), socket.MSG_WAITALL) == data
    assert time.monotonic() - started > 0.27


def test_silence_holds_back_data_and_a_hang_up_until_it_ends(line):
    relay, near, far = line
    relay.silent = True
    near.sendall(b"late")
    near.close()
    far.settimeout(0.2)
    with pytest.raises(TimeoutError):
        far.recv(9)
    relay.silent = False
    far.settimeout(30)
    assert (far.recv(9), far.recv(9)) == (b"late", b"")
