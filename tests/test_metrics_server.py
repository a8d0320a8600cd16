"""The metrics port under callers that connect and say nothing, or too much."""

import resource
import socket
from contextlib import ExitStack, suppress

import psutil
import pytest

from common.errors import QkdError
from common.service import logs, metrics_server
from common.service.metrics import Registry
from qkd_lab.harness.processes import fetch
from qkd_lab.harness.site import free_ports


@pytest.fixture
def port():
    (port,) = free_ports(1)
    metrics_server.serve_metrics(f"127.0.0.1:{port}", Registry("bob"))
    return port


def test_idle_connections_stop_neither_key_nor_scrapes(site):
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, min(4096, hard)), hard))
    site.start()
    with ExitStack() as idlers:
        for daemon in site.daemons:
            process = psutil.Process(daemon.process.pid)
            process.rlimit(psutil.RLIMIT_NOFILE, (256, 256))
            before = process.num_threads()
            port = int(daemon.config.metrics.listen.rpartition(":")[2])
            for _ in range(1100):
                idlers.enter_context(socket.create_connection(("127.0.0.1", port), 10))
            assert daemon.metric("link_up") == 1
            assert process.num_threads() < before + 2 * metrics_server.MOST_CONNECTIONS
        site.check_carries_on()


def test_a_caller_that_never_ends_its_request_is_timed_out(port, monkeypatch):
    monkeypatch.setattr(metrics_server, "_CONNECTION_SECONDS", 0.2)
    with socket.create_connection(("127.0.0.1", port), 10) as caller:
        caller.sendall(b"GET /metrics HTTP/1.1\r\n")
        assert caller.recv(1) == b""


def test_an_endless_request_is_cut_short(port, monkeypatch):
    monkeypatch.setattr(metrics_server, "_CONNECTION_SECONDS", 1000)
    with socket.create_connection(("127.0.0.1", port), 10) as caller:
        caller.sendall(b"GET /metrics HTTP/1.1\r\n" + b"A: b\r\n" * 6000)
        with suppress(ConnectionResetError):
            assert caller.recv(1) == b""
    assert "qkd_bob_build_info" in fetch(f"http://127.0.0.1:{port}/metrics")


def test_the_address_bound_is_given_and_a_busy_one_named():
    (port,) = free_ports(1)
    bound = metrics_server.serve_metrics(f"localhost:{port}", Registry("bob"))
    assert bound in (f"127.0.0.1:{port}", f"[::1]:{port}")
    with pytest.raises(QkdError, match="already in use"):
        metrics_server.serve_metrics(bound, Registry("bob"))


def test_a_throttled_warning_counts_what_it_left_out(caplog, monkeypatch):
    log = logs.Logger()
    for now, event in [
        (0, "refused"),
        (1, "refused"),
        (2, "other"),
        (3, "refused"),
        (61, "refused"),
    ]:
        monkeypatch.setattr(logs.time, "monotonic", lambda now=now: now)
        log.throttled_warning(event)
    lines = [(record.message, record.fields) for record in caplog.records]
    assert lines == [("refused", {}), ("other", {}), ("refused", {"suppressed": 2})]
