"""What an agent sees of the full observation. A new view is a function and a line in `VIEWS`."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box
from numba import njit

from mixed_traffic_env.engine.layout import OBSERVATION_BOUND
from mixed_traffic_env.engine.sensors import Observations
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.road import observations as part
from mixed_traffic_env.road.config import Config
from mixed_traffic_env.road.fields import name_of

SCALED_BOUND = 10.0
GAP_UNIT, SPEED_UNIT, V_STAR_UNIT = 5.0, 2.0, 30.0  # m, m/s and m/s that `scaled` shows as 1
RADAR_RANGE = (500.0, 60.0, 60.0)  # m, m/s, m/s
RADAR_UNIT = 20.0  # m or m/s that `scaled-radar` shows as 1
RADAR_VIEWS = ("radar", "scaled-radar")


class Observed:
    """The named parts of a batch of full observations: what a user's `observation=` is given.

    Attributes:
        config: The road.
        gap, speed, speed_ahead: Each CAV's radar, absolute; shape (batch, CAVs).
        gap_error, speed_error: Each follower's gap and speed minus their equilibrium; (batch, n).
        head_error, equilibrium_speed: The head's speed minus v*, and v*; (batch,).
    """

    def __init__(self, config: Config, radar: part.Radar, full: Observations) -> None:
        self.config, full = config, full.copy()
        self.gap, self.speed, self.speed_ahead = radar(full)
        self.gap_error, self.speed_error = full[part.GAP_ERRORS], full[part.SPEED_ERRORS]
        self.head_error = full[part.HEAD_ERROR]
        self.equilibrium_speed = full[part.EQUILIBRIUM_SPEED]


class View(NamedTuple):
    """A map from full observations to what an agent sees, both with a row for each env."""

    show: Callable[[Observations], Observations]
    space: Box
    per_cav: bool = False  # each CAV has an equal share of the row, in the CAVs' order
    undo: Callable[[Any], Any] | None = None  # what a CAV's share hides is then at the equilibrium


def _state(config: Config) -> View:
    size = part.observation_size(config.n_vehicles)
    return View(np.asarray, Box(-OBSERVATION_BOUND, OBSERVATION_BOUND, (size,)), undo=np.asarray)


def _scaled(config: Config) -> View:
    factors = np.full(part.observation_size(config.n_vehicles), 1 / SPEED_UNIT, np.float32)
    factors[part.GAP_ERRORS], factors[part.EQUILIBRIUM_SPEED] = 1 / GAP_UNIT, 1 / V_STAR_UNIT
    space = Box(-SCALED_BOUND, SCALED_BOUND, factors.shape)
    return View(partial(_show_scaled, factors), space, undo=partial(np.multiply, 1 / factors))


@njit
def _show_scaled(factors: Observations, full: Observations) -> Observations:
    seen, bound = np.empty(full.shape, np.float32), np.float32(SCALED_BOUND)
    for j in range(len(factors)):
        for e in range(len(full)):
            seen[e, j] = min(max(full[e, j] * factors[j], -bound), bound)
    return seen


def _radar(config: Config, scaled: bool = False) -> View:
    low, high = (0.0, 0.0, 0.0), RADAR_RANGE
    if scaled:
        low, high = (0.0, 0.0, -SCALED_BOUND), (SCALED_BOUND, SCALED_BOUND, SCALED_BOUND)
    ends = np.tile(np.array([low, high], np.float32), len(config.cavs))
    space = Box(ends[0], ends[1])
    radar, cavs = part.Radar(config), part.cav_table(config)
    show = partial(_show_radar, cavs, scaled, low, high)
    if config.road == "ring" and config.random_drivers and not config.cav_gap_rule:
        show = partial(_about_nominal_gaps, radar, cavs[:, 1], show)
    return View(show, space, per_cav=True, undo=partial(_undo_radar, radar, scaled))


def _about_nominal_gaps(radar: part.Radar, nominal: Any, show: Any, full: Observations) -> Any:
    """Show a ring on which each episode has its own v*, and so its own equilibrium gaps."""
    shifted = full.copy()
    shifted[:, radar.places[0]] = radar(full)[0] - nominal
    return show(shifted)


@njit
def _show_radar(cavs: Any, scaled: bool, low: Any, high: Any, full: Any) -> Observations:
    seen = np.empty((len(full), 3 * len(cavs)), np.float32)
    for c in range(len(cavs)):
        for e in range(len(full)):
            gap, speed, ahead = part.read_cav(cavs[c], full[e])
            if scaled:
                ahead = (ahead - speed) / SPEED_UNIT
                gap, speed = gap / RADAR_UNIT, speed / RADAR_UNIT
            seen[e, 3 * c] = min(max(gap, low[0]), high[0])
            seen[e, 3 * c + 1] = min(max(speed, low[1]), high[1])
            seen[e, 3 * c + 2] = min(max(ahead, low[2]), high[2])
    return seen


def _undo_radar(radar: part.Radar, scaled: bool, seen: Any) -> Observations:
    gap, speed, ahead = seen[:, 0::3], seen[:, 1::3], seen[:, 2::3]
    if scaled:
        gap, speed = RADAR_UNIT * gap, RADAR_UNIT * speed
        ahead = speed + SPEED_UNIT * ahead
    return radar.observation(gap, speed, ahead)


def own_view(config: Config, function: Callable[[Observed], Any]) -> View:
    """Return the view of a user's function, whose size is found on two rows at the equilibrium."""
    radar, calm = part.Radar(config), np.zeros((2, part.observation_size(config.n_vehicles)))
    calm[part.EQUILIBRIUM_SPEED] = config.equilibrium_speed

    def call(full: Any) -> Observations:
        seen = function(Observed(config, radar, full))
        if isinstance(seen, tuple | list):  # one (batch, CAVs) array for each quantity, say
            raise InputError(
                f"observation={name_of(function)} returned a {type(seen).__name__}; "
                "join its parts into one array, as np.column_stack does"
            )
        if np.shape(seen)[:1] != (len(full),) or not np.isfinite(seen).all():
            raise InputError(
                f"observation={name_of(function)} returned shape {np.shape(seen)} for a batch of "
                f"{len(full)}; return a row of finite numbers for each"
            )
        return np.array(seen, np.float32)

    shape = call(calm).shape[1:]
    space = Box(-np.inf, np.inf, (int(np.prod(shape)),))
    per_cav = len(shape) == 2 and shape[0] == len(config.cavs)
    return View(lambda full: call(full).reshape(len(full), -1), space, per_cav)


VIEWS: dict[str, Callable[[Config], View]] = {
    "state": _state,
    "scaled": _scaled,
    "radar": _radar,
    "scaled-radar": partial(_radar, scaled=True),
}
