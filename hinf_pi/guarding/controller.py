"""`guard`: any controller, behind a certified bound on the gain."""

import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hinf_pi.guarding.budget import ACTED, BUDGET, Budget, warn_of_failure
from hinf_pi.guarding.request import certified_law
from hinf_pi.guarding.wrapper import GuardWrapper
from hinf_pi.policy.controller import Policy
from mixed_traffic_env import Config
from mixed_traffic_env.envs.adapter import Adapter, present
from mixed_traffic_env.envs.unwrapping import config_of, layers_of
from mixed_traffic_env.episodes.running import check_controller
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.road.validation import brief
from mixed_traffic_env.support.numerics import Array

_FORGETFUL_CALLS = 20  # in a row with no state, before a warning


class GuardState(NamedTuple):
    """A guard's memory: an account for each env of the batch, and its controller's own state."""

    accounts: Array
    inner: Any

    @property
    def budget(self) -> Array:
        """Each env's budget before the last decision, in the units of the return."""
        return self.accounts[:, BUDGET]

    @property
    def acted(self) -> NDArray[np.bool_]:
        """For each env, whether the guard changed the last command."""
        return self.accounts[:, ACTED] > 0


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Guard(Policy):
    """A controller behind a guard. `guard` makes one.

    `claim`, `caveats` and `coverage` say what is proved. `save` writes the certificate, which is
    about every controller, and so holds none. `acceleration` and `gain` are the certified law's.

    Attributes:
        controller: The controller inside.
        config: The road, whose observations `predict` takes and whose actions it gives.
        view: What translates for a controller that was made for another observation or action.
    """

    controller: Any
    config: Config
    view: Adapter | None = None
    sees_budget: bool = False
    _stateless_calls: list[int] = field(default_factory=lambda: [0])

    def predict(
        self,
        observation: ArrayLike,
        state: GuardState | None = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[np.float32], GuardState]:
        """Return the action for one observation or a batch, and the `state` for the next call.

        The budget lives in `state`. Give None, or set `episode_start`, when an episode begins.
        """
        if self._in_view is not None:
            return self._in_view.predict(observation, state, episode_start, deterministic)
        remedy = "give full observations, or step the env inside a GuardWrapper"
        given = self._read("observation", observation, self._sizes[1], remedy)
        seen = np.array(given, order="C", ndmin=2)
        starts = self._starts(seen, state, episode_start)
        accounts, inner = state or (None, None)
        accounts = self._budget.settle(accounts, seen, starts)

        shown = self.view.observe(seen) if self.view else seen.astype(np.float32)
        if self.sees_budget:
            shown = np.hstack([shown, self._budget.gauge(accounts)], dtype=np.float32)
        shape, fault = (len(seen), self._budget.inputs), "returned NaN or infinity"
        try:
            action, inner = self.controller.predict(
                shown if given.ndim == 2 else shown[0],
                state=inner,
                episode_start=episode_start,
                deterministic=deterministic,
            )
            wanted = np.array(action, float, order="C").reshape(shape)
            wanted = self.view.command(seen, wanted) if self.view else wanted
        except Exception as error:
            wanted, inner, fault = np.full(shape, np.nan), None, f"failed with {error!r}"

        actions, failures = self._budget.hold(accounts, seen, wanted)
        if failures:
            warn_of_failure(accounts, wanted, fault)
        return actions if given.ndim == 2 else actions[0], GuardState(accounts, inner)

    def for_env(self, env: Any) -> Self:
        """Return the guard for the observations, actions and limits of an env or `Config`."""
        return replace(super().for_env(env), config=config_of(env))

    def for_full_state(self) -> Self:
        """Return the guard for the full observation and the plain action, as `rollout` runs it."""
        return self if self.config.is_plain else replace(self, config=self.config.plain())

    def __repr__(self) -> str:
        return (
            super()
            .__repr__()
            .replace("Policy", f"Guard around {type(self.controller).__name__}", 1)
        )

    @cached_property
    def _budget(self) -> Budget:
        return Budget(self, self.config)

    @cached_property
    def _in_view(self) -> Any:
        """The guard behind the road's own view, if it has one that shows the whole state."""
        if self.config.is_plain or Adapter(self.config).view.undo is None:
            return None
        return present(self.for_full_state(), self.config)

    def _starts(self, seen: Array, state: Any, episode_start: Any) -> NDArray[np.bool_]:
        """Return which rows begin an episode, having checked that the arguments fit each other."""
        count, calls = len(seen), self._stateless_calls
        if seen.ndim != 2:
            raise InputError(f"observation has shape {seen.shape}; give one, or one to a row")
        shape = count, self._budget.width
        if state is not None and (type(state) is not GuardState or state.accounts.shape != shape):
            raise InputError(
                f"state={brief(state)}; give None, or the guard's last for these {count} envs"
            )
        if episode_start is None:
            calls[0] = calls[0] + 1 if state is None else 0
            if calls[0] == _FORGETFUL_CALLS:
                warnings.warn(
                    "the guard gets no state, so it has no budget and only its certified law "
                    "drives; write `action, state = guarded.predict(observation, state)`",
                    stacklevel=3,
                )
            return np.zeros(count, bool)
        starts = np.array(episode_start, bool, ndmin=1)
        if starts.shape != (count,):
            raise InputError(f"episode_start={brief(episode_start)}; give {count} flags")
        return starts


