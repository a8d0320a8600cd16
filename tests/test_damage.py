"""Stored key is damaged in each state. What is published is right, or reported as lost."""

import pytest
from conftest import keys
from lone_store import LoneStore, flip_a_bit

from common.errors import QkdError
from common.keys.bits import Bits
from common.pb import link_v1_pb2 as pb
from common.protocol.failures import BlockFailedError
from common.store.outbox import Outbox
from qkd_lab.harness.processes import wait_until

ALICE, BOB = keys(8000, 0.03)


@pytest.fixture
def side(tmp_path):
    made = LoneStore(tmp_path).start()
    made.submit("x", BOB)
    return made


def stop_before_revealing(side, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Outbox, "reveal", lambda *_: 1 / 0)
        side.publish()


def test_a_damaged_input_is_not_begun_and_a_repeat_mends_it(side):
    flip_a_bit(side.spool / "x.input")
    with pytest.raises(BlockFailedError, match="damaged"):
        side.blocks.input_key(side.blocks.find("x"))
    assert not side.submit("x", BOB)
    assert side.blocks.input_key(side.blocks.find("x")) == BOB


def test_a_missing_folder_is_trouble_and_not_a_loss(side):
    (spool := side.spool).rename(away := spool.with_name("away"))
    with pytest.raises(FileNotFoundError):
        side.blocks.input_key(side.blocks.find("x"))
    away.rename(spool)
    assert side.blocks.input_key(side.blocks.find("x")) == BOB


def test_damage_while_a_block_is_under_way_does_no_harm(side):
    side.blocks.input_key(side.blocks.find("x"))
    flip_a_bit(side.spool / "x.input")
    side.settle("x")
    assert side.result("x")[1] == BOB.data


@pytest.mark.parametrize("damage", [flip_a_bit, lambda path: path.unlink()])
def test_bobs_spare_replaces_a_damaged_corrected_key(side, damage):
    side.propose("x", ALICE)
    side.settle("x")
    damage(side.spool / "x.corrected")
    assert side.start().result("x")[1] == ALICE.data
    assert not list(side.spool.iterdir())


def test_a_key_lost_after_verification_fails_with_its_leak_and_its_input(side):
    side.propose("x", ALICE)
    side.settle("x")
    for name in ("x.corrected", "x.spare"):
        flip_a_bit(side.spool / name)
    report, key = side.start().result("x")
    assert (report["reason"], report["dropped_leaked_bits"], key) == ("state_lost", 364, None)
    assert side.rejected()["x.bin"] == BOB.data
    assert pb.Ending.FromString(side.blocks.find("x").ending).outcome.failure == "state_lost"


@pytest.mark.parametrize("name", [".x.key.part", ".x.json.part"])
def test_a_result_damaged_before_it_was_revealed_is_written_anew(side, monkeypatch, name):
    side.propose("x", ALICE)
    side.settle("x")
    stop_before_revealing(side, monkeypatch)
    flip_a_bit(side.link.outbox / name)
    report, key = side.start().result("x")
    assert (report["leaked_bits"], key) == (364, ALICE.data)


def test_an_intact_staged_result_outlives_its_spool(side, monkeypatch):
    side.settle("x")
    stop_before_revealing(side, monkeypatch)
    (side.spool / "x.input").unlink()
    (side.link.outbox / ".x.key.part").rename(side.link.outbox / "x.key")
    assert side.start().result("x")[1] == BOB.data


def test_a_result_damaged_in_the_outbox_is_no_key_to_the_api(side):
    side.settle("x")
    side.publish()
    assert side.store.publisher.read("x")[1] == BOB
    flip_a_bit(side.link.outbox / "x.key")
    report, key = side.store.publisher.read("x")
    assert (report["reason"], key) == ("state_lost", Bits(b"", 0))


@pytest.mark.parametrize("start", [0, 4096])
def test_the_advice_on_a_damaged_database_loses_no_input(side, start):
    side.store.database.close()
    with (path := side.spool.with_name("link.sqlite")).open("r+b") as file:
        file.seek(start)
        file.write(b"\xaa" * 4096)
    with pytest.raises(QkdError, match=r"damaged.*Do not restore a backup"):
        side.start()
    for each in path.parent.glob("link.sqlite*"):
        each.unlink()
    assert side.start().rejected()["x.input"] == BOB.data


def test_a_failing_outbox_pauses_a_block_until_it_works_again(side):
    side.link.outbox.rmdir()
    side.settle("x")
    side.store.start()
    try:
        wait_until(lambda: "outbox" in side.store.storage_fault, "the fault")
        side.link.outbox.mkdir()
        wait_until(lambda: not side.store.storage_fault, "the fault to clear")
    finally:
        side.store.stop(10)
    assert side.result("x")[1] == BOB.data
