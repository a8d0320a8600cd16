"""The heavy side: decodes and drives the links. Nothing here is public API."""
