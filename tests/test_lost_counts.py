"""No forgery, restart or lost state lets a leak go uncounted."""

import os
import shutil
import threading

import pytest
from conftest import keys, report_of, status_of
from meddling import connect_as_bob, forge_replies, swallow_first_answer, tapped

from common.pb import link_v1_pb2 as pb
from common.protocol.failures import LinkError
from qkd_bob.daemon.marks import Marks
from qkd_lab.harness.folders import drop_key
from qkd_lab.harness.processes import wait_until
from qkd_lab.harness.site import amend, use_wegman_carter
from qkd_lab.harness.wiretap import pass_on

BITS = 60_000


def test_marks_admit_only_what_was_said_before():
    first = Marks()
    assert first.accept(0, b"ab", b"c") and first.accept(1, b"d", b"e")
    marks = Marks(first.data)
    assert not marks.accept(0, b"a", b"bc")
    assert not marks.accept_history(pb.History(requests=[b"ab"], answers=[b"c"]))
    assert not marks.accept_history(pb.History(requests=[b"ab", b"d"], answers=[b"c", b"x"]))
    longer = pb.History(requests=[b"ab", b"d", b"f"], answers=[b"c", b"e", b"g"])
    assert marks.accept_history(longer) and len(marks) == 3


@pytest.mark.parametrize("then", ["reconnection", "restart"])
def test_a_false_answer_that_bob_acted_on_fails_the_block(site, then):
    use_wegman_carter(site.configs, pads=2)
    amend(site.bob.path, {"profile": "paper"})
    tap, forged, acted = tapped(site), threading.Event(), threading.Event()

    def falsify_one_then_stall(reply):
        for entry in reply.answers:
            answer = pb.Answer.FromString(entry.message)
            if forged.is_set():
                acted.set()
                answer = pb.Answer(wait=pb.Wait())
            else:
                answer.disclosure.parities[0] = os.urandom(len(answer.disclosure.parities[0]))
                forged.set()
            entry.message = answer.SerializeToString()

    forge_replies(site, tap, falsify_one_then_stall)
    site.start().drop("block", keys(BITS, 0.03))
    assert acted.wait(60)
    if then == "restart":
        site.bob.stop(kill=True)
        tap.to_alice = tap.to_bob = pass_on
        site.bob.start()
    else:
        tap.to_bob = lambda *_: []
        tap.cut()
        tap.to_alice = tap.to_bob = pass_on
    for report in site.reports("block"):
        assert (report["reason"], report["key_file"]) == ("unauthentic", None)
        assert report["dropped_leaked_bits"] >= BITS
        assert report["round_trips"] >= 2


@pytest.mark.parametrize(
    ("bob_restarts", "given_again"),
    [
        pytest.param(False, False, marks=pytest.mark.slow),
        pytest.param(False, True, marks=pytest.mark.slow),
        pytest.param(True, False, marks=pytest.mark.slow),
        (True, True),
    ],
)
def test_every_bit_counts_once_alice_has_lost_her_state(site, bob_restarts, given_again):
    site.amend_both(limits={"twin_timeout_seconds": 2})
    amend(site.bob.path, {"profile": "paper"})
    seen = swallow_first_answer(tap := tapped(site), "disclosure", "tags", skip=1)
    site.start().drop("block", pair := keys(BITS, 0.03))
    assert seen.wait(60)
    for daemon in site.daemons[: 1 + bob_restarts]:
        daemon.stop(kill=True)
    shutil.rmtree(site.alice.config.state_dir)
    if given_again:
        drop_key(site.alice.links[0].inbox, "block", pair[0])
    tap.to_bob = pass_on
    for daemon in site.daemons[: 1 + bob_restarts]:
        daemon.start()
    for daemon in site.daemons[not given_again :]:
        report = report_of(daemon, "block")
        assert (report["status"], report["dropped_leaked_bits"]) == ("failed", BITS)


def test_a_malformed_entry_does_not_give_back_the_pad_of_a_wrong_tag(site, catalog):
    use_wegman_carter(site.configs, pads=2)
    site.alice.start()
    site.drop("block", keys(8000, 0.02))
    wait_until(lambda: site.alice.link_states() and status_of(site.alice).queued_blocks, "intake")
    wait_until(lambda: status_of(site.alice).pool_bytes == 64, "the pads")
    shape = pb.Shape(block_bits=8000, frame_bits=8000)
    outcome = pb.Outcome(shape=shape, dropped_frames=[0], leak={}, dropped_leak={})
    guess = pb.Request(shape=shape, finish=pb.Finish(outcome=outcome, pad="first:0", tag=bytes(8)))
    messages = guess.SerializeToString(), b"\xff"
    bob = connect_as_bob(site, catalog)
    bob.send(pb.Call(requests=[pb.Entry(block_id="block", message=each) for each in messages]))
    with pytest.raises(LinkError, match="malformed"):
        bob.receive()
    assert status_of(site.alice).pool_bytes == 32
    assert report_of(site.alice, "block")["reason"] == "unauthentic"
