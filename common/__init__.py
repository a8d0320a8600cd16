"""What both sides must agree on or both need. Only `common.client` is public."""