def guard(
    controller: Any,
    env: Any,
    gamma: float | None = None,
    *,
    robust: bool = False,
    radius: float | None = None,
    cap: float | None = None,
    saved: Any = None,
    sees_budget: bool | None = None,
) -> Guard:
    """Give any controller a certified bound on its gain.

    The guard keeps a budget, into which the disturbance pays and from which the cost is paid. It
    passes a command on as far as the budget covers its distance from a certified law's. If the
    controller raises or returns NaN, that law drives, with a warning.

    Args:
        controller: Anything with Stable-Baselines3's `predict`, made for `env`.
        env: An env or a `Config`. A `GuardWrapper` supplies its own guard, unless one is described.
        gamma: The bound; by default 1.25 times the road's optimum.
        robust: Certify every driver within the configuration's `driver_ranges`.
        radius: How far each human's gap may be from its equilibrium, in m. By default 4 to 10,
            or less where gamma needs that.
        cap: The most that the budget holds, in the units of the return; by default 25 times
            `theta_u` squared for each CAV.
        saved: A file that a guard saved, in place of the four settings above.
        sees_budget: Whether the controller's observation ends in the budget, as under
            `GuardWrapper`. By default it does if `env` shows it.

    Raises:
        InputError: A setting is malformed, or no guard reaches `gamma` on this road.

    Example:
        >>> import hinf_pi
        >>> from mixed_traffic_env import make_config, measure, rollout
        >>> class FullThrottle:
        ...     def predict(self, observation, state=None, episode_start=None, deterministic=True):
        ...         return [[1.0]] * len(observation), None
        >>> safe = hinf_pi.guard(FullThrottle(), make_config(), gamma=0.35)
        >>> (episode,) = rollout(make_config(), safe, [0])
        >>> safe.coverage(episode), measure(episode)["attenuation"] <= 0.35
        (1.0, True)
    """
    check_controller(controller, f"controller={brief(controller)}")
    config = config_of(env)
    wrapper = next((layer for layer in layers_of(env) if isinstance(layer, GuardWrapper)), None)
    if wrapper and not robust and all(value is None for value in (gamma, radius, cap, saved)):
        saved = wrapper.law
    if sees_budget is None:
        sees_budget = bool(wrapper and wrapper.show_budget)
    law = certified_law(config, gamma, robust, radius, cap, saved)

    if hasattr(controller, "for_full_state"):
        controller = controller.for_full_state()
    plain = config.is_plain or getattr(controller, "full_state", False)
    view = None if plain else Adapter(config)
    _check_size(
        controller, (view.view.space.shape[0] if view else law.model.observed) + sees_budget
    )
    parts = law.model, law.law, law.gamma, law.proof, law.caveats(config.plain())
    inner = {"controller": controller, "view": view, "sees_budget": sees_budget}
    return Guard(*parts, law.action_scale, law.clip, config=config, **inner)


def _check_size(controller: Any, size: int) -> None:
    """Refuse a model that says that it reads other observations: it would fail at every step."""
    shape = getattr(getattr(controller, "observation_space", None), "shape", None)
    if shape not in (None, (size,)):
        raise InputError(
            f"the controller reads observations of shape {shape}, and would get {size} numbers; "
            "give the env that it was trained in, and sees_budget=True if that showed the budget"
        )
