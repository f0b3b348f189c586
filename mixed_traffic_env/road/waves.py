"""A made-up drive through stop-and-go waves. scripts/jam_statistics.py sets it beside real ones."""

import numpy as np
from numpy.random import Generator

from mixed_traffic_env.recordings.trace import Trace
from mixed_traffic_env.road.jam import drivable, joined, times_of, wander

_HALF_WAVE = (14.0, 62.0)  # s from a crest to a trough, or back
_TROUGHS, _CRESTS = (0.0, 0.65), (1.2, 1.9)  # as shares of the pace
_FROM_FREE_FLOW = 0.7  # the share of drives that begin by running into the jam


def waves(rng: Generator, speed: float, duration: float = 700.0) -> Trace:
    """Return traffic that stops and goes to the end. `speed` plays no part."""
    time, pace = times_of(duration), rng.uniform(6.5, 10.5)
    count = int(duration / _HALF_WAVE[0]) + 10
    turns = np.cumsum(rng.uniform(*_HALF_WAVE, count)) - rng.uniform(1, 2) * _HALF_WAVE[1]
    troughs, crests = rng.uniform(*_TROUGHS, count), rng.uniform(*_CRESTS, count)
    shares = np.where(np.arange(count) % 2, troughs, crests)
    ripple = 0.06 * wander(rng, time, 7.0) + 0.15 * wander(rng, time, 100.0)
    wanted = pace * joined(turns, shares, time) * np.exp(ripple)
    if rng.random() < _FROM_FREE_FLOW:
        free, lasts = rng.uniform(22, 30), rng.uniform(0.01, 0.12) * duration
        slowing = rng.uniform(0.4, 1.3) * np.maximum(time - lasts, 0)
        wanted = np.maximum(wanted, free + wander(rng, time, 6.0) - slowing)
    return Trace(time, drivable(time, wanted, 1.2, 2.0), "waves")
