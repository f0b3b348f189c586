"""The native Gymnasium vector envs, which `gym.make_vec` builds."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from mixed_traffic_env.engine import layout as at
from mixed_traffic_env.engine.sensors import Observations
from mixed_traffic_env.engine.simulator import Simulator, as_actions
from mixed_traffic_env.envs import interface
from mixed_traffic_env.envs.rendering import Renderer
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.road.config import Config
from mixed_traffic_env.support.files import PathLike
from mixed_traffic_env.support.numerics import Array

Flags = NDArray[np.bool_]


class MixedPlatoonVectorEnv(VectorEnv):
    """`num_envs` copies of `MixedPlatoonEnv`, stepped by one call of the kernel.

    `reset(seed=s)` gives env i the episodes of a single env with the seed s + i. An env whose
    episode has ended is reset by the next step, which ignores its action.
    """

    metadata = {  # noqa: RUF012
        "render_modes": interface.RENDER_MODES,
        "render_fps": 10,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }
    road: ClassVar[str] = "platoon"

    def __init__(
        self,
        num_envs: int = 1,
        *,
        setup: PathLike | Config | None = None,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        **fields: Any,
    ) -> None:
        config = interface.configure(self.road, setup, fields)
        self._simulator = Simulator(config, num_envs, max_steps=max_episode_steps)
        self.config, self.num_envs, self.render_mode = config, num_envs, render_mode
        self.metadata = self.metadata | interface.render_metadata(config, render_mode)
        self.single_observation_space, self.single_action_space = interface.spaces(config)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._renderer = Renderer(config)
        self._ended = np.empty(0, dtype=np.intp)
        self._last: tuple[Observations, Array] | None = None

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observations, dict[str, Any]]:
        """Begin an episode in every env, or in those of `options["reset_mask"]`."""
        mask = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs, dtype=bool)))
        if mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise InputError(f"reset_mask must be {self.num_envs} booleans, one for each env")
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seed = range(seed, seed + self.num_envs)
        if seed is not None:
            self._simulator.seed(seed, only=mask)
        self._ended = self._ended[~mask[self._ended]]
        if mask.all() or self._last is None:
            return self._publish(*self._simulator.reset())
        observation, out = self._last[0].copy(), self._last[1].copy()
        self._simulator.reset_into(np.flatnonzero(mask), observation, out)
        return self._publish(observation, out)

    def step(self, actions: ArrayLike) -> tuple[Observations, Array, Flags, Flags, dict[str, Any]]:
        """Hold each env's action for `dt`."""
        observation, out, ended = self._simulator.step(
            as_actions(actions, self._simulator.action_shape)
        )
        self._simulator.reset_into(self._ended, observation, out)
        terminated, truncated = self._simulator.terminated(out), out[at.TRUNCATED] > 0
        self._ended = np.flatnonzero(terminated | truncated) if ended else self._ended[:0]
        observation, info = self._publish(observation, out)
        return observation, out[at.REWARD], terminated, truncated, info

    def render(self) -> Any:
        """Return a frame for each env in `rgb_array` mode; in `human` mode, show the first env."""
        if self.render_mode is None or self._last is None:
            return None
        if self.render_mode == "human":
            return self._renderer.show(self._last[1][:, 0])
        return tuple(self._renderer.frame(column) for column in self._last[1].T)

    def close_extras(self, **kwargs: Any) -> None:
        """Close the window, if there is one."""
        if hasattr(self, "_renderer"):
            self._renderer.close()

    def _publish(
        self, observation: Observations, out: Array
    ) -> tuple[Observations, dict[str, Any]]:
        self._last = observation, out
        if self.render_mode == "human":
            self.render()
        info = interface.batch_info(out, self._simulator.n)
        present = np.ones((len(info), self.num_envs), dtype=bool)
        return observation, info | {
            "_" + key: mask for key, mask in zip(info, present, strict=True)
        }


class MixedRingVectorEnv(MixedPlatoonVectorEnv):
    """`num_envs` copies of `MixedRingEnv`, stepped by one call of the kernel."""

    road: ClassVar[str] = "ring"
