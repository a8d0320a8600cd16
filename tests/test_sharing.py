"""How Bob's links share the decoder threads and the blocks in flight."""

import threading

from qkd_bob.daemon import window_scheduler
from qkd_bob.daemon.decoder_pool import DecoderPool
from qkd_bob.daemon.window_scheduler import WindowScheduler


def test_a_busy_link_cannot_crowd_out_another():
    pool, gate, done, order = DecoderPool(1), threading.Event(), threading.Event(), []
    pool.submit("noisy", lambda: (gate.wait(), sum(range(200_000))))
    for _ in range(5):
        pool.submit("noisy", lambda: order.append("noisy"))
    pool.submit("quiet", lambda: order.append("quiet"))
    pool.submit("noisy", done.set)
    gate.set()
    assert done.wait(30)
    assert order[0] == "quiet"


def test_links_with_a_backlog_take_turns():
    scheduler, woken = WindowScheduler(20, links=16), []

    def room(link, waiting=50, busy=0):
        return scheduler.room(link, waiting, busy, lambda: woken.append(link))

    assert [room(link) for link in "abcd"] == [10, 10, 0, 0]
    assert room("light", waiting=1) == 1
    scheduler.began("a", 10)
    assert room("a", busy=3) == 0
    assert (room("a"), woken[-1], room("c")) == (0, "c", 10)
    scheduler.leave("b")
    assert (woken[-1], room("d"), room("a")) == ("d", 10, 0)


def test_nobody_waits_long_for_stuck_links(monkeypatch):
    monkeypatch.setattr(window_scheduler, "_SLOW_SECONDS", 0)
    scheduler = WindowScheduler(20, links=4)
    assert [scheduler.room(link, 50, 0, lambda: None) for link in "abcd"] == [10, 10, 10, 1]


def test_a_lone_link_keeps_the_whole_window():
    scheduler = WindowScheduler(20, links=1)
    assert scheduler.room("a", 50, 0, lambda: None) == 20
    scheduler.began("a", 20)
    assert scheduler.room("a", 30, 15, lambda: None) == 5
