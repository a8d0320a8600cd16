"""Starts, watches and stops real daemons."""

import resource
import subprocess
import time
import urllib.request
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from prometheus_client.parser import text_string_to_metric_families

from common.client import KeyClient
from common.config.loader import load_config
from common.errors import QkdError
from qkd_alice.daemon.config import AliceConfig
from qkd_bob.daemon.config import BobConfig
from qkd_lab.harness.installation import THIS, Installation

_START_SECONDS = 60.0
_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def wait_until(condition: Callable[[], object], what: str, seconds: float = _START_SECONDS) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise QkdError(f"gave up after {seconds:g} s of waiting for {what}")
        time.sleep(0.03)


def fetch(url: str) -> str:
    with _DIRECT.open(url, timeout=10) as response:
        return str(response.read().decode())


class DaemonProcess:
    """The daemon of a config file whose name starts with its side.

    To upgrade it, change `installation` between a stop and a start.
    """

    def __init__(self, path: Path, installation: Installation = THIS) -> None:
        self.installation = installation
        self.path, self.log_path = path, path.with_suffix(".log")
        self.side = "alice" if path.name.startswith("alice") else "bob"
        self._process: subprocess.Popen[bytes] | None = None
        self._read_config()

    def _read_config(self) -> None:
        self.config = load_config(AliceConfig if self.side == "alice" else BobConfig, self.path)
        self.links = self.config.all_links

    @property
    def process(self) -> subprocess.Popen[bytes]:
        assert self._process, "the daemon was never started"
        return self._process

    def start(self) -> None:
        self._read_config()
        command = self.installation.command(f"qkd-{self.side}", "serve", "--config", self.path)
        with self.log_path.open("ab") as log:
            self._process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log
            )

    def check_alive(self) -> None:
        if self.process.poll() is not None:
            last_words = self.log_path.read_text(errors="replace").strip()[-1000:]
            raise QkdError(f"qkd-{self.side} stopped: {last_words.removeprefix('Error: ')}")

    def client(self) -> KeyClient:
        return KeyClient(self.config.socket)

    def link_states(self) -> list[str]:
        """Give none until the daemon serves."""
        self.check_alive()
        with suppress(QkdError), self.client() as client:
            if client.is_serving():
                return [link.state for link in client.status()]
        return []

    def wait_connected(self) -> None:
        wait_until(lambda: set(self.link_states() or ["down"]).isdisjoint({"down"}), "the link")

    def stop(self, *, kill: bool = False) -> None:
        if self._process:
            self._process.kill() if kill else self._process.terminate()
            try:
                self._process.wait(15)
            except subprocess.TimeoutExpired:
                self.stop(kill=True)

    @contextmanager
    def failing_storage(self, file_bytes: int = 0) -> Iterator[None]:
        """Make every write past `file_bytes` of a file fail meanwhile, the log's too.

        A limit on file size acts much as a full disk does, needs no privilege, and binds root.
        """
        process = psutil.Process(self.process.pid)
        most = process.rlimit(resource.RLIMIT_FSIZE)[1]
        process.rlimit(resource.RLIMIT_FSIZE, (file_bytes, most))
        try:
            yield
        finally:
            with suppress(psutil.NoSuchProcess):
                process.rlimit(resource.RLIMIT_FSIZE, (most, most))

    def cpu_seconds(self) -> float:
        times = psutil.Process(self.process.pid).cpu_times()
        return times.user + times.system

    def resident_mb(self) -> float:
        return psutil.Process(self.process.pid).memory_info().rss / 1e6

    def peak_resident_mb(self) -> float:
        with suppress(FileNotFoundError):  # only Linux keeps the peak
            status = Path(f"/proc/{self.process.pid}/status").read_text()
            return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6
        return self.resident_mb()

    @property
    def metrics_url(self) -> str:
        return f"http://{self.config.metrics.listen}/metrics"

    def metric(self, name: str, **labels: str) -> float:
        """Add up the series of this daemon's metric that carry the labels."""
        return sum(
            sample.value
            for family in text_string_to_metric_families(fetch(self.metrics_url))
            for sample in family.samples
            if sample.name == f"qkd_{self.side}_{name}" and labels.items() <= sample.labels.items()
        )


@contextmanager
def running(
    configs: Sequence[Path], installation: Installation = THIS
) -> Iterator[list[DaemonProcess]]:
    """Run daemons until the block ends, entering once the last has all its links up."""
    daemons = [DaemonProcess(path, installation) for path in configs]
    try:
        for daemon in daemons:
            daemon.start()
        for daemon in daemons:
            wait_until(daemon.link_states, f"qkd-{daemon.side} to start")
        daemons[-1].wait_connected()
        yield daemons
    finally:
        for daemon in reversed(daemons):
            daemon.stop()
