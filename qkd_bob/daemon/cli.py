"""The qkd-bob command."""

from common.service.commands import daemon_commands
from qkd_bob.daemon.config import BobConfig
from qkd_bob.daemon.service import BobService

main = daemon_commands("The decoding side of QKD reconciliation.", BobConfig, BobService)
