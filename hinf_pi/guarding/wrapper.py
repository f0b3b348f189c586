"""The guard as a Gymnasium wrapper, so that an agent trains under it."""

from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box
from gymnasium.utils import RecordConstructorArgs

from hinf_pi.guarding.budget import ACTED, BUDGET, Bookkeeper
from hinf_pi.guarding.request import Settings, announced_law
from hinf_pi.policy.mismatch import REPEATING
from mixed_traffic_env.engine.simulator import as_actions
from mixed_traffic_env.envs.adapter import Adapter
from mixed_traffic_env.envs.unwrapping import config_of, layers_of
from mixed_traffic_env.errors import InputError, brief
from mixed_traffic_env.support.numerics import Array


class GuardWrapper(gym.Wrapper[Any, Any, Any, Any], RecordConstructorArgs):
    """Passes each action through a guard, and shows the agent its budget.

    The observation gains a last entry from 0 to 1: the square root of the budget over the largest.
    `info` gains `budget`, in the units of the return, and `guard_acted`. To drive with the trained
    agent elsewhere, call `hinf_pi.guard(model, env)` with this env.

    The guard reads the env's whole state, whichever observation the agent has. It must have the
    last word on each step, so a wrapper that changes or repeats actions goes outside this one.

    Args:
        env: One env from `gym.make`, with any observation and action. For a batch, wrap each env.
        gamma: The bound on the gain; by default 1.25 times the road's optimum.
        robust: As for `guard`.
        radius: As for `guard`.
        max_budget: As for `guard`.
        saved: As for `guard`.
        show_budget: With False, the observation stays as it is.
        cap: The older name of `max_budget`.

    Attributes:
        law: The guard's fallback law; it has `gamma`, `claim` and `save`.
        caveats: A sentence for each reason why the certificate does not cover this road.

    Example:
        >>> import gymnasium as gym
        >>> import hinf_pi
        >>> env = hinf_pi.GuardWrapper(gym.make("MixedPlatoon-v0", setup="rl"), gamma=0.35)
        >>> observation, info = env.reset(seed=0)
        >>> env.step([1.0])[-1]["guard_acted"]  # full throttle, with nothing in the budget
        True
    """

    def __init__(
        self,
        env: gym.Env[Any, Any],
        gamma: float | None = None,
        *,
        robust: bool = False,
        radius: float | None = None,
        max_budget: float | None = None,
        saved: Any = None,
        show_budget: bool = True,
        cap: float | None = None,
    ) -> None:
        self._settings = Settings(gamma, robust, radius, max_budget, cap, saved)
        RecordConstructorArgs.__init__(self, show_budget=show_budget, **self._settings._asdict())
        _check(env, show_budget)
        gym.Wrapper.__init__(self, env)
        self.show_budget = show_budget
        if show_budget:
            space: Any = env.observation_space
            low, high = np.append(space.low, 0.0), np.append(space.high, 1.0)
            self.observation_space = Box(
                low.astype(space.dtype), high.astype(space.dtype), None, space.dtype
            )
        self._accounts: Array | None = None
        self._ended = False
        self._design()

    def _design(self) -> None:
        config = config_of(self.env)
        self.law = announced_law(config, self._settings)
        self.caveats = self.law.caveats(config.plain())
        self._keeper, self._adapter = Bookkeeper(self.law.claim, config), Adapter(config)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        """Begin an episode with an empty budget."""
        observation, info = self.env.reset(seed=seed, options=options)
        if config_of(self.env) is not self._adapter.config:
            self._design()
        self._accounts, self._ended = None, False
        return self._settle(observation, info)

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        """Apply the nearest action that the budget covers."""
        if self._accounts is None:
            raise InputError("the env has no episode yet; call reset() first")
        wanted = self._adapter.command(self._full, as_actions(action, (self._keeper.inputs,))[None])
        held = self._keeper.hold(self._accounts, self._full, wanted)
        if self._adapter.act:
            held = self._adapter.action_for(self._full, held)
        observation, reward, terminated, truncated, info = self.env.step(held[0])
        observation, info = self._settle(observation, info)
        self._ended = terminated or truncated  # the next step may be an `Autoreset`'s reset
        return observation, reward, terminated, truncated, info

    def _settle(self, observation: Any, info: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        road: Any = self.unwrapped
        self._full = np.array(road.full_observation, float, ndmin=2)
        self._accounts = accounts = self._keeper.settle(
            self._accounts, self._full, np.array([self._ended], bool)
        )
        if self.show_budget:
            observation = np.append(
                observation, self._keeper.gauge(accounts).astype(observation.dtype)
            )
        added = {"budget": accounts.item(BUDGET), "guard_acted": accounts.item(ACTED) > 0}
        return observation, info | added


def _check(env: Any, show_budget: bool) -> None:
    if not isinstance(env, gym.Env):
        raise InputError(
            f"env={brief(env)}; give one env from gym.make. For a batch, wrap each env, as "
            "make_vec_env(..., wrapper_class=GuardWrapper) does"
        )
    for layer in layers_of(env):
        if isinstance(layer, gym.ActionWrapper | GuardWrapper) or type(layer).__name__ in REPEATING:
            raise InputError(
                f"{type(layer).__name__} would change the guard's actions; put it outside "
                "GuardWrapper, or leave it out"
            )
    space = env.observation_space
    if show_budget and not (isinstance(space, Box) and len(space.shape) == 1):
        raise InputError(
            f"the budget cannot be appended to observations of {brief(space)}; put GuardWrapper "
            "inside the wrapper that reshapes them, or give show_budget=False"
        )
