"""The Gymnasium environments."""

from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from mixed_traffic_env.engine import layout as at
from mixed_traffic_env.engine.sensors import Observations
from mixed_traffic_env.engine.simulator import Simulator, as_actions
from mixed_traffic_env.envs import interface
from mixed_traffic_env.envs.rendering import Renderer
from mixed_traffic_env.road.config import Config
from mixed_traffic_env.support.files import PathLike
from mixed_traffic_env.support.numerics import Array


class MixedPlatoonEnv(gym.Env[Observations, Any]):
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

    metadata = {"render_modes": interface.RENDER_MODES, "render_fps": 10}  # noqa: RUF012
    road: ClassVar[str] = "platoon"

    def __init__(
        self,
        *,
        setup: PathLike | Config | None = None,
        render_mode: str | None = None,
        **fields: Any,
    ) -> None:
        self.config = interface.configure(self.road, setup, fields)
        self.metadata = interface.render_metadata(self.config, render_mode)
        self.render_mode = render_mode
        self.observation_space, self.action_space = interface.spaces(self.config)
        self._simulator = Simulator(self.config, 1)
        self._action_shape = (len(self.config.cavs),)
        self._renderer = Renderer(self.config)
        self._out: Array | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        """Begin an episode. `options` is accepted and not used."""
        self._simulator.seed([seed])
        super().reset(seed=None if seed is None else int(seed))
        observation, out = self._simulator.reset()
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
        if self.render_mode is None or self._out is None:
            return None
        if self.render_mode == "human":
            return self._renderer.show(self._out)
        return self._renderer.frame(self._out)

    def close(self) -> None:
        """Close the window, if there is one."""
        self._renderer.close()

    def _publish(self, out: Array) -> dict[str, Any]:
        self._out = column = np.ravel(out)
        if self.render_mode == "human":
            self.render()
        return interface.single_info(column, self._simulator.n)


class MixedRingEnv(MixedPlatoonEnv):
    """The same cars on a closed ring, where vehicle 1 follows vehicle n.

    Actions, observations, rewards and info are those of `MixedPlatoonEnv`, with vehicle n in the
    head's place and v* the speed of uniform flow. The acceleration of the `head` scenario is
    added to that of one human, `disturbed`. By default 20 cars, one a CAV, drive on 400 m.
    """

    road: ClassVar[str] = "ring"
