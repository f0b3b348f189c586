"""`guard`: any controller, behind a certified bound on the gain."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hinf_pi.guarding.budget import ACTED, BUDGET, Budget, warn_of_failure
from hinf_pi.guarding.request import Settings, announced_law
from hinf_pi.guarding.wrapper import GuardWrapper
from hinf_pi.policy.controller import Policy
from hinf_pi.policy.memory import StatelessCalls, episode_starts
from hinf_pi.policy.proposal import proposal
from hinf_pi.trip_guard.controller import trip_guard
from mixed_traffic_env import Config
from mixed_traffic_env.envs.adapter import Adapter
from mixed_traffic_env.envs.unwrapping import config_of, layers_of
from mixed_traffic_env.episodes.controllers import as_controller, training_layers
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.road.validation import brief
from mixed_traffic_env.support.files import PathLike
from mixed_traffic_env.support.numerics import Array

_NO_STATE = "the guard gets no state, so it has no budget and only its fallback law drives"
_TRANSLATED = (
    "`predict` works through this env's observation and action, whose rounding and clipping the "
    "certificate leaves out; rollout, compare and GuardWrapper read the state itself."
)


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

    `claim`, `caveats` and `coverage` say what is proved. The certificate is about every
    controller, so a saved guard holds none. `acceleration` and `gain` are the fallback law's.

    Attributes:
        controller: The controller inside.
        driver: The same, as it reads the full observation and gives the plain action.
        config: The road, with the full observation and the plain action.
        view: What translates for a controller that was made for another observation or action.
        sees_budget: Whether the controller's observation ends in the budget.
    """

    controller: Any
    config: Config
    driver: Any = None
    view: Adapter | None = None
    sees_budget: bool = False
    _stateless_calls: StatelessCalls = field(default_factory=lambda: StatelessCalls(20, _NO_STATE))

    def __post_init__(self) -> None:
        if self.driver is None:
            road, columns = self.view.config if self.view else self.config, int(self.sees_budget)
            driver = as_controller(self.controller, road, budget_columns=columns)
            object.__setattr__(self, "driver", driver)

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
        remedy = "give the bare env's whole state, or call the controller inside a GuardWrapper"
        given = self._read("observation", observation, self._sizes[1], remedy)
        if self._view and self._is_viewed(given):
            return self._predict_in_view(given, state, episode_start, deterministic)
        seen = np.array(given, order="C", ndmin=2)
        starts = self._starts(seen, state, episode_start)
        accounts, inner = state or (None, None)
        accounts = self._budget.settle(accounts, seen, starts)

        shown = seen.astype(np.float32)
        if self.sees_budget:
            shown = np.hstack([shown, self._budget.gauge(accounts)], dtype=np.float32)
        shown, shape = shown if given.ndim == 2 else shown[0], (len(seen), self._budget.inputs)
        arguments = inner, episode_start, deterministic
        wanted, inner, fault = proposal(self.driver, shown, shape, *arguments)
        actions, failures = self._budget.hold(accounts, seen, wanted)
        if failures:
            warn_of_failure(accounts, wanted, fault)
        return actions if given.ndim == 2 else actions[0], GuardState(accounts, inner)

    def for_env(self, env: Any) -> Self:
        """Return the guard for the observations, actions and limits of an env or `Config`."""
        return replace(super().for_env(env), config=config_of(env).plain())

    def caveats(self, env: Any) -> tuple[str, ...]:
        """Return a sentence for each reason why the certificate does not cover `predict` there."""
        caveats = super().caveats(env)
        return (*caveats, _TRANSLATED) if self._view and self._can_read(self._view) else caveats

    def save(self, path: PathLike) -> None:
        """Write the fallback law and the certificate as JSON, for `guard(..., saved=path)`."""
        Policy.save(self.for_full_state(), path)

    def __repr__(self) -> str:
        inside = type(self.controller).__name__
        return super().__repr__().replace("Policy", f"Guard around {inside}", 1)

    @cached_property
    def _budget(self) -> Budget:
        return Budget(self.claim, self.config)

    def _starts(self, seen: Array, state: Any, episode_start: Any) -> NDArray[np.bool_]:
        """Return which rows begin an episode, having checked that the arguments fit each other."""
        count = len(seen)
        if seen.ndim != 2:
            raise InputError(f"observation has shape {seen.shape}; give one, or one to a row")
        shape = count, self._budget.width
        if state is not None and (type(state) is not GuardState or state.accounts.shape != shape):
            raise InputError(
                f"state={brief(state)}; give None, or the guard's last for these {count} envs"
            )
        starts = episode_starts(episode_start, count)
        self._stateless_calls.note(state is None and not starts.all())
        return starts


