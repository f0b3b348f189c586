"""A controller that is not compiled, in the place of one car's law."""

import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from mixed_traffic_env.engine.simulator import as_actions
from mixed_traffic_env.episodes.connected import Listening
from mixed_traffic_env.episodes.controllers import ask
from mixed_traffic_env.episodes.probing import ROUNDING, reads_others, reads_v_star
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.road.config import Config
from mixed_traffic_env.road.observations import Radar
from mixed_traffic_env.support.laws import COVERED, GAP_COVERED
from mixed_traffic_env.support.numerics import Array


class PythonLaw:
    """Runs `controller`, from `as_controller`. If it is `guarded`, the car survives its errors."""

    wanted = math.nan  # the controller's last command

    def __init__(self, controller: Any, config: Config, guarded: bool) -> None:
        self._controller, self._guarded = controller, guarded
        self._one_car = getattr(controller, "one_car", None) or _first_cav(controller, config)

    def follow(self, memory: Array, gap: float, speed: float, ahead: float, messages: Any) -> float:
        """Return the controller's command, as a law does. `memory[0]` is 0 at a fresh start."""
        try:
            if memory[0] == 0:
                self._law, memory[0] = self._one_car(), 1.0
            self.wanted = self._law(gap, speed, ahead, messages)
        except Exception as error:
            if not self._guarded:
                raise
            warnings.warn(f"the controller failed with {error!r}; Onboard drives on", stacklevel=5)
            self.wanted, memory[0] = math.nan, 0.0
        return self.wanted

    def keep_claim(self, memory: Array, proposed: float, *radar: float) -> float:
        """Stand in for a guard: in the region of a trip policy's claim, never brake less."""
        claim = self._controller.claim
        inside = math.isfinite(radar[0]) and claim.ride and claim.contains(radar)
        memory[COVERED] = memory[GAP_COVERED] = inside and proposed >= self.wanted - ROUNDING
        return min(proposed, self.wanted) if inside else proposed


def _first_cav(controller: Any, config: Config) -> Callable[[], Listening]:
    """Return what makes the law of the first CAV, having refused one that needs more than radar."""
    remedy = "give one that needs only its radar, such as a model of observation='radar'"
    cavs = config.cavs
    # What reads the cars ahead may find none ahead of the first CAV, so later ones are tried too.
    for cav in {*cavs[:2], cavs[len(cavs) // 2], cavs[-1]}:
        if reads_others(controller, config, [cav]):
            raise InputError(f"this controller reads other cars than the one ahead; {remedy}")
        if config.follows_head and reads_v_star(controller, config, [cav]):
            raise InputError(f"this controller reads v*, the head's mean speed; {remedy}")
    return partial(_FirstCav, controller, config, Radar(config, cavs[:1]))


class _FirstCav:
    """One episode of the first CAV, on a road where all else is at the equilibrium."""

    state, starting = None, True

    def __init__(self, controller: Any, config: Config, radar: Radar) -> None:
        self.controller, self.config, self.radar = controller, config, radar

    def __call__(self, gap: float, speed: float, speed_ahead: float, messages: Array) -> float:
        seen = self.radar.observation(*np.reshape([gap, speed, speed_ahead], (3, 1, 1)))
        actions, self.state = ask(self.controller, seen, self.state, np.array([self.starting]))
        self.starting = False
        return as_actions(actions, (1, len(self.config.cavs))).item(0) * self.config.action_scale
