"""A model driver behind the recorded car ahead.

The env starts only from equilibrium, so this is its physics for one human from any state: the
same law, limits and integrator. A test holds the two together. Emergency braking differs: it looks
at the present gap here, and one step ahead in the env.
"""

import math
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

import numpy as np
from numba import njit

from baselines.calibration.pairs import Pair
from mixed_traffic_env import Config
from mixed_traffic_env.support.numerics import Array

_LONGEST_STEP = 0.11  # s; sparser samples are crossed in several steps.
_RK4 = ((0.0, 1 / 6), (0.5, 1 / 3), (0.5, 1 / 3), (1.0, 1 / 6))  # Each stage's time and weight.


def replay_errors(
    pair: Pair, config: Config, parameters: Iterable[float], horizon: float = math.inf
) -> Array:
    """Return the model's gap and speed minus the recorded ones, shape (2, samples).

    The model runs free: it is never corrected by the record, except after a hole and
    every `horizon` seconds.
    """
    limits = (math.inf, math.inf) if config.ideal else (config.max_brake, config.max_accel)
    record = np.stack([pair.gap, pair.speed])
    stages = np.array([(0.0, 1.0)] if config.integrator == "euler" else _RK4)
    law, values = _compiled(config.driver_model.acceleration), tuple(map(float, parameters))
    due = np.diff(pair.time // horizon, prepend=0) > 0
    signals = (pair.time, pair.speed_ahead, pair.restarts | due)
    return _replay(law, values, limits, stages, signals, record) - record


@cache
def _compiled(law: Callable[..., float]) -> Any:
    return njit(error_model="numpy")(law)


@njit(error_model="numpy")
def _replay(law: Any, values: Any, limits: Any, stages: Array, signals: Any, record: Array) -> Any:
    time, ahead, restarts = signals
    model = np.empty_like(record)
    gap = speed = 0.0
    for k in range(len(time)):
        if restarts[k]:
            gap, speed = record[0, k], record[1, k]
        else:
            steps = math.ceil((time[k] - time[k - 1]) / _LONGEST_STEP)
            dt, rise = (time[k] - time[k - 1]) / steps, (ahead[k] - ahead[k - 1]) / steps
            for step in range(steps):
                motion = (ahead[k - 1] + step * rise, rise, dt)
                gap, speed = _step(law, values, limits, stages, motion, gap, speed)
        model[0, k], model[1, k] = gap, speed
    return model


@njit(error_model="numpy")
def _step(
    law: Any, values: Any, limits: Any, stages: Array, motion: Any, gap: float, speed: float
) -> tuple[float, float]:
    (brake, high), (ahead, rise, dt) = limits, motion
    low = -brake
    if brake < math.inf:
        low = max(-brake, -speed / dt)
        if speed**2 - ahead**2 > 2 * brake * gap:
            high = low
    opening = acceleration = mean_opening = mean_acceleration = 0.0
    for stage in range(len(stages)):
        share, weight = stages[stage, 0], stages[stage, 1]
        s, v = gap + share * dt * opening, speed + share * dt * acceleration
        opening = ahead + share * rise - v
        acceleration = min(max(law(s, v, v + opening, *values), low), high)
        mean_opening += weight * opening
        mean_acceleration += weight * acceleration
    return gap + dt * mean_opening, speed + dt * mean_acceleration
