"""Reconciles one block at a time. No sockets, clocks, files or threads."""
