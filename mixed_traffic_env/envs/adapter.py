"""Between the engine and an agent: the observation, action and reward that a `Config` names."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from mixed_traffic_env.engine.sensors import Observations
from mixed_traffic_env.engine.simulator import as_actions
from mixed_traffic_env.envs.actions import ACTIONS
from mixed_traffic_env.envs.rewards import REWARDS, own_reward
from mixed_traffic_env.envs.views import VIEWS, View, own_view
from mixed_traffic_env.errors import InputError, suggest
from mixed_traffic_env.road.config import Config
from mixed_traffic_env.road.fields import name_of
from mixed_traffic_env.support.numerics import Array


class ExactActions(np.ndarray):
    """Actions that were worked out from accelerations, and so may pass +-1 on purpose."""


class Adapter:
    """Translates batches, which have a row for each env, between the engine's terms and an agent's.

    `show`, `act` and `pay` are None where there is nothing to translate.
    """

    def __init__(self, config: Config) -> None:
        self.config = config
        self.view: View = _choose(config, "observation", VIEWS, own_view)
        self.show = None if config.observation == "state" else self.view.show
        self.act = _choose(config, "action", ACTIONS)
        self.pay = _choose(config, "reward", REWARDS, own_reward)
        self._warned = False

    def __reduce__(self) -> tuple[Any, ...]:
        return Adapter, (self.config,)  # compiled code does not travel

    def observe(self, full: Any) -> Observations:
        """Return what the agent sees of full observations."""
        return self.view.show(np.ascontiguousarray(full, np.float32))

    def command(self, full: Any, actions: Any) -> Array:
        """Return the engine's actions for an agent's."""
        commands = as_actions(actions, (len(full), len(self.config.cavs)))
        if self.act:
            self.warn_of_size(self.act(np.ascontiguousarray(full, np.float32), commands), actions)
        return commands

    def warn_of_size(self, largest: float, actions: Any) -> None:
        """Say once if an agent's `actions` are outside the action space, as none is clipped."""
        if not 1.001 < largest < np.inf or self._warned or isinstance(actions, ExactActions):
            return
        self._warned = True
        warnings.warn(
            f"an action of size {largest:.3g} is outside [-1, 1], and action="
            f"{self.config.action!r} applies it in full. Stable-Baselines3 clips in training and "
            "in predict, so clip the output of a bare or exported actor too",
            stacklevel=4,
        )

    def action_for(self, full: Any, commands: Any) -> Any:
        """Return the agent's actions that give the engine's `commands`. They may exceed +-1."""
        zero, one = (self.command(full, np.full(np.shape(commands), value)) for value in (0, 1))
        return np.asarray((commands - zero) / (one - zero)).view(ExactActions)


def _choose(
    config: Config, field: str, table: Mapping[str, Callable[[Config], Any]], own: Any = None
) -> Any:
    value = getattr(config, field)
    if callable(value):
        return own(config, value)
    if value in table:
        return table[value](config)
    if ":" in value and own:
        raise InputError(
            f"{field}={value!r} names a function, and files do not hold code; "
            f"pass the function itself as {field}=, or use --set {field}={value}"
        )
    raise InputError(f"{field}={value!r} is unknown; {suggest(value, table)}")


class InView:
    """A controller of the full observation, as one that steps an env with another view.

    Args:
        radar_only: Whether it needs no more than the CAVs' radars, so that their views will do.
    """

    def __init__(self, inner: Any, config: Config, radar_only: bool = False) -> None:
        self._inner, self._adapter = inner, Adapter(config)
        view = self._adapter.view
        if view.undo is None or (view.per_cav and not radar_only):
            raise InputError(
                f"observation={name_of(config.observation)!r} hides part of the state, which this "
                "controller needs; run it with rollout or compare, or use 'state' or 'scaled'"
            )

    def predict(self, observation: Any, *arguments: Any, **keywords: Any) -> tuple[Any, Any]:
        """Return the env's action and the next state. The arguments are the controller's."""
        assert self._adapter.view.undo
        full = self._adapter.view.undo(np.atleast_2d(observation))
        commands, state = self._inner.predict(full, *arguments, **keywords)
        actions = self._adapter.action_for(full, commands).astype(np.float32)
        return actions if np.ndim(observation) > 1 else actions[0], state
