"""Certified H-infinity policies from `hinf_pi`: learned now, or read from a file."""

import time

import hinf_pi
from baselines.controllers.contestant import Contestant, Cost
from mixed_traffic_env import Config


def learned(name: str, config: Config, progress: bool) -> list[Contestant]:
    """Enter what `hinf_pi.learn` gives with its defaults."""
    began = time.process_time()
    result = hinf_pi.learn(config)
    cost = Cost(time.process_time() - began, 0, f"{len(result.history)} iterations on the model")
    return [Contestant(name, result.policy, cost=cost, gamma=result.gamma)]
