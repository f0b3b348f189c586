"""`NAME+guard`: any contestant behind `hinf_pi.guard`, and its mean cost over gamma."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from baselines.checks import Unsuited
from baselines.controllers.contestant import Contestant
from baselines.controllers.guarded_thrifty import Thrifty
from baselines.episodes import run_episodes
from hinf_pi.guarding.controller import Guard, guard
from hinf_pi.guarding.design import OutOfReach, optimum
from hinf_pi.guarding.request import NO_FILTER, certified_law, model_of
from mixed_traffic_env import Config, InputError
from mixed_traffic_env.support.numerics import Array

SUFFIX = "+guard"
FRONT_RATIOS = (1.02, 1.05, 1.1, 1.15, 1.25, 1.5, 2.0)  # of gamma to the optimum


def check(config: Config, gamma: float | None = None) -> None:
    """Raise `Unsuited` if this road has no guard, and `InputError` if it has none at `gamma`."""
    if config.guard_kind == "trip":
        guard(None, config, gamma, trip=True)
        return
    try:
        certified_law(config, robust=_robust(config))
    except InputError as error:
        if gamma is None or not isinstance(error, OutOfReach):
            raise Unsuited(str(error)) from None
    certified_law(config, gamma, robust=_robust(config))


def applies(config: Config) -> bool:
    """Return whether the road has the linear guard, and its claim can cover the episodes."""
    if config.guard_kind == "trip":
        return False
    try:
        return not certified_law(config, robust=_robust(config)).caveats(config)
    except InputError:
        return False


def guarded(
    contestants: Sequence[Contestant], config: Config, gamma: float | None = None
) -> list[Contestant]:
    """Put each contestant behind the road's kind of guard, by default at that kind's gamma."""
    entered, trip = [], config.guard_kind == "trip"
    warnings = () if trip or config.safety_filter or config.ideal else (NO_FILTER,)
    for one in contestants:
        if one.policy is None or getattr(one, "human", False):
            raise InputError(f"{one.label}{SUFFIX}: a guard needs a controller; leave {SUFFIX} out")
        if trip:
            policy = guard(one.policy, config, gamma, trip=True)
        else:
            policy = _behind_linear_guard(one.policy, config, gamma)
        settings = {**one.settings, "guard_gamma": policy.gamma}
        notes = (*one.notes, *warnings)
        named = replace(one, label=one.label + SUFFIX, settings=settings, notes=notes)
        entered.append(replace(named, policy=policy, gamma=policy.claim.cost_gamma))
    return entered


def front(contestants: Sequence[Contestant], config: Config, seeds: Sequence[int]) -> Array:
    """Return rows of (gamma, mean cost) for the same controllers behind guards of other gammas.

    It is empty unless the contestants are guarded.
    """
    policies = [one.policy for one in contestants if isinstance(one.policy, Guard)]
    rows = []
    for ratio in FRONT_RATIOS if policies else ():
        try:
            gamma = ratio * optimum(model_of(config, _robust(config)))
            guards = [_behind_linear_guard(policy, config, gamma) for policy in policies]
        except OutOfReach:
            continue
        costs = [-one.reward.sum() for each in guards for one in run_episodes(config, each, seeds)]
        rows.append((gamma, np.mean(costs)))
    return np.reshape(rows, (-1, 2))


def _behind_linear_guard(policy: Any, config: Config, gamma: float | None) -> Guard:
    """Return `policy` behind a guard, which replaces any that it has."""
    law = certified_law(config, gamma, robust=_robust(config))
    if not isinstance(policy, Guard):
        return guard(policy, config.plain(), saved=law)
    inner = policy.driver
    if isinstance(inner, Thrifty):  # it plans with the guard's own value function
        inner = Thrifty(config, law, inner.parameters)
    return guard(inner, config.plain(), saved=law, sees_budget=policy.sees_budget)


def _robust(config: Config) -> bool:
    return config.random_drivers
