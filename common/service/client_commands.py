"""The commands that talk to a running daemon. None of them needs a link's secret."""

import json
import sys
from dataclasses import asdict
from datetime import timedelta
from pathlib import Path

import click

from common.client import KeyClient, WaitingBlock
from common.config.loader import load_config
from common.config.schema import Daemon
from common.errors import InputError, about
from common.keys.decoy import parse_decoy, read_decoy_text
from common.keys.formats import FORMATS, Column, Format, KeyFile, key_stem, read_key
from common.limits import MAX_BLOCK_BITS
from common.pb import keys_v1_pb2 as pb

PATH = click.Path(path_type=Path)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
config_option = click.option("--config", "path", type=PATH, required=True, help="The YAML file.")
_link_option = click.option("--link", default="", help="Which link, where there are several.")


class _FileClient(KeyClient):
    def submit_file(self, block_id: str, content: KeyFile, decoy: str) -> bool:
        """Hand over what `read_key` has read and checked."""
        with self._translated():
            request = pb.SubmitRequest(
                link=self._link,
                block_id=block_id,
                key=content.key.data,
                bits=content.key.length,
                decoy_json=decoy,
                declared=True,
                warnings=content.warnings,
            )
            if content.format == "qcrypto":
                request.epoch.number, request.epoch.tag = content.epoch, content.tag
            return not self._stub.Submit(request, timeout=self._timeout).duplicate


def add_client_commands(main: click.Group, kind: type[Daemon]) -> None:
    def load(path: Path) -> Daemon:
        return load_config(kind, path, read_files=False)

    @main.command()
    @click.argument("file", type=PATH)
    @config_option
    @click.option(
        "--id", "block_id", help="The block id. Default: the file's name, less its suffix."
    )
    @_link_option
    @click.option("--format", "declared", type=click.Choice(FORMATS), help="Default: the link's.")
    @click.option("--column", help="A table's column, by name or number. Default: the link's.")
    @click.option("--decoy", type=PATH, help="A JSON file of decoy data.")
    def submit(
        file: Path,
        path: Path,
        block_id: str | None,
        link: str,
        declared: Format | None,
        column: Column | None,
        decoy: Path | None,
    ) -> None:
        """Hand the key in FILE to the running daemon."""
        config = load(path)
        named = [known for known in config.all_links if link in ("", known.name)]
        if len(named) != 1:
            raise InputError(f"name one of the links {[known.name for known in config.all_links]}")
        column = named[0].column if column is None else column
        with about(file):
            content = read_key(file, declared or named[0].format, MAX_BLOCK_BITS, column)
        decoy_text = read_decoy_text(decoy) if decoy else ""
        for warning in (*content.warnings, *parse_decoy(decoy_text).faults):
            click.echo(f"Warning: {warning}", err=True)
        with _FileClient(config.socket, link=link) as client:
            new = client.submit_file(block_id or key_stem(file.name), content, decoy_text)
        bits = content.key.length
        click.echo(f"Accepted {bits:,} bits." if new else "This block was already accepted.")

    @main.command()
    @config_option
    @json_option
    def status(path: Path, as_json: bool) -> None:
        """Show the state of each link."""
        with KeyClient(load(path).socket) as client:
            links = client.status()
        if as_json:
            click.echo(json.dumps({"links": [asdict(link) for link in links]}))
            return
        for link in links:
            detail = f" ({link.detail})" if link.detail else ""
            pool = "" if link.pool_bytes is None else f", {link.pool_bytes:,} bytes in the key pool"
            click.echo(
                f"{link.name}: {link.state}{detail}, {link.queued_blocks} blocks queued{pool}"
            )

    @main.command()
    @config_option
    @click.option("--link", default="", help="Default: every link.")
    @json_option
    def queue(path: Path, link: str, as_json: bool) -> None:
        """List the waiting blocks, and what each waits for."""
        config, blocks = load(path), list[tuple[str, WaitingBlock]]()
        for name in [link] if link else [known.name for known in config.all_links]:
            with KeyClient(config.socket, link=name) as client:
                blocks += [(name, block) for block in client.waiting()]
        if as_json:
            listed = [{"link": name} | asdict(block) for name, block in blocks]
            click.echo(json.dumps({"blocks": listed}))
        else:
            click.echo(_table(blocks) if blocks else "No block is waiting.")

    @main.command()
    @click.argument("block_id")
    @config_option
    @_link_option
    def cancel(block_id: str, path: Path, link: str) -> None:
        """End a waiting block on both sides. Its input moves to the rejected folder."""
        with KeyClient(load(path).socket, link=link) as client:
            client.cancel(block_id)
        click.echo("Cancelled. Its input is kept in the rejected folder.")

    @main.command()
    @config_option
    def health(path: Path) -> None:
        """Exit with 0 if the daemon is serving, and 1 if not."""
        with KeyClient(load(path).socket, timeout=3) as client:
            serving = client.is_serving()
        click.echo("serving" if serving else "not serving")
        sys.exit(0 if serving else 1)


def _table(blocks: list[tuple[str, WaitingBlock]]) -> str:
    rows = [("LINK", "BLOCK", "PLACE", "BITS", "AGE", "WAITS FOR")]
    for link, block in blocks:
        name = block.block_id if block.block_id.isprintable() else repr(block.block_id)
        bits = "-" if block.bits is None else f"{block.bits:,}"
        age = "-" if block.age_seconds is None else str(timedelta(seconds=int(block.age_seconds)))
        rows.append((link, name, block.place, bits, age, block.waits_for))
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
