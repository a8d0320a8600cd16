"""Neither key nor pads are used twice."""

import json
import random
import sqlite3
import threading

import pytest
from conftest import keys
from lone_store import LEAK, LoneStore

from common.errors import InputError, QkdError
from common.keys.bits import Bits
from common.protocol.failures import BlockFailedError
from common.store.database import Database
from common.store.files import deliver
from common.store.pads import PadPool
from qkd_lab.harness.processes import wait_until

KEY = keys(256, 0)[0]
PADS, OTHERS = (random.Random(seed).randbytes(3200) for seed in (1, 2))


@pytest.fixture
def side(tmp_path):
    return LoneStore(tmp_path).start()


@pytest.mark.parametrize("outcome", [{}, {"failure": "leak_limit", "dropped_leak": LEAK}])
def test_key_that_has_crossed_the_link_is_refused_under_another_id(side, outcome):
    side.submit("first", KEY)
    side.settle("first", **outcome)
    side.publish()
    with pytest.raises(InputError, match="same content as block 'first'"):
        side.start().submit("second", KEY)


def test_key_that_never_crossed_may_come_again(side):
    side.submit("first", KEY)
    side.blocks.input_key(side.blocks.find("first"))
    side.settle("first", failure="unequal_lengths")
    assert side.submit("second", KEY)


def test_of_two_waiting_copies_only_the_first_to_begin_is_used(side):
    assert side.submit("mistyped", KEY) and side.submit("right", KEY)
    side.blocks.input_key(side.blocks.find("right"))
    side.store.database.run("INSERT INTO marks VALUES ('right', x'')")
    for _ in ("before a restart", "after it"):
        with pytest.raises(BlockFailedError, match="same content as block 'right'"):
            side.blocks.input_key(side.blocks.find("mistyped"))
        side.start()
    assert side.blocks.input_key(side.blocks.find("right")) == KEY


@pytest.mark.parametrize("key", [KEY.slice(0, 32), Bits(bytes(1000), 8000)])
def test_keys_that_can_be_equal_by_chance_pass(side, key):
    side.submit("first", key)
    side.settle("first")
    assert side.submit("second", key)


def top_up(pool, path, data):
    path.write_bytes(data)
    return pool.top_up(path)


@pytest.mark.parametrize("shift", [0, 1, 7, 16, 31])
def test_a_pool_file_that_shares_bytes_with_any_other_is_refused_whole(tmp_path, shift):
    pool = PadPool(Database(tmp_path / "link.sqlite"))
    top_up(pool, tmp_path / "spent", PADS)
    while pool.take(None):
        pass
    with pytest.raises(InputError, match="overlaps an earlier pool file"):
        top_up(pool, tmp_path / "later", OTHERS[: 64 + shift] + PADS[1001:1032] + OTHERS[200:])
    with pytest.raises(InputError, match="appears twice"):
        top_up(pool, tmp_path / "later", OTHERS[: 1600 + shift] + OTHERS[101:132])
    assert (pool.count(), top_up(pool, tmp_path / "later", OTHERS)) == (0, 100)


def test_an_overlap_is_found_in_any_slice_of_a_large_file(tmp_path):
    pool, large = PadPool(Database(tmp_path / "link.sqlite")), random.Random(4).randbytes(2**21)
    top_up(pool, tmp_path / "large", large)
    for start in range(5, len(large), 100_001):
        with pytest.raises(InputError, match="overlaps"):
            top_up(pool, tmp_path / "later", OTHERS + large[start : start + 31])


def test_each_pad_is_given_once_in_whatever_order_they_are_named(tmp_path):
    pool = PadPool(Database(tmp_path / "link.sqlite"))
    top_up(pool, tmp_path / "a:b", PADS + b"odd")
    for at in random.Random(5).sample(range(100), 100):
        assert pool.take(f"a:b:{at}")[1] == PADS[32 * at : 32 * (at + 1)]
        for position in (at, f"0{at}", 100, -1, "", "9" * 30):
            with pytest.raises(BlockFailedError, match="spent or does not exist"):
                pool.take(f"a:b:{position}")
    assert (pool.count(), pool.take(None)) == (0, None)


def test_no_pad_is_chosen_from_a_file_that_the_peer_lacks(tmp_path):
    pool = PadPool(Database(tmp_path / "link.sqlite"))
    top_up(pool, tmp_path / "first", PADS)
    top_up(pool, tmp_path / "second", OTHERS[:32])
    pool.note_peer_has(["second", "third"])
    assert [pool.take(None), pool.take(None), pool.count()] == [("second:0", OTHERS[:32]), None, 0]
    pool.note_peer_has(None)
    assert pool.take(None) == ("first:0", PADS[:32])


def test_results_do_not_wait_while_a_pool_file_is_checked(tmp_path, monkeypatch):
    checking, may_end = threading.Event(), threading.Event()
    monkeypatch.setattr(PadPool, "top_up", lambda *_: checking.set() or may_end.wait(60))
    side = LoneStore(tmp_path, {"authentication": "wegman-carter", "key_pool": "pool"}).start()
    deliver(side.link.key_pool / "pads", PADS)
    side.store.start()
    try:
        assert checking.wait(30)
        deliver(side.link.inbox / "x.bin", KEY.data)
        wait_until(lambda: side.blocks.find("x"), "the block to be taken", 30)
        side.settle("x")
        side.store.announce([json.loads(side.blocks.find("x").report)])
        wait_until((side.link.outbox / "x.json").exists, "its result", 30)
    finally:
        may_end.set()
        side.store.stop(10)


def test_no_spent_pad_is_left_in_the_state_after_a_clean_stop(tmp_path):
    side = LoneStore(tmp_path / "site").start()
    pool, material = PadPool(side.store.database), random.Random(3).randbytes(32 * 3000)
    for name, start in [("m", 0), ("a", 1000), ("z", 2000)]:
        top_up(pool, tmp_path / name, material[32 * start : 32 * (start + 1000)])
    with side.store.database.transaction():
        spent = [pool.take(None)[1] for _ in range(1500)]
    side.store.start()
    side.store.stop(10)
    state = b"".join(path.read_bytes() for path in side.config.state_dir.glob("*/link.sqlite*"))
    assert pool.take(None)[1] in state
    assert sum(pad[:16] in state or pad[16:] in state for pad in spent) == 0


def test_an_old_sqlite_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite3, "sqlite_version_info", (3, 7, 17))
    with pytest.raises(QkdError, match=r"3\.24\.0 is needed"):
        Database(tmp_path / "link.sqlite")
