"""The systemd units, the compose file, and the recipes of docs/operations.md."""

import json
import re
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from conftest import ROOT, keys, run
from monitoring import COMPOSE, CONFIGS, needs, start

from qkd_lab.harness.processes import wait_until
from qkd_lab.harness.site import free_ports, use_wegman_carter

DROP_INS = re.findall(r"```ini\n(.*?)```", (ROOT / "docs/operations.md").read_text(), re.DOTALL)


@needs("systemd-analyze")
@pytest.mark.parametrize(
    ("side", "drop_in"), [("alice", ""), ("bob", ""), *(("bob", text) for text in DROP_INS)]
)
def test_the_systemd_units(tmp_path, side, drop_in):
    unit = tmp_path / f"qkd-{side}.service"
    (folder := tmp_path / f"{unit.name}.d").mkdir()
    shipped = (CONFIGS / "systemd" / unit.name).read_text()
    for path, text in ((unit, shipped), (folder / "override.conf", drop_in)):
        path.write_text(text.replace("/opt/qkd/bin", str(Path(sys.executable).parent)))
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


@pytest.mark.slow
def test_a_secret_is_changed_one_side_at_a_time_while_a_block_waits(site):
    use_wegman_carter(site.configs, pads=4)
    site.start().check_carries_on()
    run("qkd-bob", "generate-secret", new := site.folder / "new.secret")
    new.replace(site.bob.links[0].secret_file)  # Alice holds the old one until her restart
    site.bob.stop()
    site.bob.start()
    wait_until(site.bob.link_states, "Bob to start")
    wait_until(lambda: site.bob.metric("link_trouble", cause="authentication"), "the refusal")
    site.drop("between", pair := keys(8000, 0.03))
    site.alice.stop()
    site.alice.start()
    site.reports("between")
    assert site.output("between.key") == [pair[0].data] * 2
