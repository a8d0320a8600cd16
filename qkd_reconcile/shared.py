"""What all calls in a process share, made on first use."""

from functools import cache

from common.codes.catalog import Catalog
from qkd_bob.decoder import Workspaces

catalog = cache(Catalog)
workspaces = cache(Workspaces)
