"""The controllers that read a corridor's observation. Each maps a row for each CAV to actions."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from baselines.rl.archive import read_archive, write_archive
from baselines.rl.network import MAX_BYTES, Layer, TrainingRecord, _fit
from mixed_traffic_env import InputError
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


@dataclass
class CorridorNetwork:
    """A trained policy that all CAVs share. Each either drives on or brakes fully."""

    layers: list[Layer]
    record: TrainingRecord

    def log_odds(self, inputs: Array) -> Array:
        """Return the log of the odds of driving on, for each row of `features`."""
        for weight, bias in self.layers[:-1]:
            inputs = np.tanh(inputs @ weight + bias)
        return (inputs @ self.layers[-1][0] + self.layers[-1][1])[:, 0]

    def __call__(self, seen: Array) -> Array:
        """Return the likelier action of each CAV."""
        return np.where(self.log_odds(features(seen)) > 0, 1.0, -1.0)

    def save(self, path: Path) -> None:
        """Write an .npz file; docs/guides/corridors.md gives its format."""
        arrays = {f"weight_{k}": weight for k, (weight, _) in enumerate(self.layers)}
        arrays |= {f"bias_{k}": bias for k, (_, bias) in enumerate(self.layers)}
        write_archive(path, KIND, self.record.model_dump(), arrays)

    @classmethod
    def load(cls, path: Path) -> Self:
        """Read what `save` wrote."""
        meta, arrays = read_archive(path, KIND, MAX_BYTES)
        try:
            layers = [(arrays[f"weight_{k}"], arrays[f"bias_{k}"]) for k in range(len(arrays) // 2)]
            if _fit(layers, FEATURES, 1):
                return cls(layers, TrainingRecord(**meta))
        except (KeyError, ValueError):
            pass
        raise InputError(f"{path} is damaged; train it again with --restart")
