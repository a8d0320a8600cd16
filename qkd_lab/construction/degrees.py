"""Turns degree distributions into whole numbers of nodes."""

from collections.abc import Mapping

import numpy as np

from common.keys.arrays import Indices


def node_degrees(shares: Mapping[int, float], nodes: int) -> Indices:
    """List the degree of each node, rounding by largest remainder."""
    degrees = np.array(list(shares))
    exact = np.array(list(shares.values())) * nodes / sum(shares.values())
    counts = np.floor(exact).astype(int)
    counts[np.argsort(counts - exact, kind="stable")[: nodes - counts.sum()]] += 1
    return np.repeat(degrees, counts).astype(np.uint32)


def node_shares(edge_shares: Mapping[int, float]) -> dict[int, float]:
    """Convert λ or ρ from the edges' point of view to the nodes'."""
    return {degree: share / degree for degree, share in edge_shares.items()}
