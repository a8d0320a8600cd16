"""The shell that both daemons share."""
