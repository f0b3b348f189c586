"""What a controller reads, found by changing what it is shown."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mixed_traffic_env.engine.simulator import as_actions
from mixed_traffic_env.episodes.controllers import ask
from mixed_traffic_env.road.config import Config
from mixed_traffic_env.road.observations import Radar
from mixed_traffic_env.support.numerics import Array

STEPS = 30
WAVERING = (0.6, 0.1, 0.1)  # the shares by which the three readings stray from the equilibrium
CHANGE = 2.0  # m or m/s
ROUNDING = 1e-3  # m/s^2 that float32 observations may change a command by


def reads_others(
    controller: Any, config: Config, cavs: Sequence[int], observations: Any = None
) -> bool:
    """Return whether the commands of `cavs` change with a gap or speed that their radars miss.

    Args:
        controller: From `as_controller`.
        observations: Those of an episode, with a row for each step; by default made-up ones.
    """
    radar = Radar(config, cavs)
    plain = radar.observation(*_readings(config, cavs)) if observations is None else observations
    missed = radar.observation(*np.full((3, 1, len(cavs)), np.nan)) == 0
    changes = np.random.default_rng(1).uniform(-CHANGE, CHANGE, (len(plain), 1))
    return _differ(controller, config, cavs, plain, np.float32(plain + changes * missed))


def reads_v_star(controller: Any, config: Config, cavs: Sequence[int]) -> bool:
    """Return whether the commands of `cavs` change with v*, while their readings stay the same."""
    radar, (gap, speed, speed_ahead) = Radar(config, cavs), _readings(config, cavs)
    plain = radar.observation(gap, speed, speed_ahead)
    slower = radar.observation(gap, speed, speed_ahead, config.equilibrium_speed - CHANGE)
    return _differ(controller, config, cavs, plain, slower)


def replay(controller: Any, observations: Any) -> list[Any]:
    """Return the action for each of one episode's observations, as a batch of one."""
    state, actions = None, []
    for step, observation in enumerate(observations):
        action, state = ask(controller, observation[None].copy(), state, np.array([step == 0]))
        actions.append(action)
    return actions


def _readings(config: Config, cavs: Sequence[int]) -> Array:
    """Return readings of shape (3, steps, CAVs) that start at the equilibrium, and then waver."""
    steady = np.full((3, 1, len(cavs)), config.equilibrium_speed)
    steady[0] = config.equilibrium_gaps()[[cav - 1 for cav in cavs]]
    shares = np.random.default_rng(0).uniform(-1, 1, (STEPS, 3)) * WAVERING
    shares[0] = 0.0
    return steady * (1 + shares.T[..., None])


def _differ(controller: Any, config: Config, cavs: Sequence[int], one: Any, other: Any) -> bool:
    def commands(observations: Any) -> Array:
        rows = [as_actions(row, (1, len(config.cavs))) for row in replay(controller, observations)]
        return config.action_scale * np.nan_to_num(rows)[..., np.isin(config.cavs, cavs)]

    first, again, changed = commands(one), commands(one), commands(other)
    chance = np.abs(again - first).max(initial=0)  # the controller may be random
    return bool((np.abs(changed - first) > ROUNDING + 3 * chance).any())
