"""`as_controller`: the one way in for a user's controller, of whatever kind."""

import inspect
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple, Protocol

import numpy as np

from mixed_traffic_env.envs.adapter import Adapter
from mixed_traffic_env.envs.unwrapping import config_of, layers_of
from mixed_traffic_env.envs.views import VIEWS
from mixed_traffic_env.episodes import wrappers
from mixed_traffic_env.episodes.functions import (
    Function,
    TorchModule,
    episode_starts,
    with_predict,
)
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.road.config import Config
from mixed_traffic_env.road.observations import observation_size

_BUDGET = "budget"  # the step at which a guard's budget joins the observation


class Controller(Protocol):
    """Anything with Stable-Baselines3's `predict`. Its memory, if it has any, is `state`."""

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        """Return an action for each row of `observation`, and the next `state`."""


def as_controller(
    thing: Any,
    env: Any,
    name: str = "the controller",
    *,
    layers: Sequence[Any] | None = None,
    budget_columns: int | None = None,
) -> Any:
    """Return a `Controller` of the full observation that drives as `thing` does in `env`.

    A Stable-Baselines3 model that still holds its training env gets that env's view and wrappers.
    What has `full_state = True` or `for_full_state()` gets none. All else gets those of `env`.

    Args:
        thing: An object with `predict`; a function or callable object from one observation to an
            action; a torch module; or a class or function that makes one from the `Config`.
        env: An env, with its wrappers, or a `Config`.
        name: What messages call it.
        layers: Wrappers, outermost first, in place of those of `env`.
        budget_columns: For the guard that stands in for a `GuardWrapper`: how many numbers, 0 or
            1, it appends to the full observation for the controller to see.
    """
    config, guarded = config_of(env), budget_columns is not None
    thing = with_predict(thing, config, name)
    if hasattr(thing, "for_full_state"):
        if hasattr(thing, "check_road"):
            thing.check_road(config)  # a policy for another layout would misread the observation
        return thing.for_full_state()
    check_controller(thing, name)
    if getattr(thing, "full_state", False):
        return thing
    if own := training_layers(thing):
        layers = wrappers.seen_by_the_agent(own)
        wrappers.warn_of_dropped(layers, f"the env of {name}", guarded)
        config = with_view_of(wrappers.road_in(own) or config, config)
    elif layers is None:
        layers = wrappers.seen_by_the_agent(layers_of(env))
        wrappers.warn_of_dropped(layers, "the env", guarded)
    translated = Translated(thing, config, layers, budget_columns or 0)
    translated.check_space(name, wrappers.dropped(layers, guarded))
    return thing if translated.changes_nothing and not own else translated


def check_controller(policy: Any, name: str) -> None:
    """Refuse what cannot be called as a `Controller`. The message starts with `name`."""
    remedy = "give it predict(observation, state, episode_start, deterministic)"
    if not callable(getattr(policy, "predict", None)):
        raise InputError(
            f"{name} has no predict method (its type is {type(policy).__name__}); {remedy}, "
            "or give a function of the observation"
        )
    try:
        signature = inspect.signature(policy.predict)
    except (TypeError, ValueError):
        return  # compiled functions may not state theirs
    try:
        signature.bind(None, state=None, episode_start=None, deterministic=True)
    except TypeError:
        raise InputError(f"{name} has predict{signature}; {remedy}") from None


def ask(policy: Any, observation: Any, state: Any, starts: Any, deterministic: bool = True) -> Any:
    """Return the pair (actions, state) of `predict`."""
    answer = policy.predict(
        observation, state=state, episode_start=starts, deterministic=deterministic
    )
    if not (isinstance(answer, tuple) and len(answer) == 2):
        raise InputError(
            f"predict returned {type(answer).__name__}; return the pair (actions, state), "
            "with None for no state"
        )
    return answer


def training_layers(model: Any) -> list[Any]:
    """Return the env that a Stable-Baselines3 model holds, and all that it wraps."""
    env = model.get_env() if hasattr(model, "get_env") else None
    return [] if env is None else layers_of(env)


def with_view_of(source: Config, config: Config) -> Config:
    """Return `config` with the observation and the action of `source`."""
    if (source.observation, source.action) == (config.observation, config.action):
        return config
    return config.replace(observation=source.observation, action=source.action)


class _Kept(NamedTuple):
    """The state of a controller that is shown a part of the past, such as stacked frames."""

    past: Any
    inner: Any


