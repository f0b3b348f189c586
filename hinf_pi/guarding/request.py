"""A guard's settings, checked: from what a user asks for to a certified law."""

import math
import warnings
from numbers import Real
from typing import Any

from hinf_pi.guarding.certificate import GuardCertificate
from hinf_pi.guarding.design import DEFAULT_RATIO, design, optimum
from hinf_pi.guarding.model import MOST_VEHICLES, SteppedTraffic
from hinf_pi.policy.claim import up
from hinf_pi.policy.controller import Policy
from hinf_pi.policy.file import opened
from mixed_traffic_env import Config
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.road.validation import brief

CAP = 25.0  # times theta_u^2 for each CAV: the cost of 1 m/s^2 for 25 s


def certified_law(
    config: Config,
    gamma: float | None = None,
    robust: bool = False,
    radius: float | None = None,
    cap: float | None = None,
    saved: Any = None,
) -> Policy:
    """Return the law and the certificate of a guard; the arguments are those of `guard`."""
    numbers = {"gamma": gamma, "radius": radius, "cap": cap}
    for name, value in numbers.items():
        if value is not None and (isinstance(value, bool) or not _usable(value)):
            raise InputError(f"{name}={brief(value)}; give a number from 1e-9 to 1e9")
    if robust not in (True, False):
        raise InputError(f"robust={brief(robust)}; give True or False")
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
    cap = float(cap or CAP * config.theta_u**2 * len(config.cavs))
    return design(model, gamma, radius and float(radius), cap).for_env(config)


def announced_law(config: Config, **settings: Any) -> Policy:
    """Return `certified_law`, with a warning if a new design had to give up its region."""
    law = certified_law(config.plain(), **settings)
    for note in law.notes if settings["saved"] is None else ():
        warnings.warn(note, stacklevel=3)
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
    return SteppedTraffic.of(config, robust=robust)


def _usable(value: Any) -> bool:
    return isinstance(value, Real) and math.isfinite(value) and 1e-9 <= float(value) <= 1e9


def _reopened(saved: Any) -> Policy:
    policy = saved if isinstance(saved, Policy) else opened(saved, check=True)
    if not isinstance(policy.proof, GuardCertificate):
        raise InputError(f"saved={brief(saved)} is not a guard's; give a file that a guard saved")
    return policy
