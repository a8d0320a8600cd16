"""The qkd-alice command."""

from common.service.commands import daemon_commands
from qkd_alice.config import AliceConfig
from qkd_alice.server import AliceService

main = daemon_commands("The light side of QKD reconciliation.", AliceConfig, AliceService)
