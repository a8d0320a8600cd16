"""Answers requests about one block. No sockets, clocks, files or threads, and no decoder."""
