"""The store's half of gathering: each input is a member of exactly one result."""

import pytest
from conftest import keys
from lone_store import LEAK, LoneStore

from common.errors import InputError
from common.keys.bits import Bits
from common.keys.formats import write_key
from common.store.files import deliver

EPOCHS = {f"b000000{n}": keys(bits, 0, n)[0] for n, bits in enumerate([501, 1500, 803])}
IDS = list(EPOCHS)
FILES = {name: write_key(key, "qcrypto", int(name, 16), 0x103) for name, key in EPOCHS.items()}


@pytest.fixture
def side(tmp_path):
    made = LoneStore(tmp_path).start()
    for name, data in FILES.items():
        deliver(made.link.inbox / name, data)
    made.take()
    return made


def test_members_become_one_result_named_by_the_first_epoch(side):
    side.blocks.gather(IDS)
    joined = Bits.join(list(EPOCHS.values()))
    assert side.start().blocks.queued_bits() == {IDS[0]: joined.length}
    assert side.blocks.input_key(side.blocks.find(IDS[0])) == joined
    side.settle(IDS[0])
    report, key_file = side.start().result(IDS[0])
    assert report["members"] == [{"block_id": name, "bits": EPOCHS[name].length} for name in IDS]
    assert key_file == write_key(joined, "qcrypto", 0xB0000000, 0x103)
    assert side.store.outbox.block_ids() == [report["key_file"]] == IDS[:1]
    assert not side.blocks.unfinished() and not list(side.spool.iterdir())
    assert not any(side.submit(name, key) for name, key in EPOCHS.items())
    with pytest.raises(InputError, match="same content"):
        side.submit("again", EPOCHS[IDS[2]])


def test_a_failure_hands_back_every_members_input(side):
    side.blocks.gather(IDS)
    side.settle(IDS[0], failure="leak_limit", dropped_leak=LEAK)
    side.publish()
    assert FILES.items() <= side.rejected().items()


@pytest.mark.parametrize("members", [[], IDS[:2], IDS[::2], [IDS[0]] * 2, [IDS[0], "unknown"]])
def test_a_bad_gathering_changes_nothing(side, members):
    side.blocks.gather(IDS[1:])
    before = side.blocks.unfinished()
    with side.store.database.transaction(), pytest.raises(InputError):
        side.blocks.gather(members)
    assert side.blocks.unfinished() == before


def test_scattering_undoes_it(side):
    before = side.blocks.unfinished()
    side.blocks.gather(IDS)
    side.blocks.scatter(IDS[0])
    assert side.blocks.unfinished() == before
