"""Links, scheduling, storage, metrics and the command line."""
