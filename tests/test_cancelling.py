"""A cancel ends a block alike on both sides, wherever the block has got to."""

import pytest
from conftest import keys, status_of
from meddling import swallow_first_answer, tapped

from common.errors import InputError
from qkd_lab.harness.processes import wait_until
from qkd_lab.harness.site import use_wegman_carter
from qkd_lab.harness.wiretap import pass_on

SIDES = ["bob", pytest.param("alice", marks=pytest.mark.slow)]


def cancel(daemon):
    with daemon.client() as client:
        client.cancel("block")


def cancelled_leak(site):
    hers, his = site.reports("block")
    assert hers["reason"] == his["reason"] == "cancelled"
    assert hers["dropped_leaked_bits"] == his["dropped_leaked_bits"]
    return his["dropped_leaked_bits"]


@pytest.mark.parametrize("side", SIDES)
def test_a_block_under_way_is_cancelled_with_its_leak(site, side):
    seen = swallow_first_answer(tap := tapped(site), "disclosure", "folded", skip=1)
    site.start().drop("block", keys(60_000, 0.03))
    assert seen.wait(60)
    cancel(getattr(site, side))
    tap.to_bob = pass_on
    tap.cut()
    assert cancelled_leak(site) >= tap.leak("block") > 0
    site.check_carries_on()


@pytest.mark.slow
@pytest.mark.parametrize("side", SIDES)
def test_a_cancel_crosses_a_paused_link(site, side):
    use_wegman_carter(site.configs, pads=0)
    site.start().drop("block", keys(8000, 0.03))
    wait_until(lambda: all(status_of(each).queued_blocks for each in site.daemons), "intake")
    cancel(getattr(site, side))
    assert cancelled_leak(site) == 0


@pytest.mark.slow
def test_bob_cannot_cancel_what_alice_may_have_released(site):
    seen = swallow_first_answer(tap := tapped(site), "ending")
    site.start().drop("block", keys(8000, 0.03))
    assert seen.wait(60)
    with pytest.raises(InputError, match="too late"):
        cancel(site.bob)
    tap.to_bob = pass_on
    tap.cut()
    assert [report["status"] for report in site.reports("block")] == ["reconciled"] * 2
