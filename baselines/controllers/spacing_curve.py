"""A law that holds the gap on a rising curve of the car's own speed."""

import numpy as np

from baselines.controllers.capped import RadarTunable
from baselines.controllers.tuning import Range
from mixed_traffic_env import Car, Config
from mixed_traffic_env.road.controller import BaseController, Memory
from mixed_traffic_env.support.numerics import Array


class SpacingCurve(BaseController):
    """a = (v_ahead - v + rate (s - D(v))) / D'(v), so that s - D(v) decays at `rate`, in 1/s.

    D(v) = standstill + headway bend (1 - exp(-v / bend)) rises from `standstill` (m) with the slope
    `headway` (s), which falls to 1/e of itself at the speed `bend` (m/s).
    """

    def __init__(
        self, config: Config | Car, *, standstill: float, headway: float, bend: float, rate: float
    ) -> None:
        super().__init__(config)
        self.standstill, self.headway, self.bend, self.rate = standstill, headway, bend, rate

    def acceleration(self, observation: Array, memory: Memory) -> Array:
        gap, speed, ahead = self.radar(observation)
        slope = self.headway * np.exp(-speed / self.bend)
        error = gap - self.standstill - self.bend * (self.headway - slope)
        # On a flatter curve, a command that is held for a step would overshoot.
        return (ahead - speed + self.rate * error) / np.maximum(slope, self.config.dt)


_SPACE = {
    "standstill": Range(4.0, 2.0, 40.0),
    "headway": Range(6.08, 0.5, 30.0),
    "bend": Range(25.0, 5.0, 300.0),
    "rate": Range(0.05, 0.003, 1.0),
}
# At speed the cap holds the gap short of the curve. A slow rate would carry that into a stop.
_ON_TRIPS = {"rate": Range(0.2, 0.2, 1.0)}
SPACING_CURVE = RadarTunable(
    SpacingCurve, _SPACE, elementwise=True, space_for_trips=_ON_TRIPS, always_capped=True
)
