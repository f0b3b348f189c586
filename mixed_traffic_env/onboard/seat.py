"""A controller of the full observation, driven from one CAV's radar."""

import math
import warnings
from typing import Any

import numpy as np

from mixed_traffic_env.engine.simulator import as_actions
from mixed_traffic_env.episodes.controllers import ask
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.road import observations as part
from mixed_traffic_env.road.config import Config
from mixed_traffic_env.support.laws import COVERED, GAP_COVERED
from mixed_traffic_env.support.numerics import Array

PROBE_STEPS = 30
ROUNDING = 1e-3  # m/s^2 that float32 observations may change a command by


class Seat:
    """The first CAV's place on a road where all else is at the equilibrium.

    `controller` comes from `as_controller`. If it is `guarded`, the car drives on when it raises.
    """

    state: Any = None
    wanted = math.nan  # the controller's last command

    def __init__(self, controller: Any, config: Config, guarded: bool) -> None:
        self.controller, self.config, self.guarded = controller, config, guarded
        self._radar = part.Radar(config)
        # What reads the cars ahead may find none in the first seat, so later ones are tried too.
        count = len(config.cavs)
        for seat in sorted({0, min(1, count - 1), count // 2, count - 1}, reverse=True):
            self._sit(seat)
            self._check_radar_only()

    def _sit(self, seat: int) -> None:
        """Find the places in the observation that the radar of this CAV fills."""
        self._seat, cav = seat, self.config.cavs[seat] - 1
        places = np.arange(part.observation_size(self.config.n_vehicles))
        self._gap, self._speed = places[part.GAP_ERRORS][cav], places[part.SPEED_ERRORS][cav]
        self._ahead = [places[part.SPEED_ERRORS][cav - 1] if cav else places[part.HEAD_ERROR]]
        if self.config.road == "ring":  # the head is also the last car
            last = [places[part.HEAD_ERROR], places[part.SPEED_ERRORS][-1]]
            self._ahead = last if cav == 0 else self._ahead
            self._speed = last if cav == self.config.n_vehicles - 1 else self._speed

    def follow(self, memory: Array, gap: float, speed: float, ahead: float, messages: Any) -> float:
        """Return the controller's command, as a law does. `memory[0]` is 0 at a fresh start."""
        fresh, memory[0] = memory[0] == 0, 1.0
        try:
            self.wanted = self._ask(fresh, gap, speed, ahead, messages)
        except Exception as error:
            if not self.guarded:
                raise
            warnings.warn(f"the controller failed with {error!r}; Onboard drives on", stacklevel=4)
            self.wanted, memory[0] = math.nan, 0.0
        return self.wanted

    def _ask(self, fresh: bool, gap: float, speed: float, ahead: float, messages: Any) -> float:
        seen = self._observation(gap, speed, ahead, self.config.equilibrium_speed)
        command, self.state = self._command(seen, None if fresh else self.state, fresh)
        return command

    def keep_claim(self, memory: Array, proposed: float, *radar: float) -> float:
        """Stand in for a guard: in the region of a trip policy's claim, never brake less."""
        claim = self.controller.claim
        inside = math.isfinite(radar[0]) and claim.ride and claim.contains(radar)
        memory[COVERED] = memory[GAP_COVERED] = inside and proposed >= self.wanted - ROUNDING
        return min(proposed, self.wanted) if inside else proposed

    def _observation(
        self, gap: float, speed: float, ahead: float, v_star: float, others: float = 0.0
    ) -> Any:
        seen = np.full(part.observation_size(self.config.n_vehicles), others, np.float32)
        desired = self._radar.desired_gap(np.array([v_star]))  # one for each CAV, or for all
        seen[self._gap] = gap - desired.take(self._seat, mode="clip")
        seen[self._speed], seen[self._ahead] = speed - v_star, ahead - v_star
        seen[part.EQUILIBRIUM_SPEED] = v_star
        return seen[None]

    def _command(self, seen: Any, state: Any, fresh: bool) -> tuple[float, Any]:
        config = self.config
        actions, state = ask(self.controller, seen, state, np.array([fresh]))
        action = as_actions(actions, (1, len(config.cavs)))[0, self._seat]
        return float(action) * config.action_scale, state

    def _probe(self, v_star_offset: float, others: float) -> Array:
        """Return the commands for one fixed series of radar readings."""
        v_star, state, commands = self.config.equilibrium_speed, None, []
        steady_gap = self.config.equilibrium_gaps()[self.config.cavs[self._seat] - 1]
        steady = np.array([steady_gap, v_star, v_star])
        for step, draw in enumerate(np.random.default_rng(0).uniform(-1, 1, (PROBE_STEPS, 4))):
            gap, speed, ahead = steady * (1 + draw[:3] * [0.6, 0.1, 0.1])
            seen = self._observation(gap, speed, ahead, v_star + v_star_offset, others * draw[3])
            command, state = self._command(seen, state, step == 0)
            commands.append(command)
        return np.nan_to_num(commands)

    def _check_radar_only(self) -> None:
        """Refuse a controller whose commands change with what the radar does not see."""
        plain = self._probe(0.0, 0.0)
        allowed = ROUNDING + 3 * np.abs(self._probe(0.0, 0.0) - plain).max()  # it may be random
        remedy = "give one that needs only its radar, such as a model of observation='radar'"
        if np.abs(self._probe(0.0, 2.0) - plain).max() > allowed:
            raise InputError(f"this controller reads other cars than the one ahead; {remedy}")
        if self.config.follows_head and np.abs(self._probe(-2.0, 0.0) - plain).max() > allowed:
            raise InputError(f"this controller reads v*, the head's mean speed; {remedy}")


class ConnectedSeat(Seat):
    """The place of a `Connected` law, which reads only its radar and its messages."""

    def __init__(self, controller: Any, guarded: bool) -> None:
        self.controller, self.guarded = controller, guarded

    def _ask(self, fresh: bool, gap: float, speed: float, ahead: float, messages: Any) -> float:
        if fresh:
            self.state = self.controller.one_car()
        return float(self.state(gap, speed, ahead, messages))
