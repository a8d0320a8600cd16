"""The benchmarks' own logic. Their figures are not tested."""

import json

import pytest
from conftest import run

from common.errors import QkdError
from qkd_lab.benchmarks.soak import Caps, require_flat, run_soak


def samples(**growing):
    steady = {
        "blocks": lambda n: n,
        "alice_mb": lambda _: 90,
        "bob_mb": lambda n: min(99 * n, 400),
    }
    columns = steady | {"state_mb": lambda n: 100 + 30 * (n == 18)} | growing
    return [{name: at(n) for name, at in columns.items()} for n in range(20)]


def test_a_soak_may_warm_up_and_have_a_spike():
    assert require_flat(samples()) is None


@pytest.mark.parametrize(
    ("growing", "verdict"),
    [
        ({"bob_mb": lambda n: 400 + 5 * n}, "bob_mb grew"),
        ({"state_mb": lambda n: 100 + 2 * n}, "state_mb grew"),
        ({"blocks": lambda n: min(n, 9)}, "no block ended"),
    ],
)
def test_a_soak_that_grows_or_stalls_fails(growing, verdict):
    with pytest.raises(QkdError, match=verdict):
        require_flat(samples(**growing))


@pytest.mark.parametrize(("caps", "what"), [(Caps(10, 1000), "memory"), (Caps(5000, 0), "disk")])
def test_a_soak_stops_at_its_cap(tmp_path, caps, what):
    with pytest.raises(QkdError, match=f"MB of {what}"):
        next(run_soak(tmp_path, 600, 1, 1, caps))


def test_a_comparison_needs_an_installation(tmp_path):
    refusal = run("qkd-lab", "bench", "--against", tmp_path, code=1).stderr
    assert "expected a virtual environment" in refusal


@pytest.mark.slow
def test_the_parts_with_a_target_run():
    parts = "--only", "slow", "--only", "far", "--only", "gathering"
    results = json.loads(run("qkd-lab", "bench", *parts, "--blocks", 2, "--json").stdout)
    assert results["slow"][0]["seconds"] > 2 * 1_360_000 * 0.28 / 256e3
    assert results["far"][0]["seconds"] > 10 * 0.6
    assert [row["results"] for row in results["gathering"]] == [2, 1]
