"""A guard's settings, checked: from what a user asks for to a certified law."""

import warnings
from typing import Any, NamedTuple

from hinf_pi.guarding.certificate import GuardCertificate
from hinf_pi.guarding.design import DEFAULT_RATIO, design, optimum
from hinf_pi.guarding.model import MOST_VEHICLES, SteppedTraffic
from hinf_pi.policy.claim import up
from hinf_pi.policy.controller import Policy
from hinf_pi.policy.file import opened
from hinf_pi.trip_guard.design import design as design_for_trips
from mixed_traffic_env import Config
from mixed_traffic_env.errors import InputError, brief
from mixed_traffic_env.support.checks import is_within

LARGEST_BUDGET = 25.0  # times theta_u^2 for each CAV: the cost of 1 m/s^2 for 25 s
NO_FILTER = (
    "This guard bounds the gain and not the gap, so it can overrule a controller's braking and "
    "cause a collision; set safety_filter=True, or use trip=True."
)


class Settings(NamedTuple):
    """The arguments of `guard` that describe the guard itself."""

    gamma: float | None = None
    robust: bool = False
    radius: float | None = None
    max_budget: float | None = None
    cap: float | None = None
    saved: Any = None

    @property
    def given(self) -> list[str]:
        """The names of those that were given."""
        values = self._asdict().items()
        return [name for name, value in values if value is not None and value is not False]


def certified_law(config: Config, *arguments: Any, **keywords: Any) -> Policy:
    """Return the fallback law and the certificate of a guard, for the arguments of `Settings`."""
    gamma, robust, radius, max_budget, cap, saved = Settings(*arguments, **keywords)
    numbers = {"gamma": gamma, "radius": radius, "max_budget": max_budget, "cap": cap}
    for name, value in numbers.items():
        if value is not None and (isinstance(value, bool) or not _usable(value)):
            raise InputError(f"{name}={brief(value)}; give a number from 1e-9 to 1e9")
    if robust not in (True, False):
        raise InputError(f"robust={brief(robust)}; give True or False")
    if max_budget and cap:
        raise InputError("cap is the older name of max_budget; leave it out")
    if saved is not None:
        if given := [name for name, value in (numbers | {"robust": robust}).items() if value]:
            raise InputError(f"{given[0]} cannot go with saved, which has its own; leave one out")
        return _reopened(saved).for_env(config)

    model = model_of(config, robust)
    if gamma is not None and gamma <= optimum(model):
        raise InputError(
            f"gamma={gamma:g} is not above {up(optimum(model), 4)}, the optimum of this road; "
            f"give more, such as {DEFAULT_RATIO * optimum(model):.3g}"
        )
    gamma = float(gamma or DEFAULT_RATIO * optimum(model))
    budget = float(max_budget or cap or LARGEST_BUDGET * config.theta_u**2 * len(config.cavs))
    return design(model, gamma, radius and float(radius), budget).for_env(config)


def road_law(config: Config, gamma: float | None = None) -> Policy:
    """Return the law and certificate of the guard that the road names, for all of its drivers."""
    if config.guard_kind == "trip":
        return design_for_trips(config, gamma)
    return certified_law(config, gamma, robust=config.random_drivers)


def filter_notes(law: Policy, config: Config) -> tuple[str, ...]:
    """Return a warning if neither this guard nor the road's filter keeps the gap."""
    return () if law.claim.ride or config.safety_filter or config.ideal else (NO_FILTER,)


def announced_law(config: Config, settings: Settings, stacklevel: int = 3) -> Policy:
    """Return `certified_law`. Warn if a new design gave up its region, or if no filter is on."""
    law = certified_law(config.plain(), *settings)
    notes = law.notes if settings.saved is None else ()
    if not isinstance(settings.saved, Policy):  # or it has been announced before
        for note in (*notes, *filter_notes(law, config)):
            warnings.warn(note, stacklevel=stacklevel)
    return law


def model_of(config: Config, robust: bool = False) -> SteppedTraffic:
    """Return the model of a road, having checked that a guard can be made for it."""
    if not config.cavs:
        raise InputError("cavs=[]: there is no car to guard; name at least one CAV")
    if config.n_vehicles > MOST_VEHICLES:
        raise InputError(
            f"n_vehicles={config.n_vehicles}: a guard is for at most {MOST_VEHICLES} vehicles; use "
            "fewer, or a policy from hinf-pi learn --decentralised"
        )
    model = SteppedTraffic.from_config(config, robust=robust)
    return model.model_copy(update={"integrator": config.integrator})


def _usable(value: Any) -> bool:
    return is_within(value, 1e-9, 1e9)


def _reopened(saved: Any) -> Policy:
    policy = saved if isinstance(saved, Policy) else opened(saved, check=True)
    if not isinstance(policy.proof, GuardCertificate):
        raise InputError(f"saved={brief(saved)} is not a guard's; give a file that a guard saved")
    return policy
