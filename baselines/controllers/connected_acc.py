"""Connected cruise control (Ge and Orosz 2014): cruise control that also hears the CAVs ahead."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from baselines.controllers.capped import RadarTunable
from baselines.controllers.tuning import Range
from baselines.groundwork.cap import STIFFNESS, least_acceleration
from baselines.pilot.controller import LawController
from baselines.pilot.scorer import Drives, Tally
from mixed_traffic_env import Config
from mixed_traffic_env.road.link import DEFAULT_LINK, SILENCE
from mixed_traffic_env.support.laws import CompiledLaw
from mixed_traffic_env.support.numerics import Array, compiled

HEARD, FRESHNESS, MEAN, MEMORY_SIZE = 0, 2, 4, 6  # each has a place for both senders
LEAST_GAP, LEAST_TIME_GAP = 3.0, 1.0  # m and s


class _Settings(NamedTuple):
    dt: float
    gap_gain: float
    speed_gain: float
    headway: float
    standstill: float
    next_gain: float
    second_gain: float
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
    for k in range(2):
        if messages[k] > -1.0:  # NaN is no message
            memory[HEARD + k], memory[FRESHNESS + k] = messages[k], SILENCE
        memory[FRESHNESS + k] -= c.dt
        if memory[FRESHNESS + k] > 0.0:
            memory[MEAN + k] += c.dt / (c.dt + c.window) * (memory[HEARD + k] - memory[MEAN + k])
        else:
            memory[MEAN + k] = speed
    fastest = max(gap - LEAST_GAP, 0.0) / LEAST_TIME_GAP
    command += c.next_gain * (min(memory[MEAN], fastest) - speed)
    command += c.second_gain * (min(memory[MEAN + 1], fastest) - speed)
    room, opening = c.limit - gap, speed_ahead - speed
    return max(command, least_acceleration(room, opening, c.approach, c.reserve, c.stiffness))


class ConnectedAcc(LawController):
    """a = gap_gain (s - standstill - headway v) + speed_gain (v_ahead - v) + sum of k_i (v_i - v).

    v_i is the speed that the i-th CAV ahead sends, low-passed over `window` seconds, and k_i is
    `next_gain` or `second_gain`. No v_i counts for more than the speed that the gap allows, or a
    CAV that has left a jam would pull this one into a standing car. It has the connected pilot's
    link, and `acc`'s hold on the cap.
    """

    def __init__(self, config: Config, **settings: float) -> None:
        free = {"limit": 1e9, "approach": 1.0, "reserve": 0.0}  # untuned, it has no cap
        numbers = {name: float(value) for name, value in (free | settings).items()}
        law = CompiledLaw(_step, _Settings(float(config.dt), **numbers), MEMORY_SIZE)
        super().__init__(config, law, DEFAULT_LINK)


@dataclass(frozen=True)
class _ConnectedTunable(RadarTunable):
    """Its law is compiled, and keeps the cap itself."""

    def is_tuned_for_ride(self, config: Config) -> bool:
        return True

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
        "next_gain": Range(0.05, 0.003, 1.0),
        "second_gain": Range(0.02, 0.001, 0.5),
        "window": Range(5.0, 0.5, 60.0),
    },
    always_capped=True,
)
