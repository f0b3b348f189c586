"""Certified H-infinity policies from `hinf_pi`: learned now, or read from a file."""

import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import hinf_pi
from baselines.controllers.contestant import UNKNOWN_COST, Contestant, Cost
from hinf_pi.sampled.model import fits
from mixed_traffic_env import Config, InputError
from mixed_traffic_env.support.words import counted

TRIP_ADVICE = "For whole trips use hinf-trip, which is certified from standstill up."


def learned(name: str, config: Config, progress: bool, **options: Any) -> list[Contestant]:
    """Enter what `hinf_pi.learn` gives for small waves, with its defaults but for `options`."""
    try:
        entry = _learn(name, config, progress, **options)
    except InputError as error:
        if not config.follows_head:
            raise
        raise InputError(f"{error}. {TRIP_ADVICE}") from error
    note = f"It is designed for small waves about one speed. {TRIP_ADVICE}"
    return [replace(entry, notes=(*entry.notes, note)) if config.follows_head else entry]


def sampled(name: str, config: Config, progress: bool, **options: Any) -> list[Contestant]:
    """Enter the design on the loop as the env runs it; for all drivers, if they are drawn."""
    return learned(name, config, progress, sampled=True, robust=config.random_drivers, **options)


by_radar = partial(sampled, sensors="radar")
published = partial(learned, method="paper")  # Algorithm 1, with a quadratic V


def suits_sampled(config: Config) -> bool:
    """Return whether a road of small waves has a lag or delay, and is not too large for it."""
    late = config.actuator_lag or config.message_delay or config.reaction_delay
    return bool(late and config.cavs) and not config.follows_head and fits(config)


def for_trips(
    name: str, config: Config, progress: bool, max_gap: float | None = None
) -> list[Contestant]:
    """Enter the design for whole trips, which keeps its gap within `max_gap`."""
    max_gap = max_gap or config.gap_cap
    entry = _learn(name, config, progress, trip=True, max_gap=max_gap)
    return [replace(entry, settings={"max_gap": max_gap})]


def _learn(name: str, config: Config, progress: bool, **options: Any) -> Contestant:
    began = time.process_time()
    try:
        result = hinf_pi.learn(config, progress=progress, **options)
    except hinf_pi.LearningError as error:
        raise InputError(str(error)) from error
    if result.interrupted:  # a half-learned policy is no fair entry
        raise KeyboardInterrupt
    iterations = counted(len(result.history), "iteration")
    cost = Cost(time.process_time() - began, 0, f"{iterations} on the model")
    return enter(name, result.policy, config, cost)


def saved(path: Path, config: Config) -> list[Contestant]:
    """Enter a policy.json."""
    return [enter(path.stem, hinf_pi.load(path), config)]


def enter(
    label: str, policy: hinf_pi.Policy, config: Config, cost: Cost = UNKNOWN_COST
) -> Contestant:
    """Enter `policy`. Its gamma counts only once its certificate has been checked."""
    policy = policy.for_env(config)
    gamma = policy.claim.gamma if policy.certified else None
    return Contestant(label, policy, cost=cost, gamma=gamma, notes=tuple(policy.notes))
