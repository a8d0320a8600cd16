"""State that release 274815b's own code wrote, with a block in every state."""

import random
import subprocess

import pytest
from conftest import keys
from lone_store import LoneStore, flip_a_bit

from common.errors import InputError
from common.keys.formats import write_key
from common.store.pads import PadPool

STATES = ["done", "half-revealed", "staged", "settled", "proposed", "damaged", "queued", "text"]
PAIRS = {name: keys(8000, 0.03, seed) for seed, name in enumerate(STATES)}
PADS = random.Random(0).randbytes(320)

OLD_DAEMON = """
import sys
from pathlib import Path
from common.config.loader import load_config
from common.keys.bits import Bits
from common.pb import link_v1_pb2 as pb
from common.service.metrics import LinkMetrics, Registry
from common.service.station import Station
from common.store.pads import PadPool
from qkd_bob.config import BobConfig

path = Path(sys.argv[1])
config = load_config(BobConfig, path)
store = Station(config, config.links[0], LinkMetrics(Registry("bob"), "link"))
PadPool(store.database).top_up(path.with_name("pads"))
while any(store.link.inbox.iterdir()):
    store.intake.take_files()

def propose(name):
    key = path.with_name(name).read_bytes()
    own = store.blocks.input_key(store.blocks.find(name)).data
    errors = (int.from_bytes(key) ^ int.from_bytes(own)).bit_count()
    outcome = pb.Outcome(corrected_errors=errors, leak=pb.Leak(syndrome=2000))
    store.blocks.keep_corrected({name: Bits(key, 8000)})
    request = pb.Request(finish=pb.Finish(outcome=outcome))
    store.blocks.propose(name, request.SerializeToString(), b"", {})
    return pb.Ending(outcome=outcome)

def settle(*names):
    for name in names:
        ending = propose(name)
        store.settle(store.blocks.find(name), ending)

settle("done"), store._stage(), store._reveal()
settle("half-revealed", "staged"), store._stage()
(store.link.outbox / ".half-revealed.key.part").rename(store.link.outbox / "half-revealed.key")
settle("settled", "damaged"), propose("proposed")
"""


def test_every_state_survives(tmp_path, release):
    side = LoneStore(tmp_path)
    (tmp_path / "pads").write_bytes(PADS)
    for name, (alice, bob) in PAIRS.items():
        (tmp_path / name).write_bytes(alice.data)
        suffix, kind = (".txt", "text") if name == "text" else (".bin", "packed-msb")
        (side.link.inbox / (name + suffix)).write_bytes(write_key(bob, kind))
    with (side.link.inbox / "queued.bin").open("r+b", 0) as producer:
        subprocess.run([*release.python, "-c", OLD_DAEMON, side.path], check=True, timeout=60)
        flip_a_bit(side.spool / "damaged.corrected")
        side.start()
        producer.write(bytes(1000))  # the old spool shared this very file

    assert side.blocks.ids_in("queued") == ["proposed", "queued", "text"]
    for name in ("queued", "text"):
        assert side.blocks.input_key(side.blocks.find(name)) == PAIRS[name][1]
    side.settle("proposed")
    for name in STATES[:5]:
        assert side.result(name)[1] == PAIRS[name][0].data
        assert side.store.publisher.read(name)[1] == PAIRS[name][0]
    assert side.result("damaged")[0]["reason"] == "state_lost"

    assert not side.submit("done", PAIRS["done"][1])
    with pytest.raises(InputError, match="same content as block 'done'"):
        side.submit("again", PAIRS["done"][1])
    pool = PadPool(side.store.database)
    (tmp_path / "more").write_bytes(PADS[160:])
    with pytest.raises(InputError, match="overlaps"):
        pool.top_up(tmp_path / "more")
    assert pool.take(None) == ("pads:0", PADS[:32])
