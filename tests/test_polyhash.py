import hashlib

import pytest

from common.protocol._polyhash import polyhash

# As release 274815b computes them. The sizes lie on both sides of a stride of 16 words.
TAGS = {
    0: 0,
    7: 0xE9261DA87E623147,
    127: 0x0EDD04FB3BFDB92C,
    128: 0xBDFD28DF51DE8779,
    129: 0x2E715D0C9A653AAC,
    264: 0xD109B09CBEC4CEDB,
    170_003: 0x9688370EAB5A0380,
}


@pytest.mark.parametrize("portable", [False, True])
def test_an_older_peer_computes_the_same_tags(portable):
    data = hashlib.shake_128(b"key").digest(max(TAGS))
    assert {size: polyhash(0xF123456789ABCDEF, data[:size], portable) for size in TAGS} == TAGS
