"""The command that sets up a pair."""

import shlex
from pathlib import Path

import click

from common.service.commands import PATH
from qkd_lab.harness.site import write_site


@click.command()
@click.argument("folder", metavar="DIR", type=PATH)
@click.option("--links", type=click.IntRange(1, 99), help="Alices for the one Bob. Default: 1.")
@click.option(
    "--alice-host",
    "alices",
    metavar="HOST[:PORT]",
    multiple=True,
    help="Where Bob reaches Alice. Writes a folder for each host, with mutual TLS. Repeatable.",
)
def init(folder: Path, links: int | None, alices: tuple[str, ...]) -> None:
    """Write configs, a fresh secret and folders for a pair, on loopback or on two hosts."""
    if alices:
        if links not in (None, len(alices)):
            raise click.UsageError("give --alice-host once for each link")
        from qkd_lab.harness.hosts import write_hosts  # the other commands need no certificates

        configs = write_hosts(folder, alices)
        click.echo("Move each folder to its host by a trusted route, and there run:", err=True)
    else:
        configs = write_site(folder, links or 1)
    for path in configs:
        side = path.stem.partition("-")[0]
        click.echo(f"qkd-{side} serve --config {shlex.quote(str(path))}")
