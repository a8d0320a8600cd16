"""The folder where results appear: first the key, then its report."""

import json
import os
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from common.errors import InputError, QkdError
from common.keys.bits import Bits
from common.keys.formats import Format, epoch_named, parse_key, write_key
from common.limits import MAX_BLOCK_BITS
from common.protocol.report import Report
from common.store.digests import result_digest
from common.store.files import FileBatch, make_folder, read_if_present, sync_folder
from common.store.records import Block

_REPORT_SUFFIX = ".json"


class DamagedResultError(QkdError):
    """A result's files are no longer what the daemon wrote."""


class Outgoing(NamedTuple):
    block: Block
    report: Report
    key: Bits | None
    same_in: Path | None = None  # a file of the spool that may hold just this key


class Outbox:
    """Revealing is a rename, which a restart cannot repeat, so each result appears only once."""

    def __init__(self, folder: Path, output_format: Format = "auto") -> None:
        self._folder = make_folder(folder)
        self._format = output_format

    def stage(self, results: Iterable[Outgoing]) -> dict[str, bytes]:
        """Write results durably under hidden names. Give the digest of each by its id."""
        with FileBatch(self._folder) as batch:
            return {result.block.id: self._write(batch, result) for result in results}

    def is_hidden(self, block_id: str) -> bool:
        return read_if_present(self._hidden(block_id + _REPORT_SUFFIX)) is not None

    def is_staged_intact(self, block_id: str, digest: bytes | None) -> bool:
        """Check a hidden result. A crash may have come between its two renames."""
        report = read_if_present(self._hidden(block_id + _REPORT_SUFFIX)) or b""
        names = _key_names(block_id)
        paths = (*map(self._hidden, names), *(self._folder / name for name in names))
        key = next((data for path in paths if (data := read_if_present(path)) is not None), b"")
        return digest in (result_digest(report, key), result_digest(report, b""))

    def withdraw_key(self, block_id: str) -> None:
        """Remove the key of a result whose report has not been revealed."""
        for name in _key_names(block_id):
            self._hidden(name).unlink(missing_ok=True)
            (self._folder / name).unlink(missing_ok=True)

    def reveal(self, block_id: str) -> None:
        for name in (*_key_names(block_id), block_id + _REPORT_SUFFIX):
            if (hidden := self._hidden(name)).exists():
                hidden.rename(self._folder / name)

    def sync(self) -> None:
        sync_folder(self._folder)

    def holds(self, block_id: str) -> bool:
        return (self._folder / (block_id + _REPORT_SUFFIX)).exists()

    def block_ids(self) -> list[str]:
        return sorted(
            name.removesuffix(_REPORT_SUFFIX)
            for name in os.listdir(self._folder)  # noqa: PTH208 (polled, and paths cost more)
            if name.endswith(_REPORT_SUFFIX) and not name.startswith(".")
        )

    def read(self, block_id: str, digest: bytes | None = None) -> tuple[Report, Bits] | None:
        """Give a result, or None if it has been taken away or is not one of ours.

        Given the digest from `stage`, raise DamagedResultError unless the files fit it.
        """
        try:
            text = (self._folder / (block_id + _REPORT_SUFFIX)).read_bytes()
            report = json.loads(text)
            name, bits = report["key_file"], report["reconciled_bits"]
            data = (self._folder / Path(name).name).read_bytes() if name else b""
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
        for name in (block_id + _REPORT_SUFFIX, *_key_names(block_id)):
            (self._folder / name).unlink(missing_ok=True)

    def _write(self, batch: FileBatch, result: Outgoing) -> bytes:
        block, report, key, same_in = result
        chosen, name, data = self._format, f"{block.id}.key", b""
        if chosen == "auto":
            chosen = "qcrypto" if block.format == "qcrypto" else "packed-msb"
        named_epoch = epoch_named(block.id)
        if chosen == "qcrypto" and named_epoch is not None:
            name = block.id  # as qcrypto's own tools expect
        for stale in _key_names(block.id):  # from an attempt that a crash cut short
            self._hidden(stale).unlink(missing_ok=True)
        if key:
            data = write_key(key, chosen, block.epoch or named_epoch or 0, block.tag)
            batch.write(self._hidden(name), data, same_in if chosen == "packed-msb" else None)
        report = report | {"key_file": key and name, "key_format": key and chosen}
        text = json.dumps(report).encode() + b"\n"
        batch.write(self._hidden(block.id + _REPORT_SUFFIX), text)
        return result_digest(text, data)

    def _hidden(self, name: str) -> Path:
        return self._folder / f".{name}.part"


def _key_names(block_id: str) -> list[str]:
    return [f"{block_id}.key", *([block_id] if epoch_named(block_id) is not None else [])]
