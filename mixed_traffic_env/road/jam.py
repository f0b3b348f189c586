"""Made-up motorway drives through a jam. scripts/jam_statistics.py sets them beside real ones."""

import numpy as np
from numpy.random import Generator

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.recordings.trace import Trace
from mixed_traffic_env.support.numerics import Array

_STEP = 0.25  # s
_LONGEST = 86_400.0  # s
# Each kind of wave: the seconds between its random values, and its size in m/s.
_WAVES = ((3.0, 0.5), (9.0, 1.75), (30.0, 2.4))
_HALF_WAVE = (14.0, 62.0)  # s from a crest to a trough, or back
_TROUGHS, _CRESTS = (0.0, 0.65), (1.2, 1.9)  # as shares of the pace
_FROM_FREE_FLOW = 0.7  # the share of drives that begin by running into the jam


def jam(rng: Generator, speed: float, duration: float = 700.0) -> Trace:
    """Return stop-and-go traffic that clears into free flow. `speed` plays no part."""
    time = times_of(duration)
    crawl, free = rng.uniform(3, 19), rng.uniform(25, 33)
    clears = rng.uniform(0.3, 0.6) * duration
    freedom = np.clip((time - clears) / rng.uniform(40, 140), 0, 1)
    waves = sum(size * wander(rng, time, spacing) for spacing, size in _WAVES)
    strength = rng.uniform(0.7, 1.3) * np.sqrt(crawl / 10) * (1 - freedom) + 0.45 * freedom
    wanted = np.maximum(crawl + (free - crawl) * freedom + strength * waves, 0)
    for _ in range(1 + rng.poisson(clears / 400)):  # waves that bring the car to a stop, or nearly
        away = np.maximum(np.abs(time - rng.uniform(0, clears)) - rng.uniform(1, 8), 0)
        slowest, pull_away = max(rng.uniform(-3, 3), 0), rng.uniform(0.3, 0.9)
        before = np.arange(len(time)) < away.argmin()
        wanted = np.minimum(wanted, slowest + away * np.where(before, 2.2, 1) * pull_away)
    return Trace(time, drivable(time, wanted, 1.4, 2.5), "jam")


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


def times_of(duration: float) -> Array:
    """Return the times of a made-up drive."""
    if not 10 <= duration <= _LONGEST:
        raise InputError(f"head_options: duration={duration:g}; give 10 to {_LONGEST:g} s")
    return np.linspace(0, duration, round(duration / _STEP) + 1)


def drivable(time: Array, wanted: Array, max_accel: float, max_brake: float) -> Array:
    """Lower the speeds until they keep these limits in m/s^2, and round off their corners."""
    rise, fall = max_accel * time, max_brake * time
    wanted = np.minimum.accumulate(wanted - rise) + rise
    wanted = np.minimum.accumulate((wanted + fall)[::-1])[::-1] - fall
    window = np.hanning(17)
    smooth = np.convolve(np.pad(wanted, 8, mode="edge"), window / window.sum(), mode="valid")
    return np.maximum(smooth, 0)


def wander(rng: Generator, time: Array, spacing: float) -> Array:
    """Join normal values, on average `spacing` seconds apart, by half cosines."""
    knots = np.cumsum(rng.uniform(0.5, 1.5, int(2 * time[-1] / spacing) + 5)) - 1.5
    return joined(knots, rng.standard_normal(len(knots)), time / spacing)


def joined(knots: Array, values: Array, at: Array) -> Array:
    """Interpolate between the values at the knots by half cosines."""
    share, index = np.modf(np.interp(at, knots, np.arange(len(knots))))
    return np.interp(index + (1 - np.cos(np.pi * share)) / 2, np.arange(len(knots)), values)
