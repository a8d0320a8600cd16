"""What keeps waiting blocks from filling Alice's memory."""

import numpy as np
import pytest

from common.keys.bits import Bits
from common.pb import link_v1_pb2 as pb
from qkd_alice.engine.responder import Responder
from qkd_bob.daemon.admission import window_blocks
from qkd_lab.harness.in_memory import InMemoryLink, run_block


class Forgetful(Responder):
    def __init__(self, key, catalog):
        super().__init__(key, catalog)
        self.stored = key
        self.put_key_away()

    def respond(self, request, message):
        self.take_key_back(self.stored)
        response = super().respond(request, message)
        self.put_key_away()
        return response


def keys():
    dice = np.random.default_rng(1)
    hers = dice.integers(0, 2, 100_000, np.uint8)
    return Bits.from_array(hers), Bits.from_array(hers ^ (dice.random(len(hers)) < 0.03))


@pytest.mark.parametrize("profile", ["efficient", "paper"])
def test_a_block_ends_well_when_its_key_is_put_away_after_each_step(catalog, profile):
    (hers, his), link = keys(), InMemoryLink(profile, catalog)
    assert run_block(Forgetful(hers, catalog), link.begin(his)).bob_key == hers


def test_no_answer_is_made_without_the_key(catalog):
    hers, his = keys()
    alice, asked = (
        Responder(hers, catalog),
        InMemoryLink("fast", catalog).begin(his).next_request(0),
    )
    alice.put_key_away()
    with pytest.raises(RuntimeError, match="put away"):
        alice.respond(pb.Request.FromString(asked), asked)
    with pytest.raises(ValueError, match="not the key"):
        alice.take_key_back(hers.slice(0, 8))


@pytest.mark.parametrize(
    ("round_trip", "qber", "blocks"),
    [(0, 0, 48), (0.05, 0.04, 73), (0.6, 0.02, 128), (0, 0.1, 25), (0.6, 0.1, 66), (0, 1, 12)],
)
def test_the_window_grows_with_the_delay_and_shrinks_with_the_noise(round_trip, qber, blocks):
    assert round(window_blocks(round_trip, qber)) == blocks