class Translated:
    """A controller behind a view and frozen wrappers, which so takes the full observation."""

    full_state = True

    def __init__(self, inner: Any, view: Config, layers: Sequence[Any], budget_columns: int):
        self.inner, self.adapter, self._budget_columns = inner, Adapter(view), budget_columns
        self._seeing: list[Any] = []
        for layer in reversed(layers):
            if step := _BUDGET if wrappers.is_guard(layer) else wrappers.observation_step(layer):
                self._seeing.append(step)
        if budget_columns and _BUDGET not in self._seeing:
            self._seeing.insert(0, _BUDGET)
        self._acting = [step for layer in layers if (step := wrappers.action_step(layer))]
        # In a PettingZoo env each CAV is an agent, and all agents run the same controller.
        core = getattr(layers[-1], "__dict__", {}) if layers else {}
        self.agents = len(view.cavs) if "possible_agents" in core else 1

    @property
    def changes_nothing(self) -> bool:
        """Whether `inner` itself takes one full observation or a batch, and no more."""
        plain = self.adapter.config.is_plain and not (self._seeing or self._acting)
        return plain and self.agents == 1 and not isinstance(self.inner, Function | TorchModule)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        """Return the engine's action for one full observation or a batch, and the next state."""
        given = np.atleast_2d(observation)
        full, budget = np.hsplit(given, [given.shape[1] - self._budget_columns])
        if episode_start is not None and self.agents > 1:
            episode_start = np.repeat(episode_start, self.agents)
        starts = episode_starts(episode_start, len(full) * self.agents, stateless=state is None)
        past, inner = state if isinstance(state, _Kept) else ({}, state)
        seen, past = self.show(full, budget, past, starts)
        actions, inner = ask(self.inner, seen, inner, episode_start, deterministic)
        for step in self._acting:
            actions = step(actions)
        if self.agents > 1:
            actions = np.reshape(actions, (len(full), -1))
        commands = self.adapter.command(full, actions)
        state = _Kept(past, inner) if past else inner
        return commands if np.ndim(observation) > 1 else commands[0], state

    def show(self, full: Any, budget: Any, last: Any, starts: Any) -> tuple[Any, Any]:
        """Return what `inner` sees, a row for each agent, and what is kept for the next step."""
        seen, frames = self.adapter.observe(full), {}
        if self.agents > 1 and self.adapter.view.per_cav:
            seen = seen.reshape(len(full) * self.agents, -1)
        elif self.agents > 1:
            seen = np.repeat(seen, self.agents, axis=0)
        for place, step in enumerate(self._seeing):
            if isinstance(step, wrappers.FrameStack):
                frames[place] = step.push(last.get(place), seen, starts)
                seen = step.show(frames[place])
            elif step == _BUDGET:
                seen = np.hstack([seen, budget], dtype=np.float32) if budget.size else seen
            else:
                seen = step(seen)
        return seen, frames

    def check_space(self, name: str, dropped: list[str]) -> None:
        """Refuse a model that states another observation than it would get."""
        stated = getattr(self.inner, "observation_space", None)
        if (wanted := getattr(stated, "shape", None)) is None:
            return
        config, shown = self.adapter.config, self.adapter.view.space
        if stated != shown and not self._seeing:
            for view, make in VIEWS.items():
                if make(config).space == stated:
                    example = ", such as rl," if view == "scaled" else ""
                    raise InputError(
                        f"{name} was made for observation={view!r}, and this road gives another; "
                        f"give the set-up that it was trained on{example} or the env itself"
                    )
        calm = np.zeros((1, observation_size(config.n_vehicles)), np.float32)
        budget, starts = np.zeros((1, self._budget_columns)), np.ones(self.agents, bool)
        shape = shown.shape
        with suppress(ValueError):  # statistics of another shape
            shape = self.show(calm, budget, {}, starts)[0].shape[1:]
        if shape == tuple(wanted):
            return
        remedy = "give the set-up, vehicles and observation that it was trained on, or its env"
        if "GuardWrapper" in dropped:
            remedy = "it was trained behind GuardWrapper, so give hinf_pi.guard(model, env)"
        elif dropped:
            remedy = f"the work of {', '.join(dropped)} is not repeated here, so do it in predict"
        raise InputError(
            f"{name} takes observations of shape {tuple(wanted)}, and this road gives {shape}; "
            + remedy
        )
