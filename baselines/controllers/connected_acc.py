"""Connected cruise control (Ge and Orosz 2014): cruise control that also hears the CAVs ahead."""

from dataclasses import dataclass
from itertools import islice
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from baselines.aims import ride
from baselines.aims.cap import STIFFNESS, least_acceleration
from baselines.aims.drives import Drives, Tally
from baselines.controllers.capped import RadarTunable
from baselines.controllers.tuning import Range
from baselines.pilot.controller import LawController
from mixed_traffic_env import Config
from mixed_traffic_env.road.link import LINKS, SILENCE
from mixed_traffic_env.support.laws import CompiledLaw
from mixed_traffic_env.support.numerics import Array, compiled

# The gain of each channel, of which a link has the first few.
GAINS = {
    "next_gain": Range(0.05, 0.003, 1.0),
    "second_gain": Range(0.02, 0.001, 0.5),
    "third_gain": Range(0.01, 0.0003, 0.3),
    "fourth_gain": Range(0.005, 0.0003, 0.3),
}
HEARD, FRESHNESS, MEAN, MEMORY_SIZE = range(0, 4 * len(GAINS), len(GAINS))  # a place for each
LEAST_GAP, LEAST_TIME_GAP = 3.0, 1.0  # m and s


class _Settings(NamedTuple):
    dt: float
    gap_gain: float
    speed_gain: float
    headway: float
    standstill: float
    gains: Array
    window: float
    limit: float
    approach: float
    reserve: float
    stiffness: float = STIFFNESS


@compiled
def _step(
    c: _Settings, memory: Array, gap: float, speed: float, speed_ahead: float, messages: Array
) -> float:
    error = gap - c.standstill - c.headway * speed
    command = c.gap_gain * error + c.speed_gain * (speed_ahead - speed)
    fastest = max(gap - LEAST_GAP, 0.0) / LEAST_TIME_GAP
    for k in range(min(len(c.gains), len(messages))):
        if messages[k] > -1.0:  # NaN is no message
            memory[HEARD + k], memory[FRESHNESS + k] = messages[k], SILENCE
        memory[FRESHNESS + k] -= c.dt
        if memory[FRESHNESS + k] > 0.0:
            memory[MEAN + k] += c.dt / (c.dt + c.window) * (memory[HEARD + k] - memory[MEAN + k])
        else:
            memory[MEAN + k] = speed
        command += c.gains[k] * (min(memory[MEAN + k], fastest) - speed)
    room, opening = c.limit - gap, speed_ahead - speed
    return max(command, least_acceleration(room, opening, c.approach, c.reserve, c.stiffness))


class ConnectedAcc(LawController):
    """a = gap_gain (s - standstill - headway v) + speed_gain (v_ahead - v) + sum of k_i (v_i - v).

    v_i is the speed on the link's i-th channel, low-passed over `window` seconds, and the k_i are
    the `GAINS`. No v_i counts for more than the speed that the gap allows, or a CAV that has left
    a jam would pull this one into a standing car. It has the link of the road's connected pilot,
    and `acc`'s hold on the cap.
    """

    def __init__(self, config: Config, **settings: float) -> None:
        free = {"limit": 1e9, "approach": 1.0, "reserve": 0.0}  # untuned, it has no cap
        numbers = {name: float(value) for name, value in (free | settings).items()}
        link = LINKS[config.study_record.link]
        gains = np.array([numbers.pop(name, 0.0) for name in list(GAINS)[: link.channels]])
        constants = _Settings(float(config.dt), gains=gains, **numbers)
        super().__init__(config, CompiledLaw(_step, constants, MEMORY_SIZE), link)


@dataclass(frozen=True)
class _ConnectedTunable(RadarTunable):
    """Its law is compiled, and keeps the cap itself."""

    def aim(self, config: Config) -> ModuleType:
        return ride

    def space_on(self, config: Config) -> dict[str, Range]:
        channels = LINKS[config.study_record.link].channels
        return super().space_on(config) | dict(islice(GAINS.items(), channels))

    def capped(self, config: Config, **settings: Any) -> Any:
        return ConnectedAcc(config, **settings)

    def _tallies(self, drives: Drives, candidates: list[Any], max_gap: float) -> list[Tally]:
        laws = (ConnectedAcc(drives.road, **settings).compiled_law for settings in candidates)
        return [drives.run(law, None, max_gap) for law in laws]


CONNECTED_ACC = _ConnectedTunable(
    ConnectedAcc,
    {
        "gap_gain": Range(0.05, 0.002, 1.0),
        "speed_gain": Range(0.3, 0.02, 3.0),
        "headway": Range(2.0, 0.5, 12.0),
        "standstill": Range(6.0, 2.0, 80.0),
        "next_gain": GAINS["next_gain"],
        "second_gain": GAINS["second_gain"],
        "window": Range(5.0, 0.5, 60.0),
    },
    always_capped=True,
)
