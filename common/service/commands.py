"""The commands that qkd-alice and qkd-bob have in common."""

import os
import secrets
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click

from common.auth.hmac_channel import MIN_SECRET_BYTES
from common.codes.catalog import Catalog
from common.config.loader import D, load_config
from common.config.schema import Daemon
from common.config.secrets import exposed_secrets
from common.errors import ConfigError, InputError, QkdError, QueueFullError
from common.service import certificates, daemon
from common.service.client_commands import PATH, add_client_commands, config_option, json_option
from common.service.logs import Logger, configure_logging
from common.service.metrics import DISTRIBUTION
from common.store.database import STORAGE_ERRORS, check_sqlite, describe_storage_error
from common.store.files import write_private

__all__ = ["PATH", "PlainErrors", "daemon_commands", "json_option", "write_secret"]

_EXIT_CODES: dict[type, int] = {ConfigError: os.EX_CONFIG, QueueFullError: os.EX_TEMPFAIL}


class PlainErrors(click.Group):
    """Shows a known failure as one message and a conventional exit code."""

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise
        except (QkdError, *STORAGE_ERRORS) as error:
            click.echo(f"Error: {describe_storage_error(error)}", err=True)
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
        check_sqlite()
        config = load_config(kind, path)
        for link in config.all_links:
            if link.tls:
                certificates.check_tls(link.tls, f"tls of link {link.name!r}")
        return config, config.codes.catalog()

    @main.command()
    @config_option
    def serve(path: Path) -> None:
        """Run until SIGTERM or SIGINT."""
        stop = daemon.StopSignal()
        daemon.tune_runtime()
        config, catalog = load_everything(path)
        configure_logging(config.log)
        # One link's expired certificate must not stop the others.
        for warning in (*exposed_secrets(config), *_tls_faults(config)):
            Logger().warning("check the configuration", detail=warning)
        with daemon.sole_owner(config.state_dir):
            daemon.run(config, make_service(config, catalog), stop)
        # Unloading the interpreter could pull memory from under a decoder thread.
        os._exit(os.EX_OK)

    @main.command()
    @config_option
    def check_config(path: Path) -> None:
        """Report every problem in a configuration, without opening a socket."""
        config, _ = load_everything(path)
        for warning in exposed_secrets(config):
            click.echo(f"Warning: {warning}", err=True)
        if faults := list(_tls_faults(config)):
            raise ConfigError("\n  ".join([f"{path}:", *faults]))
        click.echo("The configuration is valid.")

    @main.command()
    @click.argument("file", type=PATH)
    @click.option("--if-missing", is_flag=True, help="Succeed, and change nothing, if FILE exists.")
    def generate_secret(file: Path, if_missing: bool) -> None:
        """Write a new link secret to FILE. Both sides need a copy."""
        if not (if_missing and file.exists()):
            write_secret(file)

    add_client_commands(main, kind)
    return main


def _tls_faults(config: Daemon) -> Iterator[str]:
    for link in config.all_links:
        for fault in certificates.faults(link.tls) if link.tls else ():
            yield f"tls of link {link.name!r}: {fault}"
