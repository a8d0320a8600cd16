import json
import subprocess
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from old_release import find_release

from common.codes.catalog import Catalog
from qkd_lab.harness.folders import drop_key
from qkd_lab.harness.installation import THIS
from qkd_lab.harness.processes import DaemonProcess, wait_until
from qkd_lab.harness.relay import Relay
from qkd_lab.harness.site import alice_address, amend, write_site
from qkd_lab.simulation.keys import noisy_pair

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def catalog():
    return Catalog()


@pytest.fixture(scope="session")
def release():
    """The installation that this one must stay compatible with."""
    return find_release(ROOT)


@pytest.fixture
def outside_data():
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the outside test data is not beside the checkout, in ../shared/data")
    return folder


def keys(bits, qber, seed=0):
    return noisy_pair(bits, qber, np.random.default_rng(seed))


def run(tool, *arguments, code=0, cwd=None, installation=THIS):
    """Run a command as a user would, and check that it ends without a traceback."""
    command = installation.command(tool, *arguments)
    done = subprocess.run(command, capture_output=True, text=True, timeout=240, cwd=cwd)
    assert "Traceback" not in done.stderr
    assert done.returncode == code, done.stderr
    return done


class Site:
    """A real Alice and Bob, which a test may configure before starting them."""

    def __init__(self, folder, cleanup):
        self.folder, self.cleanup = folder, cleanup
        self.configs = write_site(folder)
        self.daemons = self.alice, self.bob = [DaemonProcess(path) for path in self.configs]
        for daemon in self.daemons:
            cleanup.callback(daemon.stop, kill=True)

    def amend_both(self, link=None, **sections):
        for path in self.configs:
            amend(path, link, **sections)

    def relay(self, **line):
        """Make Bob reach Alice through a relay, from his next start."""
        relay = self.cleanup.enter_context(Relay(alice_address(self.alice.path), **line))
        amend(self.bob.path, {"address": relay.address})
        return relay

    def start(self, connect=True):
        for daemon in self.daemons:
            daemon.start()
        for daemon in self.daemons:
            wait_until(daemon.link_states, "a daemon to start")
        if connect:
            self.bob.wait_connected()
        return self

    def drop(self, block_id, pair):
        for daemon, key in zip(self.daemons, pair, strict=True):
            drop_key(daemon.links[0].inbox, block_id, key)

    def reports(self, block_id):
        return [report_of(daemon, block_id) for daemon in self.daemons]

    def output(self, name):
        return [(daemon.links[0].outbox / name).read_bytes() for daemon in self.daemons]

    def check_carries_on(self):
        pair = keys(8000, 0.03, seed=99)
        self.drop("afterwards", pair)
        assert [report["status"] for report in self.reports("afterwards")] == ["reconciled"] * 2
        assert self.output("afterwards.key") == [pair[0].data] * 2


def report_of(daemon, block_id):
    path = daemon.links[0].outbox / f"{block_id}.json"
    wait_until(path.exists, f"{daemon.side}'s report on {block_id}")
    return json.loads(path.read_text())


def status_of(daemon):
    with daemon.client() as client:
        return client.status()[0]


@pytest.fixture
def site(tmp_path):
    with ExitStack() as cleanup:
        made = Site(tmp_path / "site", cleanup)
        yield made
    for daemon in made.daemons:
        if daemon.log_path.exists() and daemon.installation == THIS:
            assert "Traceback" not in daemon.log_path.read_text()
