"""Certified H-infinity policies from `hinf_pi`: learned now, or read from a file."""

import time
from pathlib import Path

import hinf_pi
from baselines.controllers.contestant import UNKNOWN_COST, Contestant, Cost
from mixed_traffic_env import Config, InputError


def learned(name: str, config: Config, progress: bool) -> list[Contestant]:
    """Enter what `hinf_pi.learn` gives with its defaults."""
    began = time.process_time()
    try:
        result = hinf_pi.learn(config, progress=progress)
    except hinf_pi.LearningError as error:
        raise InputError(str(error)) from error
    if result.interrupted:  # a half-learned policy is no fair entry
        raise KeyboardInterrupt
    cost = Cost(time.process_time() - began, 0, f"{len(result.history)} iterations on the model")
    return [enter(name, result.policy, config, cost)]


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
