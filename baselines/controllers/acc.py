"""Adaptive cruise control with a constant time headway."""

from baselines.controllers.capped import RadarTunable
from baselines.controllers.tuning import Range
from mixed_traffic_env import Config
from mixed_traffic_env.road.controller import BaseController, Memory
from mixed_traffic_env.support.numerics import Array

MIN_STANDSTILL = 2.0  # m


class Acc(BaseController):
    """a = gap_gain (s - standstill - headway v) + speed_gain (v_ahead - v).

    The gains are in 1/s^2 and 1/s. `reach` is the desired gap at the equilibrium speed as a
    multiple of the equilibrium gap, which fixes the standstill distance for each headway.
    """

    def __init__(
        self, config: Config, *, gap_gain: float, speed_gain: float, headway: float, reach: float
    ) -> None:
        super().__init__(config)
        self.gap_gain, self.speed_gain = gap_gain, speed_gain
        desired = reach * config.equilibrium_gaps()[self.cavs]
        self.standstill = (desired - headway * config.equilibrium_speed).clip(min=MIN_STANDSTILL)
        self.headway = (desired - self.standstill).clip(min=0) / config.equilibrium_speed

    def acceleration(self, observation: Array, memory: Memory) -> Array:
        gap, speed, ahead = self.radar(observation)
        error = gap - self.standstill - self.headway * speed
        return self.gap_gain * error + self.speed_gain * (ahead - speed)


ACC = RadarTunable(
    Acc,
    {
        "gap_gain": Range(0.2, 0.003, 2.0),  # any less, and a lost gap is never restored
        "speed_gain": Range(0.6, 0.02, 3.0),
        "headway": Range(1.2, 0.3, 4.0),
        "reach": Range(1.0, 0.5, 2.5),
    },
    elementwise=True,
    space_for_trips={
        "gap_gain": Range(0.05, 0.002, 1.0),
        "speed_gain": Range(0.3, 0.02, 3.0),
        "headway": Range(3.0, 0.5, 12.0),
        "reach": Range(1.0, 0.2, 3.0),
    },
)