def guard(
    controller: Any,
    env: Any,
    gamma: float | None = None,
    *,
    trip: bool = False,
    robust: bool = False,
    radius: float | None = None,
    max_budget: float | None = None,
    saved: Any = None,
    sees_budget: bool | None = None,
    cap: float | None = None,
) -> Any:
    """Give any controller a certified bound on its gain.

    The guard keeps a budget, into which the disturbance pays and from which the cost is paid. It
    passes a command on as far as the budget covers its distance from a fallback law's. If the
    controller raises or returns NaN, that law drives, with a warning. Without `trip` it can
    overrule braking, so it warns if the road's safety filter is off.

    Args:
        controller: Anything that `rollout` takes, made for `env`.
        env: An env or a `Config`. A `GuardWrapper` supplies its own guard, unless one is described.
        gamma: The bound; by default 1.25 times the road's optimum.
        trip: Guard each CAV by its own radar on a whole trip, on a car with lag, delay and noise.
            The gap then stays at 2 m or more, and gamma bounds the gain from the acceleration
            ahead to the CAV's: by default 1.05, or 1 on `i24-measured`. `env` may be a `Car`. Of
            the other settings, it takes only `saved`.
        robust: Certify every driver within the configuration's `driver_ranges`.
        radius: How far each human's gap may be from its equilibrium, in m. By default 4 to 10,
            or less where gamma needs that.
        max_budget: The largest budget, in the units of the return; by default 25 times
            `theta_u` squared for each CAV.
        saved: A file that a guard saved, in place of the four settings above.
        sees_budget: Whether the controller's observation ends in the budget, as under
            `GuardWrapper`. By default it does if the env that it was trained in showed it.
        cap: The older name of `max_budget`.

    Returns:
        A `Policy` whose `predict` drives the controller through the guard, for one env or a batch.
        Pass each call the `state` that the last one returned: it has `budget` and `acted`.

    Raises:
        InputError: A setting is malformed, or no guard reaches `gamma` on this road.

    Example:
        >>> import hinf_pi
        >>> from mixed_traffic_env import make_config, measure, rollout
        >>> config = make_config(safety_filter=True)
        >>> safe = hinf_pi.guard(lambda observation: [1.0], config, gamma=0.35)  # full throttle
        >>> (episode,) = rollout(config, safe, [0])
        >>> safe.coverage(episode), measure(episode)["attenuation"] <= 0.35
        (1.0, True)
    """
    settings = Settings(gamma, robust, radius, max_budget, cap, saved)
    if trip not in (True, False):
        raise InputError(f"trip={brief(trip)}; give True or False")
    if not trip:
        return linear_guard(controller, env, settings, sees_budget)
    others = [name for name in settings.given if name not in ("gamma", "saved")]
    if others or sees_budget:
        raise InputError(f"{[*others, 'sees_budget'][0]} does not go with trip; leave it out")
    return trip_guard(controller, env, gamma, saved)


def linear_guard(controller: Any, env: Any, settings: Settings, sees_budget: bool | None) -> Guard:
    """Return `guard`'s answer without `trip`: the guard for small waves about one speed."""
    config, wrapper = config_of(env), _wrapper_in(layers_of(env))
    if wrapper and not settings.given:
        settings = Settings(saved=wrapper.law)
    if sees_budget is None:
        trained_in = _wrapper_in(training_layers(controller) or layers_of(env))
        sees_budget = bool(trained_in and trained_in.show_budget)
    name = f"controller={brief(controller)}"
    driver = as_controller(controller, env, name, budget_columns=1 if sees_budget else 0)
    law = announced_law(config, settings, stacklevel=4)
    made = Guard(
        law.model,
        law.law,
        law.gamma,
        law.proof,
        notes=tuple(dict.fromkeys(law.notes + law.caveats(config.plain()))),
        controller=controller,
        driver=driver,
        config=config,
        view=getattr(driver, "adapter", None),
        sees_budget=sees_budget,
    )
    return made.for_env(config)


def _wrapper_in(layers: list[Any]) -> GuardWrapper | None:
    return next((layer for layer in layers if isinstance(layer, GuardWrapper)), None)
