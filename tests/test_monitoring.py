"""Metrics, the alert rules and the dashboard."""

import json
import math
import re
import subprocess

import pytest
import yaml
from conftest import ROOT, keys
from monitoring import COMPOSE, CONFIGS, RULES, Prometheus, needs, seconds, use_tls

from common.keys.entropy import shannon_bits
from common.protocol.troubles import Cause
from qkd_lab.harness.authority import Authority
from qkd_lab.harness.folders import drop_block
from qkd_lab.harness.processes import fetch, wait_until
from qkd_lab.harness.site import amend, use_wegman_carter
from qkd_lab.simulation.hardware import Hardware
from qkd_lab.simulation.source import simulate_blocks

DASHBOARD = json.loads((CONFIGS / "grafana/dashboards/qkd.json").read_text())
PANELS = DASHBOARD["panels"]
TILES = {panel["title"]: panel for panel in PANELS if panel["type"] == "stat"}
PROVISIONING = CONFIGS / "grafana/provisioning"
(SOURCE,) = yaml.safe_load((PROVISIONING / "datasources/prometheus.yaml").read_text())[
    "datasources"
]


def as_grafana_asks(target):
    """Grafana takes max(step + scrape, 4 × scrape), with the data source's word for the scrape.

    The step is never under the scrape, so this is the shortest window, and the hardest case.
    """
    window = 4 * seconds(SOURCE["jsonData"]["timeInterval"])
    return target["expr"].replace("$link", ".*").replace("$__rate_interval", f"{window}s")


def colours(prometheus, title):
    """Give the colour of each value of a tile. With no value, Grafana takes the first step's."""
    base, *steps = TILES[title]["fieldConfig"]["defaults"]["thresholds"]["steps"]
    values = prometheus.values(as_grafana_asks(TILES[title]["targets"][0])) or [math.nan]
    return {
        [base, *(step for step in steps if value >= step["value"])][-1]["color"] for value in values
    }


def cause_shown(prometheus):
    series = prometheus.query(as_grafana_asks(TILES["What stops the key"]["targets"][0]))
    return [one["metric"]["cause"] for one in series]


@needs("prometheus")
def test_the_dashboard_has_data_and_the_counters_agree_with_the_reports(site):
    use_wegman_carter(site.configs, pads=10)
    amend(site.bob.path, {"profile": "distant"})  # its frames make the expected drop exact
    authority = Authority()
    for daemon in site.daemons:
        use_tls(daemon, authority)
    site.start()
    query = Prometheus(site.cleanup, site.folder, site.daemons).values

    qbers = [0.02] * 50 + [0.02] * 10 + [0.4] * 2 + [0.02] * 38
    inboxes = [daemon.links[0].inbox for daemon in site.daemons]
    for name, block in zip("ab", simulate_blocks(Hardware(), qbers, 1), strict=True):
        drop_block(*inboxes, name, block)
        site.reports(name)
    site.drop("c", (keys(800, 0)[0], keys(808, 0)[0]))
    hers, reports = zip(*map(site.reports, "abc"), strict=True)
    assert [report["status"] for report in reports] == ["reconciled", "partial", "failed"]

    def total(*names, of=reports):
        return sum(report.get(name, 0) for report in of for name in names)

    expected = {
        "qkd_bob_sifted_bits_total": total("sifted_bits"),
        "qkd_bob_reconciled_bits_total": total("reconciled_bits"),
        "qkd_bob_dropped_bits_total": 54_400 + 808,
        "qkd_bob_leaked_bits_total": total("leaked_bits"),
        "qkd_bob_dropped_leaked_bits_total": total("dropped_leaked_bits"),
        "qkd_bob_corrected_errors_total": total("corrected_errors"),
        "qkd_bob_shannon_bits_total": sum(
            shannon_bits(r["reconciled_bits"], r["corrected_errors"]) for r in reports
        ),
        "qkd_bob_estimated_secret_bits_total": sum(
            r["secret_key_estimate"]["secret_bits"] for r in reports[:2]
        ),
        "qkd_bob_frames_total": total("frames"),
        'qkd_bob_frames_total{outcome="hopeless"}': 1,
        "qkd_bob_bursts_total": 1,
        "qkd_bob_frame_iterations_sum": total("iterations"),
        "qkd_bob_block_round_trips_sum": total("round_trips", of=reports[:2]),
        'qkd_bob_block_failures_total{reason="unequal_lengths"}': 1,
        "qkd_alice_leaked_bits_total": total("leaked_bits", "dropped_leaked_bits", of=hers),
        "qkd_alice_key_pool_bytes": 8 * 32,
    }
    wait_until(
        lambda: query("sum(qkd_bob_blocks_total) + sum(qkd_alice_blocks_total)") == [6], "a scrape"
    )
    assert {name: query(f"sum({name})")[0] for name in expected} == pytest.approx(expected)
    assert expected["qkd_bob_estimated_secret_bits_total"] > 900_000

    for panel in PANELS:
        for target in panel["targets"]:
            values = query(as_grafana_asks(target))
            assert all(map(math.isfinite, values)), target["expr"]
            assert values or panel["title"] == "What stopped the key", target["expr"]

    exposition = "".join(fetch(daemon.metrics_url) for daemon in site.daemons)
    exported = set(re.findall(r"# TYPE (qkd_\w+)", exposition))
    assert set(re.findall(r"qkd_\w+", RULES)) <= exported
    for name in exported:
        assert f"`{name.split('_', 2)[2]}`" in (ROOT / "docs/monitoring.md").read_text()
    for daemon in site.daemons:
        command = ["promtool", "check", "metrics"]
        lint = subprocess.run(
            command, input=fetch(daemon.metrics_url), capture_output=True, text=True
        )
        # Prometheus would rather have bytes, but QKD counts bits.
        assert all('instead of "bits"' in line for line in lint.stderr.splitlines())


