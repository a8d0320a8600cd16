"""The cross-entropy method, which minimises a noisy cost of a few numbers."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

_CANDIDATES, _SURVIVORS = 24, 6


def minimise(
    cost: Callable[[Sequence[float]], float],
    guess: Sequence[float],
    bounds: tuple[Sequence[float], Sequence[float]],
    generations: int,
    random: np.random.Generator,
) -> Iterator[list[float]]:
    """Yield the mean of each generation's best."""
    lowest, highest = bounds
    mean, spread = np.array(guess), np.subtract(highest, lowest) / 4
    for _ in range(generations):
        draws = np.clip(random.normal(mean, spread, (_CANDIDATES, len(mean))), lowest, highest)
        best = draws[np.argsort([cost(draw) for draw in draws])[:_SURVIVORS]]
        mean, spread = best.mean(axis=0), 0.7 * spread + 0.3 * best.std(axis=0)
        yield mean.round(3).tolist()
