"""The commands that qkd-alice and qkd-bob have in common."""

import json
import os
import secrets
import sys
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

from common.auth.hmac_channel import MIN_SECRET_BYTES
from common.client import KeyClient
from common.codes.catalog import Catalog
from common.config.loader import D, load_config
from common.errors import ConfigError, InputError, QkdError, QueueFullError, about
from common.keys.decoy import parse_decoy, read_decoy_text
from common.keys.formats import FORMATS, Format, read_key
from common.limits import MAX_BLOCK_BITS
from common.service import daemon
from common.service.logs import configure_logging
from common.service.metrics import DISTRIBUTION
from common.service.transport import check_tls
from common.store.database import STORAGE_ERRORS
from common.store.files import write_private

PATH = click.Path(path_type=Path)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
_config_option = click.option("--config", "path", type=PATH, required=True, help="The YAML file.")

_EXIT_CODES: dict[type, int] = {ConfigError: os.EX_CONFIG, QueueFullError: os.EX_TEMPFAIL}


class PlainErrors(click.Group):
    """Shows a known failure as one message and a conventional exit code."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise
        except (QkdError, *STORAGE_ERRORS) as error:
            click.echo(f"Error: {error}", err=True)
            ctx.exit(_EXIT_CODES.get(type(error), 1))


def write_secret(path: Path) -> None:
    try:
        write_private(path, f"{secrets.token_hex(MIN_SECRET_BYTES)}\n".encode(), overwrite=False)
    except FileExistsError:
        raise InputError(f"{path} exists, and a secret is never overwritten") from None


def daemon_commands(
    summary: str, kind: type[D], make_service: Callable[[D, Catalog], daemon.Service]
) -> click.Group:
    main = click.version_option(package_name=DISTRIBUTION)(PlainErrors(help=summary))

    def load_everything(path: Path) -> tuple[D, Catalog]:
        config = load_config(kind, path)
        for link in config.all_links:
            if link.tls:
                check_tls(link.tls, f"tls of link {link.name!r}")
        return config, config.codes.catalog()

    @main.command()
    @_config_option
    def serve(path: Path) -> None:
        """Run until SIGTERM or SIGINT."""
        stop = daemon.StopSignal()
        daemon.tune_runtime()
        config, catalog = load_everything(path)
        configure_logging(config.log)
        with daemon.sole_owner(config.state_dir):
            daemon.run(config, make_service(config, catalog), stop)
        # Unloading the interpreter could pull memory from under a decoder thread.
        os._exit(os.EX_OK)

    @main.command()
    @_config_option
    def check_config(path: Path) -> None:
        """Report every problem in a configuration, without opening a socket."""
        load_everything(path)
        click.echo("The configuration is valid.")

    @main.command()
    @click.argument("file", type=PATH)
    @click.option("--if-missing", is_flag=True, help="Succeed, and change nothing, if FILE exists.")
    def generate_secret(file: Path, if_missing: bool) -> None:
        """Write a new link secret to FILE. Both sides need a copy."""
        if not (if_missing and file.exists()):
            write_secret(file)

    @main.command()
    @click.argument("file", type=PATH)
    @_config_option
    @click.option(
        "--id", "block_id", help="The block id. Default: the file's name, less its suffix."
    )
    @click.option("--link", default="", help="Which link, where there are several.")
    @click.option("--format", "declared", type=click.Choice(FORMATS), help="Default: the link's.")
    @click.option("--decoy", type=PATH, help="A JSON file of decoy data.")
    def submit(
        file: Path,
        path: Path,
        block_id: str | None,
        link: str,
        declared: Format | None,
        decoy: Path | None,
    ) -> None:
        """Hand the key in FILE to the running daemon."""
        config = load_config(kind, path)
        usual = (known.format for known in config.all_links if link in ("", known.name))
        with about(file):
            key = read_key(file, declared or next(usual, "auto"), MAX_BLOCK_BITS).key
        with about(decoy):
            decoy_data = parse_decoy(read_decoy_text(decoy)).model_dump() if decoy else None
        with KeyClient(config.socket, link=link) as client:
            new = client.submit(block_id or file.stem, key.data, bits=key.length, decoy=decoy_data)
        click.echo(f"Accepted {key.length:,} bits." if new else "This block was already accepted.")

    @main.command()
    @_config_option
    @json_option
    def status(path: Path, as_json: bool) -> None:
        """Show the state of each link."""
        with KeyClient(load_config(kind, path).socket) as client:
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
    @_config_option
    def health(path: Path) -> None:
        """Exit with 0 if the daemon is serving, and 1 if not."""
        with KeyClient(load_config(kind, path).socket, timeout=3) as client:
            serving = client.is_serving()
        click.echo("serving" if serving else "not serving")
        sys.exit(0 if serving else 1)

    return main
