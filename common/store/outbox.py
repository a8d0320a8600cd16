"""The folder where results appear: first the key, then its report."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from common.errors import InputError, QkdError
from common.keys.bits import Bits
from common.keys.formats import Format, epoch_named, parse_key, write_key
from common.limits import MAX_BLOCK_BITS
from common.protocol.report import Report
from common.store.digests import result_digest
from common.store.files import FileBatch, Folder, sync_folder
from common.store.records import Block

_REPORT_SUFFIX = ".json"


class DamagedResultError(QkdError):
    """A result's files are no longer what the daemon wrote."""


class Outgoing(NamedTuple):
    block: Block
    report: Report
    key: Bits | None
    same_in: str | None = None  # a file of the spool that may hold just this key


class Outbox:
    """Revealing is a rename, which a restart cannot repeat, so each result appears only once."""

    def __init__(self, folder: Path, output_format: Format = "auto") -> None:
        self._folder = Folder(folder)
        self._format = output_format

    def stage(self, results: Iterable[Outgoing]) -> dict[str, bytes]:
        """Write results durably under hidden names. Give the digest of each by its id."""
        with FileBatch(self._folder) as batch:
            return {result.block.id: self._write(batch, result) for result in results}

    def is_hidden(self, block_id: str) -> bool:
        return self._folder.read(_hidden(block_id + _REPORT_SUFFIX)) is not None

    def is_staged_intact(self, block_id: str, digest: bytes | None) -> bool:
        """Check a hidden result. A crash may have come between its two renames."""
        report = self._folder.read(_hidden(block_id + _REPORT_SUFFIX)) or b""
        names = _key_names(block_id)
        key = next(filter(None, map(self._folder.read, [*map(_hidden, names), *names])), b"")
        return digest == result_digest(report, key)

    def withdraw_key(self, block_id: str) -> None:
        """Remove the key of a result whose report has not been revealed."""
        for name in _key_names(block_id):
            self._folder.remove(_hidden(name), name)

    def reveal(self, *block_ids: str) -> None:
        names = [name for each in block_ids for name in (*_key_names(each), each + _REPORT_SUFFIX)]
        self._folder.rename([(_hidden(name), name) for name in names])

    def sync(self) -> None:
        sync_folder(self._folder.path)

    def holds(self, block_id: str) -> bool:
        return self._folder.holds(block_id + _REPORT_SUFFIX)

    def block_ids(self) -> list[str]:
        return sorted(
            name.removesuffix(_REPORT_SUFFIX)
            for name in self._folder.names()
            if name.endswith(_REPORT_SUFFIX) and not name.startswith(".")
        )

    def read(self, block_id: str, digest: bytes | None = None) -> tuple[Report, Bits] | None:
        """Give a result, or None if it has been taken away or is not one of ours.

        Given the digest from `stage`, raise DamagedResultError unless the files fit it.
        """
        try:
            text = (self._folder.path / (block_id + _REPORT_SUFFIX)).read_bytes()
            report = json.loads(text)
            name, bits = report["key_file"], report["reconciled_bits"]
            data = (self._folder.path / Path(name).name).read_bytes() if name else b""
            if digest in (None, result_digest(text, data)):
                key = parse_key(data, report["key_format"], MAX_BLOCK_BITS).key if bits else None
                return report, Bits(key.data if key else b"", bits)
        except FileNotFoundError:
            return None
        except (ValueError, KeyError, TypeError, InputError):
            if not digest:
                return None
        raise DamagedResultError("the result was changed or damaged in the outbox")

    def remove(self, block_id: str) -> None:
        self._folder.remove(block_id + _REPORT_SUFFIX, *_key_names(block_id))

    def _write(self, batch: FileBatch, result: Outgoing) -> bytes:
        block, report, key, same_in = result
        chosen, name, data = self._format, f"{block.id}.key", b""
        if chosen == "auto":
            chosen = "qcrypto" if block.format == "qcrypto" else "packed-msb"
        named_epoch = epoch_named(block.id)
        if chosen == "qcrypto" and named_epoch is not None:
            name = block.id  # as qcrypto's own tools expect
        for stale in _key_names(block.id):  # from an attempt that a crash cut short
            if stale != name or not key:
                self._folder.remove(_hidden(stale))
        if key:
            data = write_key(key, chosen, block.epoch or named_epoch or 0, block.tag)
            batch.write(_hidden(name), data, same_in if chosen == "packed-msb" else None)
        report = report | {"key_file": key and name, "key_format": key and chosen}
        text = json.dumps(report).encode() + b"\n"
        batch.write(_hidden(block.id + _REPORT_SUFFIX), text)
        return result_digest(text, data)


def _hidden(name: str) -> str:
    return f".{name}.part"


def _key_names(block_id: str) -> list[str]:
    return [f"{block_id}.key", *([block_id] if epoch_named(block_id) is not None else [])]
