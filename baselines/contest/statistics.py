"""Intervals for the difference between two controllers on the same episodes."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from mixed_traffic_env.support.numerics import Array

RESAMPLES = 4000
BATCH = 200  # resamples at a time, so that memory stays small
CONFIDENCE = 0.95


class Difference(NamedTuple):
    """A mean difference and its interval, whose ends are NaN where nothing can be resampled."""

    mean: float
    low: float
    high: float

    @property
    def clear(self) -> bool:
        """Whether the interval leaves out 0."""
        return self.low > 0 or self.high < 0


def paired_difference(first: Array, second: Array) -> Difference:
    """Return the mean of `first - second` with its percentile bootstrap interval.

    Both have shape (training seeds, episodes), with the same episodes in the same order. Each
    resample draws one set of episodes for both, and training seeds for each on its own, so that
    the interval holds the luck of training as well as that of the episodes.
    """
    mean = float(first.mean() - second.mean())
    if first.size == second.size == 1:
        return Difference(mean, np.nan, np.nan)
    rng = np.random.default_rng(0)
    batches = []
    for _ in range(RESAMPLES // BATCH):
        episodes = _weights(first.shape[1], rng)
        one, other = (
            np.sum(_weights(len(values), rng) * (episodes @ values.T), axis=1)
            for values in (first, second)
        )
        batches.append(one - other)
    low, high = np.quantile(np.concatenate(batches), [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
    return Difference(mean, float(low), float(high))


def student_difference(first: Array, second: Array) -> Difference:
    """Return the same for two rows, by Student's t. On few pairs the bootstrap is too narrow."""
    differences, pairs = first - second, len(first)
    mean = float(differences.mean())
    error = differences.std(ddof=1) / np.sqrt(pairs) if pairs > 1 else np.nan
    half = float(stdtrit(pairs - 1, (1 + CONFIDENCE) / 2) * error)
    return Difference(mean, mean - half, mean + half)


def _weights(count: int, rng: np.random.Generator) -> Array:
    """Return the share of each of `count` items in each of a batch of draws with replacement."""
    return rng.multinomial(count, np.full(count, 1 / count), size=BATCH) / count
