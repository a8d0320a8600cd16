"""Local trouble pauses a block and never fails it: a disk, an outbox, a line, strangers."""

import queue
import socket
import time
from contextlib import nullcontext

import pytest
from conftest import keys, report_of, status_of
from meddling import swallow_first_answer, tapped

from common.config.schema import split_address
from common.service.pulse import Pulse
from common.service.transport import dial, open_stream
from qkd_bob.daemon.flight import Flight
from qkd_bob.daemon.pacing import Pacing
from qkd_lab.harness.processes import wait_until
from qkd_lab.harness.site import alice_address, amend
from qkd_lab.harness.wiretap import pass_on


def check_delivered(site, block_id, pair):
    reports = site.reports(block_id)
    assert [report["status"] for report in reports] == ["reconciled"] * 2
    assert site.output(f"{block_id}.key") == [pair[0].data] * 2
    return reports[1]


def test_failing_writes_and_reconnections_spend_no_tags(site):
    seen = swallow_first_answer(tap := tapped(site), "tags")
    site.start().drop("block", pair := keys(60_000, 0.03))
    assert seen.wait(60)
    with site.bob.failing_storage():
        tap.to_bob = pass_on
        for _ in range(10):
            tap.cut()
            time.sleep(0.2)
        wait_until(lambda: "Bob's storage" in status_of(site.alice).detail, "the pause")
    assert check_delivered(site, "block", pair)["leak"]["tags"] == 64


def test_an_outage_takes_nothing_of_a_frames_time(site):
    amend(site.bob.path, {"profile": "paper", "frame_seconds": 1.5})
    seen = swallow_first_answer(tap := tapped(site), "disclosure", skip=1)
    site.start().drop("block", pair := keys(200_000, 0.05))
    assert seen.wait(60)
    time.sleep(2)
    tap.to_bob = pass_on
    tap.cut()
    report = check_delivered(site, "block", pair)
    assert report["seconds"] > 2 and report["round_trips"] > 4


@pytest.mark.parametrize(
    ("hindered", "peer_is_old"),
    [
        ("alice", False),
        pytest.param("bob", False, marks=pytest.mark.slow),
        pytest.param("alice", True, marks=pytest.mark.slow),
        pytest.param("bob", True, marks=pytest.mark.slow),
    ],
)
@pytest.mark.parametrize("by", ["outbox", pytest.param("storage", marks=pytest.mark.slow)])
def test_a_twin_that_cannot_be_taken_in_is_not_late(site, request, hindered, peer_is_old, by):
    own, peer = site.daemons if hindered == "alice" else reversed(site.daemons)
    amend(peer.path, limits={"twin_timeout_seconds": 2})
    amend(own.path, limits={"outbox_blocks": 1 if by == "outbox" else 100})
    if peer_is_old:
        peer.installation = request.getfixturevalue("release")
    site.start().check_carries_on()
    if by == "outbox":
        wait_until(lambda: own.link_states() == ["paused"], "the outbox to be found full")
    with own.failing_storage() if by == "storage" else nullcontext():
        site.drop("block", pair := keys(8000, 0.03))
        time.sleep(4)
        assert not (peer.links[0].outbox / "block.json").exists()
    for path in own.links[0].outbox.glob("afterwards.*"):
        path.unlink()
    check_delivered(site, "block", pair)


def test_a_connection_lives_for_as_long_as_bytes_come():
    received = 0
    pulse = Pulse("Alice", lambda: received, now=0)
    for second in range(300):  # one long message
        received += 4000
        assert not pulse.check(second) and not pulse.is_dead(second)
    for second in range(300, 360):  # only pings are answered
        received += 17
        silence = pulse.check(second)
    assert silence and not pulse.is_dead(360)
    assert pulse.check(385) and pulse.is_dead(385)


@pytest.mark.parametrize(("bytes_a_second", "delay"), [(32e3, 0), (32e3, 0.6), (1e6, 0.6)])
def test_a_few_seconds_of_the_line_are_queued(bytes_a_second, delay):
    pacing = Pacing()
    pacing.note_reply(delay, 100, line_was_idle=True)
    for _ in range(1000):
        under_way = pacing.allowance
        pacing.note_reply(delay + under_way / bytes_a_second, under_way, line_was_idle=False)
    assert 1 < pacing.allowance / bytes_a_second < 4
    flight = Flight("block", bits=10**6, began=0, step=3)
    pacing.note_answer(flight, 5000)
    assert pacing.expected_bytes(flight) == 5000


@pytest.mark.slow
def test_standard_blocks_cross_a_slow_line_on_one_connection(site):
    relay = site.relay(bits_a_second=256e3)
    site.start()
    for number in range(12):
        site.drop(f"block-{number}", keys(1_360_000, 0.05, number))
    for number in range(12):
        assert report_of(site.bob, f"block-{number}")["status"] == "reconciled"
    assert relay.connections == 1


def test_idle_strangers_do_not_keep_bob_out(site):
    site.alice.start()
    wait_until(site.alice.link_states, "Alice")
    address, never = alice_address(site.alice.path), queue.SimpleQueue()
    sockets = [socket.create_connection(split_address(address), 30) for _ in range(200)]
    channel = site.cleanup.enter_context(dial(address, None))
    streams = [open_stream(channel, iter(never.get, None)) for _ in range(40)]
    for each in sockets:
        site.cleanup.enter_context(each)
        site.cleanup.callback(never.put, None)
    wait_until(streams[0].done, "the oldest stream to make way")
    site.bob.start()
    site.check_carries_on()
    while sockets[0].recv(1000):  # until Alice hangs up
        pass
    assert site.alice.log_path.read_text().count("unauthenticated connection") == 1


@pytest.mark.slow
def test_a_far_link_keeps_more_blocks_in_flight_than_alice_keeps_keys(site):
    site.relay(round_trip_seconds=0.3)
    amend(site.bob.path, {"profile": "fast"})
    pairs = {f"block-{number}": keys(1_360_000, 0.02, number) for number in range(80)}
    for block_id, pair in pairs.items():
        site.drop(block_id, pair)
    site.start()
    with site.bob.client() as client:

        def in_flight():
            return sum("reconciliation" in block.waits_for for block in client.waiting())

        wait_until(lambda: in_flight() > 60, "the window to open")
    for block_id, pair in pairs.items():
        check_delivered(site, block_id, pair)
