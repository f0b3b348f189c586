"""The native Gymnasium vector envs, which `gym.make_vec` builds."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from mixed_traffic_env.engine import layout as at
from mixed_traffic_env.engine.sensors import Observations
from mixed_traffic_env.engine.simulator import as_actions
from mixed_traffic_env.envs.interface import Roads, start_of
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.road.setups import Setup
from mixed_traffic_env.support.numerics import Array

Flags = NDArray[np.bool_]


class MixedPlatoonVectorEnv(Roads, VectorEnv):
    """`num_envs` copies of `MixedPlatoonEnv`, stepped by one call of the kernel.

    `reset(seed=s)` gives env i the episodes of a single env with the seed s + i. An env whose
    episode has ended is reset by the next step, which ignores its action.
    """

    metadata = Roads.metadata | {"autoreset_mode": AutoresetMode.NEXT_STEP}
    road = "platoon"

    def __init__(
        self,
        num_envs: int = 1,
        *,
        setup: Setup = None,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        **fields: Any,
    ) -> None:
        spaces = self._open(setup, fields, num_envs, render_mode, max_episode_steps)
        self.single_observation_space, self.single_action_space = spaces
        self.observation_space, self.action_space = (batch_space(one, num_envs) for one in spaces)
        self.num_envs, self._ended = num_envs, np.empty(0, dtype=np.intp)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observations, dict[str, Any]]:
        """Begin an episode in every env, or in `options["reset_mask"]`; see the single env."""
        mask = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs, dtype=bool)))
        if mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise InputError(f"reset_mask must be {self.num_envs} booleans, one for each env")
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seed = range(seed, seed + self.num_envs)
        if seed is not None:
            self._simulator.seed(seed, only=mask)
        self._ended = self._ended[~mask[self._ended]]
        start = start_of(options) or None
        if mask.all() or self._out is None:
            return self._publish(*self._simulator.reset(None, start))
        observation, out = self._observation.copy(), self._out.copy()
        self._simulator.reset_into(np.flatnonzero(mask), observation, out, start)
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
        return self._draw(self.render_mode)

    def _publish(
        self, observation: Observations, out: Array
    ) -> tuple[Observations, dict[str, Any]]:
        self._observation, self._out = observation, out
        if self.render_mode == "human":
            self.render()
        info = {key: rows.T for key, rows in self._info(out).items()}
        present = np.ones((len(info), self.num_envs), dtype=bool)
        return observation, info | {
            "_" + key: mask for key, mask in zip(info, present, strict=True)
        }


class MixedRingVectorEnv(MixedPlatoonVectorEnv):
    """`num_envs` copies of `MixedRingEnv`, stepped by one call of the kernel."""

    road = "ring"
