"""Metrics, alerts, the dashboard, and the files that deploy them."""

import itertools
import json
import math
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from urllib.parse import urlencode

import pytest
import yaml
from conftest import ROOT, keys

from common.keys.entropy import shannon_bits
from qkd_lab.harness.folders import drop_block
from qkd_lab.harness.processes import fetch, wait_until
from qkd_lab.harness.site import free_ports, use_wegman_carter
from qkd_lab.simulation.hardware import Hardware
from qkd_lab.simulation.source import simulate_blocks

CONFIGS = ROOT / "configs"
DASHBOARD = json.loads((CONFIGS / "grafana/dashboards/qkd.json").read_text())
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
OPERATIONS = ROOT / "docs/operations.md"


def needs(tool):
    return pytest.mark.skipif(not shutil.which(tool), reason=f"{tool} is not installed")


def start(cleanup, command, **options):
    process = cleanup.enter_context(subprocess.Popen(command, **options))
    cleanup.callback(process.terminate)
    return process


def start_prometheus(cleanup, folder, targets):
    """Run the shipped scrape config against these addresses, and give a function to query it."""
    text = (CONFIGS / "prometheus/prometheus.yml").read_text().replace("15s", "500ms")
    for default, target in zip(("127.0.0.1:9471", "127.0.0.1:9472"), targets, strict=True):
        text = text.replace(default, target)
    (folder / "prometheus.yml").write_text(text)
    shutil.copy(CONFIGS / "prometheus/alerts.yml", folder)
    address = f"127.0.0.1:{free_ports(1)[0]}"
    options = [
        f"--web.listen-address={address}",
        "--storage.tsdb.path=tsdb",
        "--config.file=prometheus.yml",
    ]
    start(cleanup, ["prometheus", *options], cwd=folder, stderr=subprocess.DEVNULL)

    def query(expression):
        with suppress(OSError):
            reply = json.loads(
                fetch(f"http://{address}/api/v1/query?{urlencode({'query': expression})}")
            )
            return [float(series["value"][1]) for series in reply["data"]["result"]]
        return []

    return query


@needs("prometheus")
def test_the_dashboard_has_data_and_the_counters_agree_with_the_reports(site):
    use_wegman_carter(site.configs, pads=10)
    site.start()
    query = start_prometheus(
        site.cleanup, site.folder, [d.config.metrics.listen for d in site.daemons]
    )
    wait_until(lambda: query("sum(up)") == [2], "the first scrape")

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
        "qkd_bob_block_round_trips_sum": total("round_trips"),
        'qkd_bob_block_failures_total{reason="unequal_lengths"}': 1,
        "qkd_alice_leaked_bits_total": total("leaked_bits", "dropped_leaked_bits", of=hers),
        "qkd_alice_key_pool_bytes": 8 * 32,
    }
    wait_until(
        lambda: query("sum(qkd_bob_blocks_total) + sum(qkd_alice_blocks_total)") == [6], "a scrape"
    )
    assert {name: query(f"sum({name})")[0] for name in expected} == pytest.approx(expected)
    assert expected["qkd_bob_estimated_secret_bits_total"] > 900_000

    for target in itertools.chain.from_iterable(panel["targets"] for panel in DASHBOARD["panels"]):
        values = query(target["expr"].replace("$link", ".*").replace("$__rate_interval", "5m"))
        assert values and all(map(math.isfinite, values)), target["expr"]

    exposition = "".join(fetch(daemon.metrics_url) for daemon in site.daemons)
    exported = set(re.findall(r"# TYPE (qkd_\w+)", exposition))
    assert set(re.findall(r"qkd_\w+", (CONFIGS / "prometheus/alerts.yml").read_text())) <= exported
    for name in exported:
        assert f"`{name.split('_', 2)[2]}`" in OPERATIONS.read_text()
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
    for alert in re.findall(r"alert: (\w+)", (folder / "alerts.yml").read_text()):
        assert f"alertname: {alert}" in (folder / "alerts_test.yml").read_text()
        assert f"`{alert}`" in OPERATIONS.read_text()


def test_the_dashboard_is_provisioned_with_its_data_source():
    provisioning = CONFIGS / "grafana/provisioning"
    (source,) = yaml.safe_load((provisioning / "datasources/prometheus.yaml").read_text())[
        "datasources"
    ]
    (provider,) = yaml.safe_load((provisioning / "dashboards/qkd.yaml").read_text())["providers"]
    assert {panel["datasource"]["uid"] for panel in DASHBOARD["panels"]} == {source["uid"]}
    mount = f"./configs/grafana/dashboards:{provider['options']['path']}:ro"
    assert mount in COMPOSE["services"]["grafana"]["volumes"]


@needs("systemd-analyze")
@pytest.mark.parametrize("side", ["alice", "bob"])
def test_the_systemd_units(tmp_path, side):
    unit = tmp_path / f"qkd-{side}.service"
    text = (CONFIGS / "systemd" / unit.name).read_text()
    unit.write_text(text.replace("/opt/qkd/bin", str(Path(sys.executable).parent)))
    checked = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert checked.returncode == 0 and unit.name not in checked.stderr, checked.stderr


@needs("docker-compose")
def test_the_compose_file_is_valid_and_publishes_only_on_loopback():
    subprocess.run(["docker-compose", "config", "--quiet"], cwd=ROOT, check=True)
    ports = [port for service in COMPOSE["services"].values() for port in service.get("ports", [])]
    assert len(ports) == 2 and all(port.startswith("127.0.0.1:") for port in ports)


def test_our_compose_services_run_as_plain_processes(tmp_path):
    ports = dict(zip(("50051", "9471", "9472"), free_ports(3), strict=True))

    def local(text, service):
        """Move a container's paths here, provided that the service mounts them."""
        for volume in COMPOSE["services"][service]["volumes"]:
            source, target = volume.split(":")[:2]
            (folder := tmp_path / Path(source).name).mkdir(exist_ok=True)
            text = text.replace(target, str(folder))
        assert not re.search(r"(^|\s)/(data|etc)/", text)
        return re.sub(r"(0\.0\.0\.0|alice):(\d+)", lambda at: f"127.0.0.1:{ports[at[2]]}", text)

    def command(service, words=None):
        tool, *arguments = words or COMPOSE["services"][service]["command"]
        return [Path(sys.executable).with_name(tool), *(local(word, service) for word in arguments)]

    for _ in range(2):  # the second start keeps the secret
        subprocess.run(command("secret"), check=True)
    with ExitStack() as cleanup:
        for side in ("alice", "bob"):
            config = local((CONFIGS / f"compose/{side}.yaml").read_text(), side)
            (tmp_path / f"compose/{side}.yaml").write_text(config)
            start(cleanup, command(side))
            probe = command(side, COMPOSE["services"][side]["healthcheck"]["test"][1:])
            wait_until(
                lambda probe=probe: subprocess.run(probe).returncode == 0, f"{side}'s health"
            )
        start(cleanup, command("source"))
        checked = subprocess.check_output([*command("consumer"), "--blocks", "3"], timeout=90)
    assert [json.loads(line)["status"] for line in checked.splitlines()] == ["reconciled"] * 3
    scraped = (CONFIGS / "prometheus/compose.yml").read_text()
    assert "alice:9471" in scraped and "bob:9472" in scraped
