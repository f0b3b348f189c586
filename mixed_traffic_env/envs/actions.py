"""What an agent's action asks for. A new meaning is a function and a line in `ACTIONS`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numba import njit

from mixed_traffic_env.engine.sensors import Observations
from mixed_traffic_env.road.config import Config
from mixed_traffic_env.road.observations import cav_table, read_cav
from mixed_traffic_env.support.numerics import Array

# Given the full observations, it turns an agent's actions into the engine's, in place. It must be
# affine in the action, so that the action for any acceleration can be found. It returns the size
# of the largest action that it was given.
ActionMap = Callable[[Observations, Array], float]

# A firmer law passes the waves on, and default SAC is slow to undo that.
GAP_GAIN, SPEED_GAIN = 0.02, 0.2  # 1/s^2 and 1/s
# The m/s^2 that an action of 1 adds. With less, default PPO learns slowly on the platoon; with
# more, its exploration drowns the ring's small waves.
REACH = 0.4
# The same three for a law that keeps up in stop-and-go traffic, and that an action can overrule.
CRUISE = (0.04, 0.4, 1.0)
CRUISE_GAP = (6.0, 1.3)  # m and s


def _residual(config: Config) -> ActionMap:
    cavs, gains = cav_table(config), (GAP_GAIN, SPEED_GAIN, REACH)
    return partial(_add_law, gains, cavs[:, 1:].copy(), cavs, 1 / config.action_scale)


def _cruise(config: Config) -> ActionMap:
    wanted = np.tile(CRUISE_GAP, (len(config.cavs), 1))
    return partial(_add_law, CRUISE, wanted, cav_table(config), 1 / config.action_scale)


@njit(_nrt=False)  # type: ignore[call-overload, untyped-decorator]
def _add_law(gains: Any, wanted: Any, cavs: Any, unit: float, full: Any, actions: Any) -> float:
    (gap_gain, speed_gain, reach), largest = gains, 0.0
    for c in range(len(cavs)):
        for e in range(len(full)):
            gap, speed, ahead = read_cav(cavs[c], full[e])
            error = gap - wanted[c, 0] - wanted[c, 1] * speed  # the radar does not know v*
            law = gap_gain * error + speed_gain * (ahead - speed)
            largest = max(largest, abs(actions[e, c]))
            actions[e, c] = (law + reach * actions[e, c]) * unit
    return largest


ACTIONS: dict[str, Callable[[Config], ActionMap | None]] = {
    "acceleration": lambda config: None,
    "residual": _residual,
    "cruise": _cruise,
}
