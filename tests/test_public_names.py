"""A program written against the last release keeps working. Its names are read from it."""

import json
import subprocess
from pathlib import Path

import pytest
from conftest import report_of, run
from old_release import OLD_PROFILES
from prometheus_client.parser import text_string_to_metric_families

from qkd_lab.harness.folders import drop_block
from qkd_lab.harness.installation import THIS
from qkd_lab.harness.processes import fetch
from qkd_lab.harness.site import use_wegman_carter
from qkd_lab.simulation.hardware import Hardware
from qkd_lab.simulation.source import simulate_blocks


def broken(old, new):
    """Say how the facts of a newer installation fall short of an older one's."""
    problems = []
    for name, facts in old.items():
        lost = set(facts) - set(new.get(name, ())) - {"required"}
        problems += [f"{name}: no longer {fact}" for fact in lost]
    for name, facts in new.items():
        owner = name[: max(map(name.rfind, (" -", " argument", ".", "(")))]
        if "required" in facts and "required" not in old.get(name, ()) and owner in old:
            problems.append(f"{name}: now required")
    return sorted(problems)


def declared_names(installation):
    script = Path(__file__).with_name("public_names.py")
    return json.loads(subprocess.check_output([*installation.python, script]))


def json_names(path, value):
    """Give each field with its kind. Any number may be 0, and null says nothing of the kind."""
    kind = {int: "number", float: "number", type(None): None}.get(type(value), type(value).__name__)
    names = {path: ["exists", *filter(None, [kind])]}
    if isinstance(value, list) and value:
        names |= json_names(f"{path}[0]", value[0])
    for key, inner in value.items() if isinstance(value, dict) else ():
        names |= json_names(f"{path}.{key}", inner)
    return names


def metric_names(daemon):
    names = {}
    for family in text_string_to_metric_families(fetch(daemon.metrics_url)):
        for sample in family.samples:
            facts = names.setdefault(sample.name, {family.type, f"by {sorted(sample.labels)}"})
            bounded = sample.labels.keys() - {"le", "version", "kernel"}
            facts.update(f"{label}={sample.labels[label]}" for label in bounded)
    return names


def served_names(site, installation, block_id, seed):
    for daemon in site.daemons:
        daemon.installation = installation
    site.start()
    block = next(simulate_blocks(Hardware(), [0.02] * 8, seed))
    drop_block(site.alice.links[0].inbox, site.bob.links[0].inbox, block_id, block)
    names = {}
    for daemon in site.daemons:
        names |= json_names(f"{daemon.side}'s report", report_of(daemon, block_id))
        names |= metric_names(daemon)
    status = run(
        "qkd-bob", "status", "--json", "--config", site.bob.path, installation=installation
    )
    for daemon in reversed(site.daemons):
        daemon.stop()
    return names | json_names("status", json.loads(status.stdout))


def test_commands_flags_config_keys_rpcs_and_the_client_remain(release):
    old = declared_names(release)
    assert {"qkd-bob submit --link", "config bob.links.tls.ca", "common.client.Result.key"} < {*old}
    assert set(OLD_PROFILES) == set(old["qkd-lab reconcile --profile"]) - {
        "exists",
        "takes a value",
    }
    assert broken(old, declared_names(THIS)) == []


def test_report_fields_status_fields_and_metrics_remain(site, release):
    use_wegman_carter(site.configs, pads=2)
    old = served_names(site, release, "old", seed=1)
    assert {"bob's report.leak.tags", "qkd_alice_key_pool_bytes"} < {*old}
    assert broken(old, served_names(site, THIS, "new", seed=2)) == []


@pytest.mark.slow
def test_the_summary_of_reconcile_keeps_its_fields(tmp_path, release):
    block = next(simulate_blocks(Hardware(), [0.02] * 2, 1))
    files = tmp_path / "alice.bin", tmp_path / "bob.bin"
    for path, key in zip(files, (block.alice, block.bob), strict=True):
        path.write_bytes(key.data)
    old, new = (
        run("qkd-lab", "reconcile", *files, "--out", tmp_path / out, "--json", installation=each)
        for out, each in (("old", release), ("new", THIS))
    )
    assert broken(*(json_names("summary", json.loads(done.stdout)) for done in (old, new))) == []


@pytest.mark.parametrize(
    ("new", "problem"),
    [
        ({"run": ["exists"]}, "run --as: no longer exists"),
        ({"run": ["exists"], "run --as": ["exists"]}, "run --as: no longer hex"),
        ({"run": ["exists"], "run --to": ["exists", "required"]}, "run --to: now required"),
    ],
)
def test_the_comparison_notices_a_break(new, problem):
    assert problem in broken({"run": ["exists"], "run --as": ["exists", "hex"]}, new)
