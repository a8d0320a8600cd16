"""The qkd-alice command."""

from common.service.commands import daemon_commands
from qkd_alice.daemon.config import AliceConfig
from qkd_alice.daemon.server import AliceService

main = daemon_commands("The light side of QKD reconciliation.", AliceConfig, AliceService)
