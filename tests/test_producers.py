"""However a producer writes into the inbox, the block is its whole key and nothing else."""

import gzip
import os
import time

import pytest
from conftest import keys
from lone_store import LoneStore

from common.keys.bits import Bits
from common.keys.formats import write_key
from common.service.waiting import waiting_blocks
from common.store import inbox
from common.store.files import deliver
from qkd_lab.harness.processes import wait_until

KEY = keys(8000, 0)[0]
CLOSED_SECONDS = 0.05
HOUR = 3600


@pytest.fixture(params=["leases", "no leases"])
def side(request, tmp_path, monkeypatch):
    monkeypatch.setattr(inbox, "_CLOSED_SHARE", CLOSED_SECONDS / HOUR)
    if request.param == "no leases":  # as when the producer is another user
        monkeypatch.setattr(inbox, "is_open_for_writing", lambda path: None)
    return LoneStore(tmp_path / "site", limits={"quiet_seconds": HOUR}).start()


def takes_nothing(side):
    side.take()
    time.sleep(2 * CLOSED_SECONDS)
    side.take()
    return side.blocks.count_unfinished() == 0 and not side.rejected()


def takes(side, block_id):
    wait_until(lambda: side.take() or side.blocks.find(block_id), "the file to be taken", 10)
    return side.blocks.input_key(side.blocks.find(block_id))


def test_a_file_written_in_place_waits_for_its_writer_despite_chmod_and_utime(side):
    with (path := side.link.inbox / "x.bin").open("wb", 0) as file:
        file.write(KEY.data[:500])
        path.chmod(0o640)
        os.utime(path, (0, 0))
        assert takes_nothing(side)
        file.write(KEY.data[500:])
    assert takes(side, "x") == KEY


@pytest.mark.parametrize("first", [b"", bytes(1000), KEY.data[:500] + bytes(500)], ids=len)
def test_a_file_that_is_made_first_and_filled_later_is_taken_whole(side, first):
    (path := side.link.inbox / "x.bin").write_bytes(first)
    assert takes_nothing(side)
    with path.open("r+b") as file:
        file.write(KEY.data)
    assert takes(side, "x") == KEY


@pytest.mark.parametrize(("pause", "taken"), [(5, False), (8, True)])
def test_by_default_a_closed_file_may_rest_for_some_seconds(tmp_path, monkeypatch, pause, taken):
    monkeypatch.setattr(inbox.Inbox, "_seconds_unchanged", lambda *_: pause)
    side = LoneStore(tmp_path).start()
    (side.link.inbox / "x.bin").write_bytes(KEY.data)
    assert bool(side.take()) == taken


def test_of_files_from_before_the_start_only_a_renamed_one_is_taken_soon(tmp_path, monkeypatch):
    monkeypatch.setattr(inbox.Inbox, "_seconds_unchanged", lambda *_: 2)
    side = LoneStore(tmp_path)
    (side.link.inbox / "written.bin").write_bytes(KEY.data[:500])
    deliver(side.link.inbox / "renamed.bin", KEY.data)
    assert side.start().take() == {"renamed": KEY}


def test_a_piece_that_comes_too_late_is_named_as_the_rest_of_its_block(side):
    (path := side.link.inbox / "x.bin").write_bytes(KEY.data[:500])
    takes(side, "x")
    with path.open("ab") as file:
        file.write(KEY.data[500:])
    wait_until(lambda: side.take() or side.rejected(), "a verdict", 10)
    assert side.rejected()["x.bin"] == KEY.data[500:]
    assert b"the rest of block 'x'" in side.rejected()["x.bin.reason"]


@pytest.mark.parametrize("way", ["rename", "hardlink_to", "symlink_to"])
def test_a_file_that_grows_after_it_was_taken_is_set_aside_whole(tmp_path, way):
    side = LoneStore(tmp_path, limits={"quiet_seconds": 0.01}).start()
    own, dropped = tmp_path / "own", side.link.inbox / "x.bin"
    own.write_bytes(KEY.data[:500])
    if way == "rename":
        file = own.open("ab")
        own.rename(dropped)
    else:
        getattr(dropped, way)(own)
    takes(side, "x")
    with file if way == "rename" else own.open("ab") as writer:
        writer.write(KEY.data[500:])
    side.take()
    assert side.rejected().keys() == {"x.bin", "x.bin.reason"}
    assert side.rejected()["x.bin"] == KEY.data
    assert b"only its first 500 bytes" in side.rejected()["x.bin.reason"]


def test_a_producer_that_wipes_its_file_changes_nothing(side):
    with (path := side.link.inbox / "x.tmp").open("wb", 0) as file:
        file.write(KEY.data)
        path.rename(path.with_suffix(".bin"))
        assert side.take() == {"x": KEY}
        os.pwrite(file.fileno(), bytes(4096), 0)  # as `shred` does, up to a whole disk block
    assert not side.take() and not side.rejected()
    side.start().settle("x")
    assert side.result("x")[1] == KEY.data


