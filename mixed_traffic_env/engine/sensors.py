"""Noise, and what lies between the road and a controller: sensor noise and message delay."""

from functools import cache
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mixed_traffic_env.engine.layout import NOISE_BITS, OBSERVATION_BOUND
from mixed_traffic_env.engine.start import SENSOR_STREAM
from mixed_traffic_env.road.config import Config
from mixed_traffic_env.road.observations import (
    EQUILIBRIUM_SPEED,
    GAP_ERRORS,
    MEASURED,
    Radar,
    observation_size,
)
from mixed_traffic_env.support.numerics import Array, Keys, child_keys, inlined, mix

Observations = NDArray[np.float32]


@cache
def quantiles(shape: str) -> Array:
    """Return equally likely values of uniform noise on +-1, or of normal noise of deviation 1."""
    shares = (np.arange(2**NOISE_BITS) + 0.5) / 2**NOISE_BITS
    if shape == "uniform":
        return 2 * shares - 1
    return np.array([NormalDist().inv_cdf(share) for share in shares.tolist()])


def largest_error(deviation: float) -> float:
    """Return the most that noise of this deviation adds to a reading: about 3.84 deviations."""
    return deviation * float(quantiles("normal")[-1])


@inlined
def error_index(stream: Any) -> Any:
    """Return which of the `quantiles` is a reading's error. Its stream moves on by 1 a step."""
    return mix(stream, np.uint64(0)) >> np.uint64(64 - NOISE_BITS)


class Sensors:
    """Turns true observations into noisy and late ones.

    With `radars_only`, it does so only for what the CAVs' radars read, which is much quicker.
    """

    def __init__(self, config: Config, count: int, radars_only: bool = False) -> None:
        places = np.arange(observation_size(config.n_vehicles))
        measured = np.unique(Radar(config).places) if radars_only else places[MEASURED]
        self._measured, self._is_gap = measured, np.isin(measured, places[GAP_ERRORS])
        self._late = np.r_[measured, places[EQUILIBRIUM_SPEED]] if radars_only else slice(None)
        deviations = np.where(self._is_gap, config.noise_of_gap, config.noise_of_speed)
        self._noisy, self._deviations = config.has_sensor_noise, np.tile(deviations, (count, 1))
        self._streams = np.zeros((count, len(measured)), dtype=np.uint64)
        depth = round(config.message_delay / config.dt) + 1
        self._queue = np.zeros((depth, count, len(measured) + 1), dtype=np.float32)
        self._newest, self._dt, self._envs = 0, config.dt, np.arange(count)
        self._ages = np.full(count, depth - 1)

    def fit(self, envs: NDArray[np.intp], cars: dict[str, Array]) -> None:
        """Give `envs` the sensors of `draw_cars`, which are no later than the road's."""
        self._ages[envs] = np.round(cars["message_delay"] / self._dt)
        noise = cars["gap_noise"][:, None], cars["speed_noise"][:, None]
        self._deviations[envs] = np.where(self._is_gap, *noise)

    def restart(self, envs: NDArray[np.intp], keys: Keys, true: Observations) -> Observations:
        """Begin new episodes; until the delay has passed, their first observation is repeated."""
        streams = child_keys(keys, SENSOR_STREAM)[:, None]
        self._streams[envs] = child_keys(streams, self._measured)
        seen = true.copy()
        seen[:, self._late] = self._with_noise(seen[:, self._late], envs)
        self._queue[:, envs] = seen[:, self._late]
        return seen

    def read(self, true: Observations) -> Observations:
        """Take this step's true observations, and overwrite them with those that arrive now."""
        self._streams += np.uint64(1)
        self._newest = (self._newest + 1) % len(self._queue)
        self._queue[self._newest] = self._with_noise(true[:, self._late], slice(None))
        true[:, self._late] = self._queue[self._newest - self._ages, self._envs]
        return true

    def _with_noise(
        self, observations: Observations, envs: NDArray[np.intp] | slice
    ) -> Observations:
        if self._noisy:
            bits = error_index(self._streams[envs])
            observations[MEASURED] += self._deviations[envs] * quantiles("normal")[bits]
        return observations.clip(-OBSERVATION_BOUND, OBSERVATION_BOUND)