@needs("promtool")
def test_the_alert_rules():
    folder = CONFIGS / "prometheus"
    subprocess.run(
        ["promtool", "check", "config", "prometheus.yml", "compose.yml"], cwd=folder, check=True
    )
    subprocess.run(["promtool", "test", "rules", "alerts_test.yml"], cwd=folder, check=True)
    for alert in re.findall(r"alert: (\w+)", RULES):
        assert f"alertname: {alert}" in (folder / "alerts_test.yml").read_text()
        for page in ("monitoring", "troubleshooting"):
            assert f"`{alert}`" in (ROOT / f"docs/{page}.md").read_text()


def test_the_dashboard_is_provisioned_with_its_data_source():
    (provider,) = yaml.safe_load((PROVISIONING / "dashboards/qkd.yaml").read_text())["providers"]
    assert {panel["datasource"]["uid"] for panel in PANELS} == {SOURCE["uid"]}
    mount = f"./configs/grafana/dashboards:{provider['options']['path']}:ro"
    assert mount in COMPOSE["services"]["grafana"]["volumes"]


def test_every_cause_has_a_cure_in_the_manual():
    page = (ROOT / "docs/troubleshooting.md").read_text()
    assert not [cause for cause in Cause if f"`{cause}`" not in page]


def test_grafana_knows_how_often_prometheus_scrapes():
    for name in ("prometheus.yml", "compose.yml"):
        config = yaml.safe_load((CONFIGS / "prometheus" / name).read_text())
        assert config["global"]["scrape_interval"] == SOURCE["jsonData"]["timeInterval"]


@needs("prometheus")
def test_the_tiles_show_a_pause_hopeless_key_and_a_dead_bob(site):
    amend(site.alice.path, limits={"outbox_blocks": 2})
    site.start()
    prometheus = Prometheus(site.cleanup, site.folder, site.daemons, speed=10)
    assert all(target["instant"] for tile in TILES.values() for target in tile["targets"])

    def wait_for(colour, *titles):
        for title in titles:
            wait_until(lambda title=title: colour in colours(prometheus, title), title, 20)

    site.drop("good", keys(200_000, 0.02))
    wait_for("green", *TILES)
    assert cause_shown(prometheus) == ["nothing"]

    site.drop("noise", keys(600_000, 0.5))
    wait_for("red", "QBER", "Key dropped")

    site.drop("held", keys(8000, 0.02, seed=1))
    wait_for("orange", "Link")
    wait_for("red", "What stops the key", "Key delivered")
    assert cause_shown(prometheus) == ["alice_outbox"]

    site.bob.stop(kill=True)
    wait_for("red", *TILES)
