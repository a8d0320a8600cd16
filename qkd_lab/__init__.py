"""Tools that are never deployed. Nothing here is public API."""
