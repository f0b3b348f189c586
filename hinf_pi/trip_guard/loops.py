"""The guard's step over many cars and over a recorded episode, in machine code."""

import math
from functools import partial
from typing import Any

import numpy as np

from hinf_pi.trip_guard import step
from hinf_pi.trip_guard.bounds import NEW_CAR
from mixed_traffic_env.road.observations import read_cav
from mixed_traffic_env.support.compiling import disk_cached
from mixed_traffic_env.support.laws import COVERED
from mixed_traffic_env.support.numerics import Array

BAD_PROPOSAL, BAD_READING = 1, 2
_USES = ["hinf_pi.budget", "hinf_pi.trip_guard", "mixed_traffic_env.road.observations"]
_USES += ["mixed_traffic_env.support.laws"]
_cached = partial(disk_cached, watching=_USES, error_model="numpy")


@_cached
def act(
    record: Any, cavs: Array, seen: Array, wanted: Array, scale: float, memory: Array, out: Any
) -> int:
    """Write each env's and CAV's action to `out`, and return the fault that was met, if any."""
    c, fault = record[0], 0
    for env in range(len(seen)):
        for cav in range(len(cavs)):
            own, (gap, speed, speed_ahead) = memory[env, cav], read_cav(cavs[cav], seen[env])
            if not math.isfinite(gap + speed + speed_ahead):
                return BAD_READING
            if not math.isfinite(wanted[env, cav]):
                fault, wanted[env, cav] = BAD_PROPOSAL, 0.0
            command = step.decide(c, own, wanted[env, cav] * scale, gap, speed, speed_ahead)
            # An action is a float32. Rounding it down keeps the gap, and counts as noise.
            action = np.float32(command / scale)
            if action > command / scale:
                action = np.nextafter(action, np.float32(-np.inf))
            out[env, cav] = action
            step.pay(c, own, np.float64(action) * scale)
    return fault


@_cached
def replay(record: Any, radar: Array, given: Array, memory: Array, out: Any) -> None:
    """Write to `out` the commands for recorded readings, and the flags of each step.

    Each step pays for the `given` command, or where that is NaN for the guard's own.
    """
    c, (commands, inside, new_car) = record[0], out
    for k in range(len(radar)):
        for cav in range(radar.shape[1]):
            own, (gap, speed, speed_ahead) = memory[cav], radar[k, cav]
            commands[k, cav] = step.decide(c, own, given[k, cav], gap, speed, speed_ahead)
            inside[k, cav], new_car[k, cav] = own[COVERED] > 0.0, own[NEW_CAR] > 0.0
            step.pay(c, own, commands[k, cav] if math.isnan(given[k, cav]) else given[k, cav])
