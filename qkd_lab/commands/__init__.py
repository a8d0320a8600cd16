"""The subcommands of qkd-lab."""