def test_a_file_wiped_before_it_could_be_taken_is_not_key(side):
    with (path := side.link.inbox / "x.tmp").open("wb", 0) as file:
        file.write(KEY.data)
        path.rename(path.with_suffix(".bin"))
        os.pwrite(file.fileno(), b"\xff" * 1000, 0)
    wait_until(lambda: side.take() or side.rejected(), "a verdict", 10)
    assert b"overwritten after its rename" in side.rejected()["x.bin.reason"]


def test_a_file_renamed_before_it_is_filled_is_taken_whole(tmp_path):
    side = LoneStore(tmp_path, limits={"quiet_seconds": 0.01}).start()
    with (path := side.link.inbox / "x.tmp").open("wb", 0) as file:
        file.truncate(1000)
        path.rename(path.with_suffix(".bin"))
        assert takes_nothing(side)
        file.write(KEY.data)
    assert takes(side, "x") == KEY


def test_names_that_are_not_unicode_stop_nothing(tmp_path):
    side = LoneStore(tmp_path, {"format": "packed-msb"}).start()
    for name in (b"\xff.bin", b"x.\xff"):
        deliver(side.link.inbox / os.fsdecode(name), KEY.data)
    assert side.take() == {"x": KEY}
    assert len(side.rejected()) == 2


def test_a_long_backlog_is_taken_once_and_in_order(tmp_path):
    side, ids = LoneStore(tmp_path).start(), [f"{number:03}" for number in range(150)]
    for block_id in ids:
        deliver(side.link.inbox / f"{block_id}.bin", os.urandom(100))
    assert [*side.take(), *side.take(), *side.take(), *side.take()] == ids
    assert not list(side.link.inbox.iterdir())


def test_temporary_names_are_left_alone(side):
    for name in ("a.bin.filepart", "b.bin.partial", "c.TEMP", "d.bin.crdownload", ".e.bin.Xa3"):
        deliver(side.link.inbox / name, KEY.data)
    assert takes_nothing(side)


def test_a_writer_from_before_the_start_is_waited_for(tmp_path):
    side = LoneStore(tmp_path, limits={"quiet_seconds": 0.01})
    with (side.link.inbox / "x.bin").open("wb", 0) as file:
        file.write(KEY.data[:500])
        assert takes_nothing(side.start())
        file.write(KEY.data[500:])
    assert takes(side, "x") == KEY


@pytest.mark.parametrize(("quiet_seconds", "taken"), [(HOUR, False), (0.05, True)])
def test_on_a_shared_disk_only_the_quiet_time_tells(tmp_path, monkeypatch, quiet_seconds, taken):
    monkeypatch.setattr(inbox, "_CLOSED_SHARE", CLOSED_SECONDS / HOUR)
    monkeypatch.setattr(inbox, "_is_on_local_disk", lambda folder: False)
    side = LoneStore(tmp_path, limits={"quiet_seconds": quiet_seconds})
    (side.link.inbox / "x.bin").write_bytes(KEY.data)
    assert takes_nothing(side.start()) != taken


def test_a_table_under_gzip_is_read_by_the_links_column(tmp_path):
    side = LoneStore(tmp_path, {"column": "bit"}).start()
    rows = "".join(f"{number % 2},{bit}\n" for number, bit in enumerate(KEY.to_array()))
    deliver(side.link.inbox / "x.csv.gz", data := gzip.compress(f"basis,bit\n{rows}".encode()))
    side.take()
    assert side.start().blocks.input_key(side.blocks.find("x")) == KEY
    side.settle("x", failure="no_twin")
    side.publish()
    assert side.rejected()["x.csv.gz"] == data


def test_epochs_keep_their_tag_and_an_empty_one_is_normal(tmp_path):
    side = LoneStore(tmp_path).start()
    files = {
        "b0000001": write_key(KEY, "qcrypto", 0xB0000001, 0x103),
        "b0000002": write_key(Bits(b"", 0), "qcrypto", 0xB0000002, 0x103),
    }
    for name, data in files.items():
        deliver(side.link.inbox / name, data)
    side.take()
    assert side.blocks.ids_in("queued") == ["b0000001"]
    side.settle("b0000001")
    for name, data in files.items():
        report, key_file = side.result(name)
        assert (report["status"], key_file) == ("reconciled", data)
    assert side.store.publisher.read("b0000002")[1].length == 0
    assert not side.rejected()


def test_a_declared_format_is_obeyed_with_a_warning(tmp_path, caplog):
    side = LoneStore(tmp_path, {"format": "packed-msb"}).start()
    deliver(side.link.inbox / "x.bin", KEY.data.hex().encode())
    side.take()
    side.settle("x")
    assert "hexadecimal" in side.result("x")[0]["warnings"][0]
    assert "doubtful input" in caplog.messages


def test_a_file_that_cannot_be_set_aside_holds_up_no_other(tmp_path):
    side = LoneStore(tmp_path).start()
    side.link.rejected.rmdir()
    side.link.rejected.touch()
    deliver(side.link.inbox / "a.bin", b"")
    deliver(side.link.inbox / "b.bin", KEY.data)
    assert side.take() == {"b": KEY}
    waits = {block.block_id: block.waits_for for block in waiting_blocks(side.store)}
    assert "the rejected folder" in waits["a"]
