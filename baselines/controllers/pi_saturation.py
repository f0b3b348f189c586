"""The PI controller with saturation (Stern et al. 2018)."""

import numpy as np

from baselines.controllers.capped import RadarTunable
from baselines.controllers.tuning import Range
from mixed_traffic_env import Car, Config
from mixed_traffic_env.road.controller import BaseController, Memory
from mixed_traffic_env.support.numerics import Array

WINDOW = 38.0  # s
BLEND = 2.0  # m, over which the command passes from the speed ahead to the target


class PiSaturation(BaseController):
    """Drive at the car's own mean speed, a little faster where the gap is large.

    The target is the mean over 38 s, plus up to `catch_up` (m/s) as the gap grows from `near` to
    `near + span` (m). Below `safe` (m) the command is the speed ahead. The car approaches the
    commanded speed at `rate`, in 1/s.
    """

    def __init__(
        self,
        config: Config | Car,
        *,
        near: float,
        span: float,
        catch_up: float,
        safe: float,
        rate: float,
    ) -> None:
        super().__init__(config)
        self.near, self.span, self.catch_up, self.safe = near, span, catch_up, safe
        self.rate = np.minimum(rate, 1 / self.config.dt)
        self.window = round(WINDOW / self.config.dt)

    def start(self, observation: Array) -> Memory:
        _, speed, _ = self.radar(observation)
        history = np.repeat(speed[:, None], self.window, axis=1)
        return history, np.zeros(len(speed)), speed.copy(), speed.copy()

    def acceleration(self, observation: Array, memory: Memory) -> Array:
        history, count, mean, command = memory
        gap, speed, ahead = self.radar(observation)
        oldest = np.arange(len(count)), count.astype(int) % self.window
        mean += (speed - history[oldest]) / self.window
        history[oldest] = speed
        count += 1

        target = mean + self.catch_up * ((gap - self.near) / self.span).clip(0, 1)
        a = ((gap - np.maximum(2 * (ahead - speed), self.safe)) / BLEND).clip(0, 1)
        b = 1 - a / 2
        command[:] = b * (a * target + (1 - a) * ahead) + (1 - b) * command
        return self.rate * (command - speed)


PI_SATURATION = RadarTunable(
    PiSaturation,
    {
        "near": Range(7.0, 2.0, 50.0),
        "span": Range(23.0, 3.0, 150.0),
        "catch_up": Range(1.0, 0.1, 30.0),
        "safe": Range(4.0, 1.0, 60.0),
        "rate": Range(1.0, 0.03, 10.0),
    },
    elementwise=True,
    space_for_trips={
        "near": Range(7.0, 1.0, 80.0),
        "span": Range(100.0, 10.0, 400.0),
        "catch_up": Range(5.0, 0.3, 60.0),
        "rate": Range(0.2, 0.02, 5.0),
    },
)
