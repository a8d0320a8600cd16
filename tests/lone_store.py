"""One side's store without its thread, so that a test can stop a block in any state."""

import json

from common.config.loader import load_config
from common.keys.formats import as_file
from common.pb import link_v1_pb2 as pb
from common.service.link_store import LinkStore
from common.service.metrics import LinkMetrics, Registry
from common.store.blocks import Arrival
from qkd_bob.daemon.config import BobConfig
from qkd_lab.harness.site import amend, write_site

LEAK = pb.Leak(syndrome=300, tags=64)


class LoneStore:
    def __init__(self, folder, link=None, **sections):
        self.path = write_site(folder)[1]
        amend(self.path, link, **sections)
        self.config = load_config(BobConfig, self.path)
        self.link = self.config.links[0]
        self.store = None

    def start(self):
        """Start, or start again with nothing in memory."""
        if self.store:
            self.store.database.close()
        self.store = LinkStore(self.config, self.link, LinkMetrics(Registry("bob"), "link"))
        self.blocks = self.store.blocks
        return self

    @property
    def spool(self):
        return next(self.config.state_dir.glob("*/spool"))

    def submit(self, block_id, key):
        return self.store.submit(Arrival(block_id, *as_file(block_id, key)))

    def take(self):
        return {arrival.id: arrival.content.key for arrival in self.store.intake.take_files()}

    def propose(self, block_id, corrected):
        self.blocks.keep_corrected({block_id: corrected})
        request = pb.Request(finish=pb.Finish(outcome=pb.Outcome(leak=LEAK)))
        self.blocks.propose(block_id, request.SerializeToString(), b"", {})

    def settle(self, block_id, **outcome):
        ending = pb.Ending(outcome=pb.Outcome(**outcome or {"leak": LEAK}))
        self.store.settle(self.blocks.find(block_id), ending)

    def publish(self):
        while self.store.publisher.publish():
            pass

    def result(self, block_id):
        """Publish, and give the report and the key file's content."""
        self.publish()
        report = json.loads((self.link.outbox / f"{block_id}.json").read_text())
        return report, report["key_file"] and (self.link.outbox / report["key_file"]).read_bytes()

    def rejected(self):
        return {path.name: path.read_bytes() for path in self.link.rejected.iterdir()}


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    with path.open("r+b") as file:
        file.write(data)
