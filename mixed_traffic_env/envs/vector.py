"""The native Gymnasium vector envs, which `gym.make_vec` builds."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from mixed_traffic_env.engine import layout as at
from mixed_traffic_env.engine.sensors import Observations
from mixed_traffic_env.engine.simulator import as_actions
from mixed_traffic_env.envs import specs
from mixed_traffic_env.envs.interface import Roads, seed_from, start_of
from mixed_traffic_env.errors import InputError, brief
from mixed_traffic_env.road.setups import Setup
from mixed_traffic_env.road.validation import episode_steps
from mixed_traffic_env.support.numerics import Array

Flags = NDArray[np.bool_]


class MixedPlatoonVectorEnv(Roads, VectorEnv):
    """`num_envs` copies of `MixedPlatoonEnv`, stepped by one call of the kernel.

    `reset(seed=s)` gives env i the episodes of a single env with the seed s + i. An env whose
    episode has ended is reset by the next step, which ignores its action, unless `autoreset_mode`
    names another of Gymnasium's modes.
    """

    metadata = Roads.metadata | {"autoreset_mode": AutoresetMode.NEXT_STEP}
    road = "platoon"
    _spec: EnvSpec | None = None
    _used: Any = None  # the generator whose seed the episodes follow

    def __init__(
        self,
        num_envs: int = 1,
        *,
        setup: Setup = None,
        render_mode: str | None = None,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        **fields: Any,
    ) -> None:
        limit = None if max_episode_steps == -1 else max_episode_steps
        if limit is not None and not (isinstance(limit, int | np.integer) and limit > 0):
            raise InputError(
                f"max_episode_steps={brief(limit)}; give 1 or more, or -1 for no limit"
            )
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            modes = ", ".join(mode.value for mode in AutoresetMode)
            raise InputError(f"autoreset_mode={autoreset_mode!r}; choose from {modes}") from None
        spaces = self._open(setup, fields, num_envs, render_mode, max_steps=limit)
        self.metadata["autoreset_mode"] = self.autoreset_mode
        self.single_observation_space, self.single_action_space = spaces
        self.observation_space, self.action_space = (batch_space(one, num_envs) for one in spaces)
        self.num_envs, self._ended = num_envs, np.empty(0, dtype=np.intp)
        self._limit = limit  # None, once it has been held against an episode's length
        self._check_limit(episode_steps(self.config))

    @property
    def spec(self) -> EnvSpec | None:
        """How `gym.make_vec` built the env."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec and specs.completed(spec, None)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Observations, dict[str, Any]]:
        """Begin an episode in every env, or in those of `options["reset_mask"]`.

        The options `spacing` and `velocity` give one state for all of these, or a row for each.
        """
        start = start_of(options, "reset_mask") or None
        mask = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs, dtype=bool)))
        if mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise InputError(f"reset_mask must be {self.num_envs} booleans, one for each env")
        if not isinstance(seed, int | np.integer | Sequence | np.ndarray | None):
            raise InputError(f"seed={brief(seed)}; give a whole number, or one for each env")
        drawn = seed_from(self, self._used) if seed is None else seed
        if isinstance(drawn, int | np.integer):
            drawn = range(drawn, drawn + self.num_envs)
        if drawn is not None:
            self._simulator.seed(drawn, only=mask)
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
        self._used = self.np_random
        if mask.all() or self._out is None:
            self._begin(start)
        else:
            self._full, self._out = self._full.copy(), self._out.copy()
            self._begin(start, np.flatnonzero(mask))
        if self._limit:  # a user's head has only now drawn that length
            self._check_limit(self._simulator.steps_left())
        self._ended = self._ended[~mask[self._ended]]
        return self._observe(), self._publish(mask)

    def step(self, actions: ArrayLike) -> tuple[Observations, Array, Flags, Flags, dict[str, Any]]:
        """Hold each env's action for `dt`."""
        if self._ended.size and self.autoreset_mode is AutoresetMode.DISABLED:
            raise InputError(
                f"env {self._ended[0]} has ended and autoreset is disabled; "
                "call reset(options={'reset_mask': ...}) first"
            )
        ended = self._advance(as_actions(actions, self._simulator.action_shape), actions)
        if self._ended.size:
            self._begin(None, self._ended)
        out, final = self._out, {}
        terminated, truncated = self._simulator.terminated(out), out[at.TRUNCATED] > 0
        self._ended = np.flatnonzero(terminated | truncated) if ended else self._ended[:0]
        if ended and self.autoreset_mode is AutoresetMode.SAME_STEP:
            final = self._reset_at_once(terminated | truncated)
        return self._observe(), out[at.REWARD], terminated, truncated, self._publish() | final

    def render(self) -> Any:
        """Return a frame for each env in `rgb_array` mode; in `human` mode, show the first env."""
        return self._draw(self.render_mode)

    def close(self, **kwargs: Any) -> None:
        """Call `close_extras`, once."""
        VectorEnv.close(self, **kwargs)

    def close_extras(self, **kwargs: Any) -> None:
        """Close the window, if there is one."""
        Roads.close(self)

    def _check_limit(self, steps: int | None) -> None:
        """Warn of a `max_episode_steps` that does not do as it says."""
        if not (self._limit and steps):
            return
        limit, self._limit = self._limit, None
        if limit > steps or (isinstance(limit, specs.EpisodeLength) and limit < steps):
            longer = f"set duration={limit * self._config.dt:g} for longer episodes"
            warnings.warn(
                f"max_episode_steps={limit:d}, but this road's duration is {steps} steps, and an "
                f"episode ends at the sooner; {longer if limit > steps else 'pass -1 instead'}",
                stacklevel=3,
            )

    def _reset_at_once(self, over: Flags) -> dict[str, Any]:
        """Reset the envs that are `over`, and return the info that holds their last step."""
        seen, last = self._observe(), np.full(self.num_envs, None)
        for env in self._ended:
            last[env] = seen[env].copy()
        info = self._masked_info(over)
        self._out = self._out.copy()
        self._begin(None, self._ended)
        self._ended = self._ended[:0]
        return {"final_obs": last, "_final_obs": over, "final_info": info, "_final_info": over}

    def _masked_info(self, mask: Any) -> dict[str, Any]:
        info = self._info(self._out)
        present = np.empty((len(info), self.num_envs), dtype=bool)
        present[:] = mask
        masks = {"_" + key: row for key, row in zip(info, present, strict=True)}
        return {key: rows.T for key, rows in info.items()} | masks

    def _publish(self, mask: Any = True) -> dict[str, Any]:
        if self.render_mode == "human":
            self.render()
        return self._masked_info(mask)


class MixedRingVectorEnv(MixedPlatoonVectorEnv):
    """`num_envs` copies of `MixedRingEnv`, stepped by one call of the kernel."""

    road = "ring"
