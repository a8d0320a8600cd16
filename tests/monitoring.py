"""A real Prometheus on the shipped configuration, and what else the operators' tests share."""

import json
import re
import shutil
import subprocess
from contextlib import suppress
from urllib.parse import urlencode

import pytest
import yaml
from conftest import ROOT

from qkd_lab.harness.processes import fetch, wait_until
from qkd_lab.harness.site import amend, free_ports

CONFIGS = ROOT / "configs"
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
RULES = (CONFIGS / "prometheus/alerts.yml").read_text()


def needs(tool):
    return pytest.mark.skipif(not shutil.which(tool), reason=f"{tool} is not installed")


def start(cleanup, command, **options):
    process = cleanup.enter_context(subprocess.Popen(command, **options))
    cleanup.callback(process.terminate)
    return process


def seconds(duration):
    return int(duration[:-1]) * {"s": 1, "m": 60}[duration[-1]]


def use_tls(daemon, authority, host="127.0.0.1", **options):
    """Give a daemon new TLS files, from its next start."""
    files = authority.equip(daemon.path.parent / daemon.side / "tls", daemon.side, host, **options)
    amend(daemon.path, {"tls": {key: str(path) for key, path in files.items()}})
    return files


class Prometheus:
    """Scrapes these daemons. Every duration in its configuration is divided by `speed`."""

    def __init__(self, cleanup, folder, daemons, speed=1):
        def faster(text):
            return re.sub(
                r"\b\d+[sm]\b", lambda at: f"{max(500, seconds(at[0]) * 1000 // speed)}ms", text
            )

        config = yaml.safe_load(faster((CONFIGS / "prometheus/prometheus.yml").read_text()))
        for job in config["scrape_configs"]:
            ours = [daemon for daemon in daemons if job["job_name"] == f"qkd-{daemon.side}"]
            job["static_configs"] = [{"targets": [daemon.config.metrics.listen for daemon in ours]}]
        (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
        (folder / "alerts.yml").write_text(faster(RULES))
        self._address = f"127.0.0.1:{free_ports(1)[0]}"
        options = [
            f"--web.listen-address={self._address}",
            "--storage.tsdb.path=tsdb",
            "--config.file=prometheus.yml",
        ]
        start(cleanup, ["prometheus", *options], cwd=folder, stderr=subprocess.DEVNULL)

        def has_scraped_all():
            with suppress(OSError):  # it may not listen yet
                return self.values("sum(up)") == [len(daemons)]

        wait_until(has_scraped_all, "the first scrape")

    def query(self, expression):
        reply = fetch(f"http://{self._address}/api/v1/query?{urlencode({'query': expression})}")
        return json.loads(reply)["data"]["result"]

    def values(self, expression):
        return [float(series["value"][1]) for series in self.query(expression)]
