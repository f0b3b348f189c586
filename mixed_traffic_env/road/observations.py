"""The full observation [s~1, v~1, ..., s~n, v~n, v~0, v*], by named parts.

Index one observation or a batch with a part: `observation[STATE]`.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mixed_traffic_env.road.config import Config
from mixed_traffic_env.support.numerics import Array, compiled

STATE = np.s_[..., :-2]  # the paper's x, in which the next two alternate
GAP_ERRORS = np.s_[..., 0:-2:2]  # each follower's gap minus its equilibrium gap
SPEED_ERRORS = np.s_[..., 1:-2:2]  # each follower's speed minus v*
HEAD_ERROR = np.s_[..., -2]  # the speed of the car ahead of vehicle 1, minus v*
EQUILIBRIUM_SPEED = np.s_[..., -1]  # v*
MEASURED = np.s_[..., :-1]  # all but v*


def observation_size(n_vehicles: int) -> int:
    """Return how many numbers the full observation holds."""
    return 2 * n_vehicles + 2


class Radar:
    """What the CAVs' own sensors see of full observations. Build it once for a road.

    Args:
        cavs: The numbers of the CAVs to read, if not all.

    Attributes:
        places: Where each CAV's gap, speed and speed ahead stand in an observation; (3, CAVs).
    """

    def __init__(self, config: Config, cavs: Sequence[int] | None = None) -> None:
        own = np.array(config.cavs if cavs is None else cavs, dtype=np.intp) - 1
        ahead = np.where(own > 0, 2 * own - 1, 2 * config.n_vehicles)
        self.places = np.array([2 * own, 2 * own + 1, ahead])
        self._config, self._rule = config, config.cav_gap_rule
        self._drivers = {name: values[own] for name, values in config.parameters.items()}
        self._last: tuple[object, Array] = None, np.empty(0)

    def __call__(self, observation: NDArray[Any]) -> tuple[Array, Array, Array]:
        """Return (gap, speed, speed ahead): absolute, in SI, with the CAVs on the last axis."""
        return self.absolute(observation.take(self.places, axis=-1), observation[..., -1:])

    def absolute(self, errors: NDArray[Any], v_star: NDArray[Any]) -> tuple[Array, Array, Array]:
        """Return the same from the entries at `places`, and v* with a last axis of length 1."""
        v_star = v_star.astype(float)
        gap = errors[..., 0, :] + self.desired_gap(v_star)
        return gap, errors[..., 1, :] + v_star, errors[..., 2, :] + v_star

    def observation(
        self, gap: Array, speed: Array, speed_ahead: Array, v_star: float | None = None
    ) -> NDArray[np.float32]:
        """Return full observations with these readings, where all else is at the equilibrium."""
        config, (gaps, speeds, speeds_ahead) = self._config, self.places
        v_star = config.equilibrium_speed if v_star is None else v_star
        full = np.zeros((len(gap), observation_size(config.n_vehicles)), np.float32)
        full[:, gaps] = gap - self.desired_gap(np.array([v_star]))
        full[:, speeds_ahead], full[:, speeds] = speed_ahead - v_star, speed - v_star
        full[EQUILIBRIUM_SPEED] = v_star
        if config.road == "ring":  # the head is also the last car
            head, last = 2 * config.n_vehicles, 2 * config.n_vehicles - 1
            if head not in self.places:
                full[:, head] = full[:, last]
            elif last not in self.places:
                full[:, last] = full[:, head]
        return full

    def desired_gap(self, v_star: Array) -> Array:
        """Return the CAVs' equilibrium gaps for v*, which has a last axis of length 1."""
        if self._rule:
            return self._rule[0] + self._rule[1] * v_star
        key, last = (v_star.shape, v_star.tobytes()), self._last
        if key != last[0]:  # without a rule, v* holds for a whole episode
            self._last = last = key, self._config.driver_model.gaps(v_star, self._drivers)
        return last[1]


def cav_table(config: Config) -> Array:
    """Return a row for each CAV, for compiled code: its index, and its desired gap as m + s v*."""
    gaps = config.equilibrium_gaps()
    rows = [(cav - 1, *(config.cav_gap_rule or (gaps[cav - 1], 0.0))) for cav in config.cavs]
    return np.array(rows, float).reshape(-1, 3)


@compiled
def read_cav(cav: Array, observation: Any) -> tuple[float, float, float]:
    """Return what `Radar` does, for one row of `cav_table` and one observation."""
    place, v_star = 2 * int(cav[0]), np.float64(observation[-1])
    ahead = observation[place - 1 if place else -2]
    gap = observation[place] + cav[1] + cav[2] * v_star
    return gap, observation[place + 1] + v_star, ahead + v_star
