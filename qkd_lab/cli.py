"""The qkd-lab command."""

import signal
import sys

import click

from common.service.commands import PlainErrors
from common.service.metrics import DISTRIBUTION
from qkd_lab.commands import amplify, codes, compare, demo, init, measure, reconcile, simulate


@click.group(cls=PlainErrors)
@click.version_option(package_name=DISTRIBUTION)
def main() -> None:
    """Try, measure and study QKD reconciliation."""
    # Unwinding stops the daemons that a command has started.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))


for command in (
    demo.demo,
    init.init,
    reconcile.reconcile,
    amplify.amplify,
    simulate.simulate,
    simulate.consume,
    compare.compare,
    measure.bench,
    measure.faults,
    measure.soak,
    codes.build_codes,
    codes.search_profile,
):
    main.add_command(command)
