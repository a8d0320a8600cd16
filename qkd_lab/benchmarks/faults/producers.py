"""Faults of careless programs that fill the inboxes."""

import base64
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from io import FileIO
from pathlib import Path

from common.keys.bits import Bits
from common.store.files import deliver
from qkd_lab.benchmarks.faults.audit import Input
from qkd_lab.benchmarks.faults.breakdowns import Fault, until
from qkd_lab.benchmarks.faults.rig import Rig
from qkd_lab.harness.folders import drop_key

_COPY_TOOL_SUFFIXES = (".filepart", ".partial", ".temp", ".part", ".tmp")
# Ways to save bits that are not packed key, under a name that says they are.
_ENCODINGS: dict[str, Callable[[Bits], bytes]] = {
    "savetxt.key": lambda key: b"".join(b"%.18e\n" % bit for bit in key.to_array()),
    "float64.bin": lambda key: key.to_array().astype(float).tobytes(),
    "int64.bin": lambda key: key.to_array().astype("<i8").tobytes(),
    "bytes.bin": lambda key: key.to_array().tobytes() + b"\n",
    "hex.key": lambda key: key.data.hex().encode(),
    "base64.key": lambda key: base64.b64encode(key.data),
}


def write_in_place(rig: Rig) -> Fault:
    with _open_files(rig) as files:
        for file, data in files:
            file.write(data[: len(data) // 2])
            if rig.dice.random() < 0.5:
                os.fchmod(file.fileno(), 0o640)
                os.utime(file.fileno(), (1e9, 1e9))
        yield _pause(rig)
        for file, data in files:
            file.write(data[len(data) // 2 :])


def preallocate(rig: Rig) -> Fault:
    with _open_files(rig) as files:
        for file, data in files:
            file.truncate(len(data))
        yield _pause(rig)
        for file, data in files:
            file.write(data)


def copy_under_temporary_name(rig: Rig) -> Fault:
    with _open_files(rig, rig.dice.choice(_COPY_TOOL_SUFFIXES)) as files:
        for file, data in files:
            file.write(data[: len(data) // 2])
    yield _pause(rig)
    for file, data in files:
        if (path := Path(str(file.name))).exists():
            path.write_bytes(data)
            path.rename(path.with_suffix(""))


def wipe_after_rename(rig: Rig) -> Fault:
    with _open_files(rig, ".tmp") as files:
        for file, data in files:
            file.write(data)
    # A second name keeps hold of the file, as a producer's own archive would.
    waiting = {}
    for file, data in files:
        path = Path(str(file.name))
        (kept := path.parent.with_name(path.name)).hardlink_to(path)
        waiting[path.rename(path.with_suffix(""))] = kept, len(data)
    for path, (kept, size) in waiting.items():
        yield from until(lambda: not path.exists())  # noqa: B023 (it runs at once)
        if not path.exists():
            with kept.open("r+b") as archive:
                archive.write(os.urandom(size))
        kept.unlink()


def hand_in_twice(rig: Rig) -> Fault:
    rig.hand_in(*(block := rig.new_block()))
    yield rig.dice.uniform(0, 1)
    rig.hand_in(*block)


def reuse_content(rig: Rig) -> Fault:
    def delivered() -> list[tuple[Bits, Bits]]:
        return [pair for block_id, pair in rig.recent if block_id in rig.audit.delivered]

    yield from until(delivered)
    for pair in delivered()[-1:]:
        rig.audit.copies.add(block_id := rig.new_id())
        rig.hand_in(block_id, pair)


def save_unpacked(rig: Rig) -> Fault:
    """The daemons may refuse the file or read it rightly, but never deliver its encoding."""
    block_id, key = rig.new_id(), Bits(rig.dice.randbytes(256), 2048)
    name, encode = rig.dice.choice(list(_ENCODINGS.items()))
    rig.audit.refusable[block_id] = Input(key)
    for inbox in rig.inboxes:
        deliver(inbox / (block_id + Path(name).suffix), encode(key))
    yield 0


def late_twin(rig: Rig) -> Fault:
    block_id, pair = rig.new_block()
    for side in rig.dice.sample(range(2), 2):
        drop_key(rig.inboxes[side], block_id, pair[side])
        yield _pause(rig)


@contextmanager
def _open_files(rig: Rig, suffix: str = "") -> Iterator[list[tuple[FileIO, bytes]]]:
    """Open a new block's file in one inbox or both. A careful producer serves the other."""
    block_id, pair = rig.new_block()
    careless = rig.dice.choice([[0], [1], [0, 1]])
    with ExitStack() as stack:
        files = []
        for side, (inbox, key) in enumerate(zip(rig.inboxes, pair, strict=True)):
            if side in careless:
                file = (inbox / f"{block_id}.bin{suffix}").open("wb", buffering=0)
                files.append((stack.enter_context(file), key.data))
            else:
                drop_key(inbox, block_id, key)
        yield files


def _pause(rig: Rig) -> float:
    return rig.dice.uniform(0.6, 3)
