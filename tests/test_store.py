import pytest
from conftest import keys

from common.keys.formats import as_file
from common.pb import link_v1_pb2 as pb
from common.store.blocks import Arrival, BlockStore
from common.store.database import Database
from common.store.files import deliver
from common.store.inbox import Inbox
from common.store.outbox import Outbox, Outgoing
from common.store.rejected import set_aside

KEY = keys(800, 0)[0]


@pytest.fixture
def store(tmp_path):
    return BlockStore(Database(tmp_path / "link.sqlite"), tmp_path / "spool")


def accept(store, block_id):
    store.accept([Arrival(block_id, *as_file(block_id, KEY))])
    return store.find(block_id)


def test_only_the_latest_finished_ids_are_remembered(store):
    accept(store, "waiting")
    for number in range(10):
        block = accept(store, str(number))
        store.settle(block.id, pb.Ending(), {})
        store.mark_done([block], remembered=3)
    assert [number for number in range(10) if store.find(str(number))] == [7, 8, 9]
    assert store.ids_in("queued") == ["waiting"]


def test_a_batch_may_have_more_values_than_one_statement_takes(store):
    ids = [str(number) for number in range(1000)]
    store.accept([Arrival(block_id, *as_file(block_id, KEY)) for block_id in ids[:100]])
    assert store.ids_in("queued") == ids[:100]
    store.mark_staged({block_id: block_id.encode() for block_id in reversed(ids[1:])})
    digests = [block.result_digest for block in store.unfinished()]
    assert digests == [None, *map(str.encode, ids[1:100])]


def test_a_result_that_was_taken_away_is_not_revealed_again(store, tmp_path):
    outbox, block = Outbox(tmp_path / "out"), accept(store, "a")
    outbox.stage([Outgoing(block, {"reconciled_bits": 800}, KEY, store.final_file(block))])
    assert outbox.block_ids() == []
    outbox.reveal("a")
    assert outbox.read("a")[1] == KEY
    outbox.remove("a")
    outbox.reveal("a")
    assert list((tmp_path / "out").iterdir()) == []


def test_a_restart_erases_keys_that_were_never_accepted(store, tmp_path):
    accept(store, "kept.1")
    store.input_path("orphan").write_bytes(b"key")
    BlockStore(Database(tmp_path / "link.sqlite"), tmp_path / "spool")
    assert [path.name for path in (tmp_path / "spool").iterdir()] == ["kept.1.input"]


def test_a_file_replaced_after_it_was_read_is_not_removed(tmp_path):
    inbox = Inbox(tmp_path, quiet_seconds=60)
    deliver(tmp_path / "a", b"old")
    file = inbox.if_complete("a")
    deliver(tmp_path / "a", b"new")
    file.remove()
    assert (tmp_path / "a").read_bytes() == b"new"


def test_setting_aside_never_overwrites(tmp_path):
    for name, content in [("a.reason", b"0"), ("a", b"1"), ("a", b"2")]:
        (tmp_path / name).write_bytes(content)
        set_aside(tmp_path / "aside", tmp_path / name, name, "why")
    assert {path.read_bytes() for path in (tmp_path / "aside").iterdir()} == {
        b"0",
        b"1",
        b"2",
        b"why\n",
    }
