"""`NAME+guard`: any contestant behind `hinf_pi.guard`, and its mean cost over gamma."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from baselines.checks import Unsuited
from baselines.controllers.contestant import Contestant
from baselines.episodes import run_episodes
from hinf_pi.guarding.controller import Guard, behind
from hinf_pi.guarding.design import OutOfReach, optimum
from hinf_pi.guarding.request import certified_law, filter_notes, model_of, road_law
from mixed_traffic_env import Config, InputError
from mixed_traffic_env.support.numerics import Array

SUFFIX = "+guard"
FRONT_RATIOS = (1.02, 1.05, 1.1, 1.15, 1.25, 1.5, 2.0)  # of gamma to the optimum


def check(config: Config, gamma: float | None = None) -> None:
    """Raise `Unsuited` if this road has no guard, and `InputError` if it has none at `gamma`."""
    try:
        road_law(config)
    except InputError as error:
        if gamma is None or not isinstance(error, OutOfReach):
            raise Unsuited(str(error)) from None
    road_law(config, gamma)


def applies(config: Config) -> bool:
    """Return whether the road's guard bounds the cost, and its claim can cover the episodes."""
    try:
        law = road_law(config)
    except InputError:
        return False
    return not (law.claim.ride or law.caveats(config))


def guarded(
    contestants: Sequence[Contestant], config: Config, gamma: float | None = None
) -> list[Contestant]:
    """Put each contestant behind the road's kind of guard, by default at that kind's gamma."""
    law, entered = road_law(config, gamma), []
    for one in contestants:
        if one.human:
            raise InputError(f"{one.label}{SUFFIX}: a guard needs a controller; leave {SUFFIX} out")
        settings = {**one.settings, "guard_gamma": law.gamma}
        notes = (*one.notes, *filter_notes(law, config))
        named = replace(one, label=one.label + SUFFIX, settings=settings, notes=notes)
        policy = behind(law, one.policy, config.plain())
        entered.append(replace(named, policy=policy, gamma=law.claim.cost_gamma))
    return entered


def front(contestants: Sequence[Contestant], config: Config, seeds: Sequence[int]) -> Array:
    """Return rows of (gamma, mean cost) for the same controllers behind guards of other gammas.

    It is empty unless the contestants are behind the linear guard.
    """
    policies = [one.policy for one in contestants if isinstance(one.policy, Guard)]
    rows = []
    for ratio in FRONT_RATIOS if policies else ():
        gamma = ratio * optimum(model_of(config, config.random_drivers))
        try:
            law = certified_law(config, gamma, robust=config.random_drivers)
        except OutOfReach:
            continue
        guards = [behind(law, policy, config.plain()) for policy in policies]
        costs = [-one.reward.sum() for each in guards for one in run_episodes(config, each, seeds)]
        rows.append((gamma, np.mean(costs)))
    return np.reshape(rows, (-1, 2))
