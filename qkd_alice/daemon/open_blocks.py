"""The blocks that Alice holds in memory. Any of them can be rebuilt from her journal."""

from common.codes.catalog import Catalog
from common.limits import MAX_WINDOW_BLOCKS
from common.pb import link_v1_pb2 as pb
from common.store.blocks import Block, BlockStore
from qkd_alice.daemon.journal import Journal
from qkd_alice.engine.responder import Responder, Response

_MOST_BLOCKS = 2 * MAX_WINDOW_BLOCKS
# Beyond this, keys are laid out again for each step. A far link needs that, and has the time.
_MOST_BYTES = 24e6
_MOST_FILES = 32  # a group of more members is too slow to read again


class OpenBlock:
    def __init__(self, block: Block, responder: Responder) -> None:
        self.block, self.responder = block, responder
        self.key_at_hand = True


class OpenBlocks:
    def __init__(
        self, blocks: BlockStore, journal: Journal, catalog: Catalog, leak_limit: float | None
    ) -> None:
        self.by_id: dict[str, OpenBlock] = {}
        self._blocks, self._journal = blocks, journal
        self._catalog, self._leak_limit = catalog, leak_limit

    def begin(self, block: Block) -> OpenBlock:
        responder = Responder(self._blocks.input_key(block), self._catalog, self._leak_limit)
        self._journal.replay(block.id, responder)
        if len(self.by_id) == _MOST_BLOCKS:
            del self.by_id[next(iter(self.by_id))]
        opened = self.by_id[block.id] = OpenBlock(block, responder)
        return opened

    def respond(self, opened: OpenBlock, request: pb.Request, message: bytes) -> Response:
        block, responder = opened.block, opened.responder
        if not opened.key_at_hand:
            responder.take_key_back(self._blocks.final_key(block))
        response = responder.respond(request, message)
        opened.key_at_hand = len(block.members) > _MOST_FILES or self._has_room_for(opened)
        if not opened.key_at_hand:
            responder.put_key_away()
        return response

    def _has_room_for(self, opened: OpenBlock) -> bool:
        """Take the others to be of its size."""
        count, layout = len(self.by_id), opened.block.bits // 8
        # The spool holds the key anyway. Masks and open frames about match the transcript.
        room = _MOST_BYTES - count * (layout + 2 * opened.responder.transcript.size)
        if count == 1 or count * layout <= room:
            return True
        others = sum(each.key_at_hand for each in self.by_id.values() if each is not opened)
        return (others + 1) * layout <= room
