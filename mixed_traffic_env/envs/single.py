"""The Gymnasium environments."""

from typing import Any

import gymnasium as gym
from numpy.typing import ArrayLike

from mixed_traffic_env.engine import layout as at
from mixed_traffic_env.engine.sensors import Observations
from mixed_traffic_env.engine.simulator import as_actions
from mixed_traffic_env.envs.interface import Roads, start_of
from mixed_traffic_env.road.setups import Setup
from mixed_traffic_env.support.numerics import Array


class MixedPlatoonEnv(Roads, gym.Env[Observations, Any]):
    """Automated cars (CAVs) among human drivers, in one lane behind a head vehicle.

    The head is vehicle 0 and vehicles 1 to n follow it. By default n = 3 and vehicle 1 is a CAV.

    ## Action

    One float32 in [-1, 1] for each CAV, held over the step. It asks for an acceleration of
    `action * 5` m/s^2 (`config.action_scale`), which is then limited to [-5, 2] m/s^2.

    ## Observation

    | index  | entry                                     | unit |
    |--------|-------------------------------------------|------|
    | 2i - 2 | vehicle i's gap minus its equilibrium gap | m    |
    | 2i - 1 | vehicle i's speed minus v*                | m/s  |
    | 2n     | the head's speed minus v*                 | m/s  |
    | 2n + 1 | the equilibrium speed v*                  | m/s  |

    ## Reward

    `-(x'Qx + u'Ru) dt`, where x is the true state at the step's end (the first 2n entries above)
    and u the CAVs' applied accelerations. A collision also costs an upper bound on what driving
    on could have cost, unless `collision_penalty` is given.

    ## Start and end

    The platoon starts in equilibrium at the head's first speed. The episode is terminated when a
    gap reaches 0 (except on the `ideal` model), and truncated when the head's scenario ends.

    ## Info

    | key                   | meaning                                              |
    |-----------------------|------------------------------------------------------|
    | `spacing`, `velocity` | n gaps in m and n speeds in m/s, at the step's end   |
    | `acceleration`        | n accelerations in m/s^2, the mean over the step     |
    | `head_velocity`       | m/s                                                  |
    | `collision`           | whether a gap is 0 or less                           |
    | `filtered`            | whether the safety filter changed a command          |
    | `limited`             | whether a limit or an emergency stop acted on a car  |

    ## Arguments

    `setup` (a name, a TOML file or a `Config`), `render_mode`, and any field of `Config`, such as
    `n_vehicles`, `cavs`, `dt`, `head` and `safety_filter`.
    """

    road = "platoon"

    def __init__(self, *, setup: Setup = None, render_mode: str | None = None, **fields: Any):
        self.observation_space, self.action_space = self._open(setup, fields, 1, render_mode)
        self._action_shape = (len(self.config.cavs),)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        """Begin an episode. `options` may give its `spacing` and `velocity`, absolute, in SI."""
        self._simulator.seed([seed])
        super().reset(seed=None if seed is None else int(seed))
        observation, out = self._simulator.reset(None, start_of(options) or None)
        return observation[0], self._publish(out)

    def step(self, action: ArrayLike) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        """Hold `action` for `dt`."""
        actions = as_actions(action, self._action_shape)[None]
        observation, out, ended = self._simulator.step(actions)
        info = self._publish(out)
        terminated = info["collision"] and self._simulator.ends_on_collision
        truncated = ended > 0 and out.item(at.TRUNCATED) > 0
        return observation[0], out.item(at.REWARD), terminated, truncated, info

    def render(self) -> Any:
        """Return the road as an RGB array in `rgb_array` mode; in `human` mode, show it."""
        frames = self._draw(self.render_mode)
        return frames and frames[0]

    def _publish(self, out: Array) -> dict[str, Any]:
        self._out = out
        if self.render_mode == "human":
            self.render()
        return self._info(out.ravel())


class MixedRingEnv(MixedPlatoonEnv):
    """The same cars on a closed ring, where vehicle 1 follows vehicle n.

    Actions, observations, rewards and info are those of `MixedPlatoonEnv`, with vehicle n in the
    head's place and v* the speed of uniform flow. The acceleration of the `head` scenario is
    added to that of one human, `disturbed`. By default 20 cars, one a CAV, drive on 400 m.
    """

    road = "ring"
