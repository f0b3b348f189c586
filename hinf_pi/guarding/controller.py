"""`guard`: any controller, behind a certified bound on the gain."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hinf_pi.guarding.budget import ACTED, BUDGET, Bookkeeper
from hinf_pi.guarding.request import Settings, announced_law
from hinf_pi.guarding.wrapper import GuardWrapper
from hinf_pi.policy.controller import Policy
from hinf_pi.policy.guarded import Guarded
from hinf_pi.trip_guard.controller import trip_guard
from mixed_traffic_env import Config
from mixed_traffic_env.envs.adapter import Adapter
from mixed_traffic_env.envs.unwrapping import config_of, layers_of
from mixed_traffic_env.episodes.controllers import as_controller, training_layers
from mixed_traffic_env.episodes.functions import episode_starts
from mixed_traffic_env.errors import InputError, brief
from mixed_traffic_env.support.files import PathLike
from mixed_traffic_env.support.numerics import Array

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
class Guard(Guarded):
    """A controller behind the linear guard. `acceleration` and `gain` are the fallback law's.

    Attributes:
        view: What translates for a controller that was made for another observation or action.
        sees_budget: Whether the controller's observation ends in the budget.
    """

    _title = "Guard"
    _state_type = GuardState
    _other_shape = "give the bare env's whole state, or call the controller inside a GuardWrapper"
    _without_state = "the guard gets no state, so it has no budget and only its fallback law drives"

    driver: Any = None
    view: Adapter | None = None
    sees_budget: bool = False

    def __post_init__(self) -> None:
        if self.driver is None:
            road, columns = self.view.config if self.view else self.config, int(self.sees_budget)
            driver = as_controller(self.controller, road, budget_columns=columns)
            object.__setattr__(self, "driver", driver)

    def _act(
        self, observation: Array, state: Any, episode_start: Any, deterministic: bool
    ) -> tuple[NDArray[np.float32], GuardState]:
        seen, keeper = np.array(self._rows(observation, state), order="C"), self._keeper
        accounts, inner = state or (None, None)
        accounts = keeper.settle(accounts, seen, episode_starts(episode_start, len(seen)))

        shown = seen.astype(np.float32)
        if self.sees_budget:
            shown = np.hstack([shown, keeper.gauge(accounts)], dtype=np.float32)
        shown = shown if observation.ndim == 2 else shown[0]
        wanted, inner, fault = self._proposal(shown, inner, episode_start, deterministic)
        actions = keeper.hold(accounts, seen, wanted, fault)
        return actions if observation.ndim == 2 else actions[0], GuardState(accounts, inner)

    def caveats(self, env: Any) -> tuple[str, ...]:
        """Return a sentence for each reason why the certificate does not cover `predict` there."""
        caveats = super().caveats(env)
        return (*caveats, _TRANSLATED) if self._view and self._can_read(self._view) else caveats

    def save(self, path: PathLike) -> None:
        """Write the fallback law and the certificate as JSON, for `guard(..., saved=path)`."""
        Policy.save(self.for_full_state(), path)

    @cached_property
    def _keeper(self) -> Bookkeeper:
        return Bookkeeper(self.claim, self.config)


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


def behind(law: Policy, controller: Any, config: Config) -> Any:
    """Return the controller behind the guard of `road_law`, which replaces one of its own kind."""
    if law.claim.ride or not isinstance(controller, Guard):
        return guard(controller, config, trip=law.claim.ride, saved=law)
    inner = controller.driver
    if hasattr(inner, "for_guard"):  # it plans with the guard's own storage
        inner = inner.for_guard(law)
    return guard(inner, config, saved=law, sees_budget=controller.sees_budget)


def _wrapper_in(layers: list[Any]) -> GuardWrapper | None:
    return next((layer for layer in layers if isinstance(layer, GuardWrapper)), None)
