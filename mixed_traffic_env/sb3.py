"""The batched kernel as a Stable-Baselines3 `VecEnv`. Needs the `rl` extra."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from mixed_traffic_env.engine import layout as at
from mixed_traffic_env.engine.sensors import Observations
from mixed_traffic_env.engine.simulator import as_actions
from mixed_traffic_env.envs.interface import Roads, start_of
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.road.setups import Setup


class MixedTrafficVecEnv(Roads, VecEnv):
    """`num_envs` platoons or rings. After `seed(s)`, env i has the episodes of the seed s + i.

    `setup` and `fields` are the arguments of `make_config`. Wrap it in `VecMonitor` for episode
    statistics.
    """

    def __init__(
        self,
        setup: Setup = None,
        num_envs: int = 1,
        *,
        render_mode: str | None = None,
        **fields: Any,
    ) -> None:
        spaces, metadata = self._open(setup, fields, num_envs, render_mode), self.metadata
        super().__init__(num_envs, *spaces)
        self.metadata = metadata

    def reset(self) -> Observations:
        """Begin an episode in every env, from the state of `set_options` if there is one."""
        self._simulator.seed(self._seeds)
        starts = [start_of(options) for options in self._options]
        self._begin(starts if any(starts) else None)
        self._reset_seeds()
        self._reset_options()
        self.reset_infos = self._infos()
        return self._observe()

    def step_async(self, actions: np.ndarray) -> None:
        """Keep `actions` for `step_wait`."""
        self._actions = as_actions(actions, self._simulator.action_shape), actions

    def step_wait(self) -> VecEnvStepReturn:
        """Step every env, and reset those that end."""
        self._advance(*self._actions)
        reward, infos = self._out[at.REWARD].astype(np.float32), self._infos()
        terminated = self._simulator.terminated(self._out)
        done = terminated | (self._out[at.TRUNCATED] > 0)
        for info, cut in zip(infos, (done & ~terminated).tolist(), strict=True):
            info["TimeLimit.truncated"] = cut
        observation, ended = self._observe(), np.flatnonzero(done)
        if not ended.size:
            return observation, reward, done, infos
        for env in ended:
            infos[env]["terminal_observation"] = observation[env].copy()
        self._begin(None, ended)
        for env in ended:
            self.reset_infos[env] = self._info(self._out[:, env])
        return self._observe(), reward, done, infos

    def _infos(self) -> list[dict[str, Any]]:
        return [self._info(column) for column in self._out.T.copy()]

    def get_images(self) -> Sequence[np.ndarray]:
        """Return a frame for each env."""
        return list(self._draw("rgb_array"))

    def render(self, mode: str | None = None) -> np.ndarray | None:
        """Return all frames tiled in `rgb_array` mode; in `human` mode, show the first env."""
        if (mode or self.render_mode) == "human":
            return self._draw("human")
        return VecEnv.render(self, mode)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Return this object's attribute once for each env: the envs share everything."""
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Refuse: the configuration is frozen."""
        raise InputError(f"cannot set {attr_name!r} on a batched env; make a new one with it")

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Refuse: there are no separate env objects."""
        raise InputError(f"cannot call {method_name!r} on a batched env; use SB3's make_vec_env")

    def env_is_wrapped(
        self, wrapper_class: type[gym.Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        """Return False for each env."""
        return [False for _ in self._get_indices(indices)]
