"""The daemon's private copies of key. Nothing is read back without a check of its digest."""

import threading
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from common.errors import InputError
from common.keys.bits import Bits
from common.keys.formats import parse_key
from common.limits import MAX_BLOCK_BITS
from common.store.digests import is_format_1, key_digest, matches
from common.store.files import FileBatch, Folder, write_private
from common.store.records import Arrival, Block

INPUT_SUFFIX = ".input"  # the file as it came, so that it can be handed back
_PACKED = ".packed"  # its bits, unless they are that file
_CORRECTED, _SPARE = ".corrected", ".spare"
_MOST_HELD_BYTES = 10 * 2**20  # the blocks in flight, and those that wait to be published


class Spool:
    """Key in use is also held in memory, so that damage to a file cannot part the two sides."""

    def __init__(self, folder: Path) -> None:
        self._folder = Folder(folder)
        self._lock = threading.RLock()
        self._held: dict[bytes, Bits] = {}  # by digest, least recently used first
        self._held_bytes = 0

    def input_path(self, block_id: str) -> Path:
        return self._folder.path / (block_id + INPUT_SUFFIX)

    def final_file(self, block: Block) -> str | None:
        """Name the file that should hold the key to be released, if nobody else can hold it."""
        if block.proposal:
            return self._folder.locate(block.id + _CORRECTED)
        return None if is_format_1(block.digest) else self._folder.locate(block.id + INPUT_SUFFIX)

    def keep_inputs(self, arrivals: Iterable[Arrival]) -> None:
        with FileBatch(self._folder) as batch:
            for arrival in arrivals:
                content = arrival.content
                batch.write(arrival.id + INPUT_SUFFIX, content.data)
                if content.data != content.key.data:
                    batch.write(arrival.id + _PACKED, content.key.data)

    def keep_corrected(self, keys: Mapping[str, Bits]) -> dict[str, bytes]:
        """Give their digests. Alice may publish a key that Bob then loses, so he has a spare."""
        with FileBatch(self._folder) as batch:
            for block_id, key in keys.items():
                batch.write(block_id + _CORRECTED, key.data)
                batch.write(block_id + _SPARE, key.data, flush=False)
        digests = {}
        for block_id, key in keys.items():
            digests[block_id] = key_digest(key)
            self._hold(digests[block_id], key)
        return digests

    def input(self, block: Block) -> Bits | None:
        return self._first_intact(self._input_copies(block), block.digest)

    def input_is_intact(self, block: Block) -> bool:
        return any(matches(key, block.digest) for key in self._input_copies(block))

    def corrected(self, block: Block) -> Bits | None:
        copies = self._packed_copies(block, _CORRECTED, _SPARE)
        if block.corrected_digest is None:  # format 1 kept none, so the caller must check
            return next(copies, None)
        return self._first_intact(copies, block.corrected_digest)

    def erase(self, blocks: Iterable[Block]) -> None:
        names = []
        for block in blocks:
            corrected = (_CORRECTED, _SPARE) if block.proposal or block.corrected_digest else ()
            names += [block.id + suffix for suffix in (INPUT_SUFFIX, _PACKED, *corrected)]
            self._release(block.digest)
            self._release(block.corrected_digest)
        self._folder.remove(*names)

    def tidy(self, unfinished: Collection[Block]) -> None:
        """At a start: erase the keys of blocks never accepted, and own all the others."""
        block_ids = {block.id for block in unfinished}
        for path in self._folder.path.iterdir():
            if path.stem not in block_ids:
                path.unlink()
        for block in unfinished:
            if is_format_1(block.digest):  # it may be a link to a file that its producer holds
                with suppress(OSError):  # the digest still guards it
                    path, copy = self.input_path(block.id), self._folder.path / ".copy"
                    write_private(copy, path.read_bytes())
                    copy.rename(path)

    def _packed_copies(self, block: Block, *suffixes: str) -> Iterator[Bits]:
        for suffix in suffixes:
            data = self._folder.read_sized(block.id + suffix, (block.bits + 7) // 8)
            if data is not None:
                yield Bits(data, block.bits)

    def _input_copies(self, block: Block) -> Iterator[Bits]:
        """Yield each reading of the stored files, the cheapest first."""
        order = (INPUT_SUFFIX, _PACKED) if block.format == "packed-msb" else (_PACKED,)
        yield from self._packed_copies(block, *order)
        if data := self._folder.read(block.id + INPUT_SUFFIX):
            with suppress(InputError):
                yield parse_key(data, block.format, MAX_BLOCK_BITS).key

    def _first_intact(self, copies: Iterable[Bits], digest: bytes) -> Bits | None:
        key = self._held.get(digest) or next((key for key in copies if matches(key, digest)), None)
        if key:
            self._hold(digest, key)
        return key

    def _hold(self, digest: bytes, key: Bits) -> None:
        with self._lock:
            self._release(digest)
            while self._held and self._held_bytes + len(key.data) > _MOST_HELD_BYTES:
                self._release(next(iter(self._held)))
            self._held[digest] = key
            self._held_bytes += len(key.data)

    def _release(self, digest: bytes | None) -> None:
        with self._lock:
            if digest and (key := self._held.pop(digest, None)):
                self._held_bytes -= len(key.data)
