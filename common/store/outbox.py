"""The folder where results appear: first the key, then its report."""

import json
from pathlib import Path

from common.errors import InputError
from common.keys.bits import Bits
from common.keys.formats import Format, epoch_named, parse_key, write_key
from common.limits import MAX_BLOCK_BITS
from common.protocol.report import Report
from common.store.blocks import Block
from common.store.files import link_or_write, make_folder, sync_folder, write_private
from common.store.inbox import list_names

_REPORT_SUFFIX = ".json"


class Outbox:
    """Revealing is a rename, which a restart cannot repeat, so each result appears only once."""

    def __init__(self, folder: Path, output_format: Format = "auto") -> None:
        self._folder = make_folder(folder)
        self._format = output_format

    def stage(self, block: Block, report: Report, key: Bits | None, source: Path) -> None:
        """Write a result under hidden names. `source` is the file that `key` was taken from."""
        chosen, name = self._format, f"{block.id}.key"
        if chosen == "auto":
            chosen = "qcrypto" if block.format == "qcrypto" else "packed-msb"
        named_epoch = epoch_named(block.id)
        if chosen == "qcrypto" and named_epoch is not None:
            name = block.id  # as qcrypto's own tools expect
        if key:
            data = write_key(key, chosen, block.epoch or named_epoch or 0)
            link_or_write(self._hidden(name), data, None if report["dropped"] else source)
        report = report | {"key_file": key and name, "key_format": key and chosen}
        write_private(self._hidden(block.id + _REPORT_SUFFIX), json.dumps(report).encode() + b"\n")

    def reveal(self, block_id: str) -> None:
        for name in (*_key_names(block_id), block_id + _REPORT_SUFFIX):
            if (hidden := self._hidden(name)).exists():
                hidden.rename(self._folder / name)

    def sync(self) -> None:
        sync_folder(self._folder)

    def holds(self, block_id: str) -> bool:
        return (self._folder / (block_id + _REPORT_SUFFIX)).exists()

    def block_ids(self) -> list[str]:
        names = list_names(self._folder)
        return [name[: -len(_REPORT_SUFFIX)] for name in names if name.endswith(_REPORT_SUFFIX)]

    def read(self, block_id: str) -> tuple[Report, Bits] | None:
        """Give a result, or None if it has been taken away or is not one of ours."""
        try:
            report = json.loads((self._folder / (block_id + _REPORT_SUFFIX)).read_bytes())
            if not report["key_file"]:
                return report, Bits(b"", 0)
            data = (self._folder / Path(report["key_file"]).name).read_bytes()
            key = parse_key(data, report["key_format"], MAX_BLOCK_BITS).key
            return report, Bits(key.data, report["reconciled_bits"])
        except (FileNotFoundError, ValueError, KeyError, TypeError, InputError):
            return None

    def remove(self, block_id: str) -> None:
        for name in (block_id + _REPORT_SUFFIX, *_key_names(block_id)):
            (self._folder / name).unlink(missing_ok=True)

    def _hidden(self, name: str) -> Path:
        return self._folder / f".{name}.part"


def _key_names(block_id: str) -> list[str]:
    return [f"{block_id}.key", *([block_id] if epoch_named(block_id) is not None else [])]
