"""Breaks a real pair for each alert, and sees it fire and clear under a real Prometheus.

The pairs run side by side. With the shipped durations that takes about 20 minutes;
`-k hurried` divides them by 20.
"""

import itertools
import os
import re
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import pytest
from conftest import Site, keys
from monitoring import RULES, Prometheus, needs, use_tls

from common.store.files import deliver
from qkd_bob.engine.link_engine import PROFILE_NAMES
from qkd_lab.harness.authority import Authority
from qkd_lab.harness.folders import drop_key
from qkd_lab.harness.site import amend, use_wegman_carter

PATIENCE_SECONDS = 25 * 60
BLOCK_SECONDS = 40


class Pair(Site):
    """A site with a producer and a consumer, whose habits a fault may change."""

    bits, qber, bobs_extra_bits = 217_600, 0.02, 0
    feeds_bob = collects = True

    def step(self, number):
        hers, his = keys(self.bits, self.qber, seed=number)
        if self.bobs_extra_bits:
            _, his = keys(self.bits + self.bobs_extra_bits, self.qber, seed=number)
        drop_key(self.alice.links[0].inbox, str(number), hers)
        if self.feeds_bob:
            drop_key(self.bob.links[0].inbox, str(number), his)
        if self.collects:
            for daemon in self.daemons:
                for report in daemon.links[0].outbox.glob("[!.]*.json"):
                    report.with_suffix(".key").unlink(missing_ok=True)
                    report.unlink()


def restart(daemon):
    daemon.stop()
    daemon.start()


def habits(**changed):
    @contextmanager
    def fault(pair):
        vars(pair).update(changed)
        yield
        vars(pair).update({name: getattr(Pair, name) for name in changed})

    return fault


@contextmanager
def bob_killed(pair):
    pair.bob.stop(kill=True)
    yield
    pair.bob.start()


@contextmanager
def alice_killed(pair):
    pair.alice.stop(kill=True)
    yield
    pair.alice.start()


@contextmanager
def outbox_full(pair):
    amend(pair.alice.path, limits={"outbox_blocks": 2})
    restart(pair.alice)
    with habits(collects=False)(pair):
        yield
    amend(pair.alice.path, limits={})
    restart(pair.alice)


@contextmanager
def not_key(pair):
    deliver(pair.alice.links[0].inbox / "numbers.bin", b"1.000000e+00\n0.000000e+00\n" * 1000)
    yield


@contextmanager
def short_lived_certificates(pair):
    def issue(days):
        authority = Authority()
        for daemon in pair.daemons:
            use_tls(daemon, authority, days=(-1, days))
            restart(daemon)

    issue(20)
    yield
    issue(365)


@contextmanager
def wrong_secret(pair):
    right = pair.bob.links[0].secret_file
    deliver(wrong := pair.folder / "wrong.secret", os.urandom(32).hex().encode())
    amend(pair.bob.path, {"secret_file": str(wrong)})
    restart(pair.bob)
    yield
    amend(pair.bob.path, {"secret_file": str(right)})
    restart(pair.bob)


@contextmanager
def few_pads(pair):
    for daemon in pair.daemons:
        daemon.stop()
    use_wegman_carter(pair.configs, pads=500)
    pair.start()
    yield
    more = os.urandom(32 * 2000)
    for daemon in pair.daemons:
        deliver(daemon.links[0].key_pool / "second", more)


# Each case's name is also its link's. A case in which every frame is dropped runs in each profile.
CASES = {
    "bob-killed": ("QkdDaemonDown", bob_killed),
    "alice-killed": ("QkdLinkDown", alice_killed),
    "outbox-full": ("QkdLinkPaused", outbox_full),
    "no-twins": ("QkdLinkStalled", habits(feeds_bob=False)),
    "noisy": ("QkdQberHigh", habits(qber=0.09, bits=435_200)),
    "tiny-blocks": ("QkdLeakHigh", habits(bits=400)),
    "unequal-lengths": ("QkdFramesDropped", habits(bobs_extra_bits=8)),
    "not-key": ("QkdInputsRejected", not_key),
    "short-lived": ("QkdCertificateExpiring", short_lived_certificates),
    "wrong-secret": ("QkdAuthenticationFailures", wrong_secret),
    "few-pads": ("QkdKeyPoolLow", few_pads),
    "disk-full": ("QkdStorageFailing", lambda pair: pair.bob.failing_storage()),
} | {profile: ("QkdQberHigh", habits(qber=0.3)) for profile in PROFILE_NAMES}


def break_and_mend(prometheus, pair, alert, fault, speed):
    instances = "|".join(daemon.config.metrics.listen for daemon in pair.daemons)
    numbers = itertools.count()

    def alerts():
        series = prometheus.query(f'ALERTS{{instance=~"{instances}"}}')
        return {(one["metric"]["alertname"], one["metric"]["alertstate"]) for one in series}

    def run_until(condition):
        deadline = time.monotonic() + PATIENCE_SECONDS / speed + 30
        while not condition():
            assert time.monotonic() < deadline, alerts()
            pair.step(next(numbers))
            time.sleep(BLOCK_SECONDS / speed)

    assert (alert, "firing") not in alerts()
    with fault(pair):
        run_until(lambda: (alert, "firing") in alerts())
    run_until(lambda: not alerts())  # so a healthy link raises no other alert either
    for daemon in pair.daemons:
        daemon.stop()


@pytest.fixture(scope="module", params=[20, 1], ids=["hurried", "shipped"])
def outcomes(request, tmp_path_factory):
    folder, speed = tmp_path_factory.mktemp("alerts"), request.param
    tests = [item for item in request.session.items if "outcomes" in item.fixturenames]
    chosen = {test.callspec.params["case"] for test in tests}
    with ExitStack() as cleanup, ThreadPoolExecutor(len(CASES)) as threads:
        pairs = {name: Pair(folder / name, cleanup) for name in chosen}
        for name, pair in pairs.items():
            pair.amend_both({"name": name})
            if name in PROFILE_NAMES:
                amend(pair.bob.path, {"profile": name})
            pair.start()
        daemons = [daemon for pair in pairs.values() for daemon in pair.daemons]
        prometheus = Prometheus(cleanup, folder, daemons, speed)
        yield {
            name: threads.submit(break_and_mend, prometheus, pair, *CASES[name], speed)
            for name, pair in pairs.items()
        }


@pytest.mark.slow
@needs("prometheus")
@pytest.mark.parametrize("case", CASES)
def test_an_alert_fires_and_clears(outcomes, case):
    outcomes[case].result()


def test_every_alert_has_a_case():
    assert set(re.findall(r"alert: (\w+)", RULES)) == {alert for alert, _ in CASES.values()}
