"""What all guards share: a controller inside, which may fail in any way."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from hinf_pi.policy.controller import Policy
from mixed_traffic_env import Config
from mixed_traffic_env.envs.unwrapping import config_of
from mixed_traffic_env.episodes.controllers import ask
from mixed_traffic_env.errors import InputError, brief
from mixed_traffic_env.support.numerics import Array

NOT_FINITE = "returned NaN or infinity"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Guarded(Policy):
    """A controller behind a guard. `claim`, `caveats` and `coverage` say what is proved.

    The certificate is about every controller, so a saved guard holds none. The budget lives in the
    `state` of `predict`: give None, or set `episode_start`, when an episode begins.

    Attributes:
        controller: The controller inside, as it was given.
        driver: The same, as it reads the full observation and gives the plain action.
        config: The road, with the full observation and the plain action.
    """

    _title: ClassVar[str]
    _state_type: ClassVar[type]

    controller: Any
    driver: Any
    config: Config

    def for_env(self, env: Any) -> Self:
        """Return the guard for the observations, actions and limits of an env or `Config`."""
        return replace(super().for_env(env), config=config_of(env).plain())

    def __repr__(self) -> str:
        inside = type(self.controller).__name__
        return super().__repr__().replace("Policy", f"{self._title} around {inside}", 1)

    def _rows(self, observation: Array, state: Any) -> Array:
        """Return the observation with a row for each env, having checked it and the `state`."""
        if observation.ndim > 2:
            raise InputError(
                f"observation has shape {observation.shape}; give one, or one to a row"
            )
        if state is not None and type(state) is not self._state_type:
            raise InputError(f"state={brief(state)}; give None, or the guard's last state")
        return observation if observation.ndim == 2 else observation[None]

    def _proposal(self, shown: Any, *arguments: Any) -> tuple[Array, Any, str]:
        """Return the driver's actions, its next state, and what went wrong if any is not finite.

        Args:
            shown: Its observation. Give a copy, since it may write there.
            arguments: Its `state`, `episode_start` and `deterministic`.
        """
        shape = len(shown) if shown.ndim == 2 else 1, len(self.config.cavs)
        try:
            actions, state = ask(self.driver, shown, *arguments)
            return np.array(actions, float, order="C").reshape(shape), state, NOT_FINITE
        except Exception as error:
            return np.full(shape, np.nan), None, f"failed with {error!r}"
