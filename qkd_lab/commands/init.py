"""The command that sets up a pair."""

import shlex
from pathlib import Path

import click

from common.service.commands import PATH
from qkd_lab.harness.site import write_site


@click.command()
@click.argument("folder", metavar="DIR", type=PATH)
@click.option("--links", type=click.IntRange(1, 99), default=1, help="Alices for the one Bob.")
def init(folder: Path, links: int) -> None:
    """Write configs, a fresh secret and folders for a pair on loopback."""
    for path in write_site(folder, links):
        side = path.stem.partition("-")[0]
        click.echo(f"qkd-{side} serve --config {shlex.quote(str(path))}")
