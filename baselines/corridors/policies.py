"""The controllers that read a corridor's observation. Each maps a row for each CAV to actions."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from baselines.rl.network import Actor, Layer
from mixed_traffic_env.sumo import agents as part
from mixed_traffic_env.sumo.agents import Agents, as_action
from mixed_traffic_env.sumo.traffic import SumoTraffic
from mixed_traffic_env.support.numerics import Array

KIND = "corridor network"
FEATURES = part.OBSERVATION_SIZE + 1
NEAR_MERGE, HUMAN_NEAR_MERGE = 15.0, 30.0  # m
Policy = Callable[[Array], Array]


def drive(traffic: SumoTraffic, policy: Policy) -> None:
    """Let `policy` drive every CAV until the run is over."""
    agents = Agents(traffic)
    while not traffic.over:
        agents.act(policy(agents.observations))


def merge_rule(seen: Array) -> Array:
    """Yan et al.'s rule: wait at a merge while the next car in the joining lane is a near human."""
    human = seen[:, part.HUMAN_TO_MERGE]
    waits = (human < HUMAN_NEAR_MERGE) & (human < seen[:, part.CAV_TO_MERGE])
    return np.where(waits & (seen[:, part.TO_MERGE] < NEAR_MERGE), -1.0, 1.0)


def for_each_cav(function: Callable[[Any], Any], seen: Array) -> Array:
    """Ask a user's function of one agent's observation."""
    return np.array([as_action(function(row)) for row in seen.astype(np.float32)])


def features(seen: Array) -> Array:
    """Return a network's inputs: each entry x as 4 x / (x + h) - 2, and who is next to merge."""
    halfway = np.full(part.OBSERVATION_SIZE, 8.0)  # m/s, for the speeds
    halfway[[part.GAP, part.TO_MERGE, part.HUMAN_TO_MERGE, part.CAV_TO_MERGE]] = 25.0  # m
    halfway[part.PLACE] = 120.0  # m
    human_first = np.tanh((seen[:, part.CAV_TO_MERGE] - seen[:, part.HUMAN_TO_MERGE]) / 10)
    return np.column_stack([4 * seen / (seen + halfway) - 2, human_first])


def log_odds(layers: list[Layer], inputs: Array) -> Array:
    """Return a network's log of the odds of driving on, for each row of `features`."""
    for weight, bias in layers[:-1]:
        inputs = np.tanh(inputs @ weight + bias)
    return (inputs @ layers[-1][0] + layers[-1][1])[:, 0]


def by_network(layers: list[Layer], seen: Array) -> Array:
    """Return the likelier action of each CAV, which either drives on or brakes fully."""
    return np.where(log_odds(layers, features(seen)) > 0, 1.0, -1.0)


def read_network(path: Path) -> Actor:
    """Read a network that was trained on a corridor."""
    network = Actor.load(path, KIND)
    network.check(path, FEATURES, 1)
    return network
