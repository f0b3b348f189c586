"""FollowerStopper (Stern et al. 2018)."""

import numpy as np

from baselines.controllers.capped import RadarTunable
from baselines.controllers.tuning import Range
from mixed_traffic_env import Config
from mixed_traffic_env.road.controller import BaseController, Memory
from mixed_traffic_env.road.observations import EQUILIBRIUM_SPEED
from mixed_traffic_env.support.numerics import Array

GAPS = (4.5, 5.25, 6.0)  # m
DECELERATIONS = (1.5, 1.0, 0.5)  # m/s^2


class FollowerStopper(BaseController):
    """Drive at a set speed U where the gap allows, and at the speed ahead, or 0, where not.

    U is `speed_ratio` times the equilibrium speed, plus `margin` (m/s). The three thresholds' gaps
    and decelerations are the published ones times `gap_scale` and `brake_scale`. The car
    approaches the commanded speed at `rate`, in 1/s.
    """

    def __init__(
        self,
        config: Config,
        *,
        speed_ratio: float,
        margin: float,
        gap_scale: float,
        brake_scale: float,
        rate: float,
    ) -> None:
        super().__init__(config)
        self.speed_ratio, self.gap_scale, self.brake_scale = speed_ratio, gap_scale, brake_scale
        self.margin = margin if config.follows_head else 0.0  # a moving equilibrium lags the head
        self.rate = np.minimum(rate, 1 / config.dt)

    def acceleration(self, observation: Array, memory: Memory) -> Array:
        gap, speed, ahead = self.radar(observation)
        closing = np.minimum(ahead - speed, 0.0)
        stop, follow, free = (
            self.gap_scale * x + closing**2 / (2 * self.brake_scale * d)
            for x, d in zip(GAPS, DECELERATIONS, strict=True)
        )
        desired = self.speed_ratio * self.traffic_speed(observation, ahead, memory) + self.margin
        safe = np.minimum(np.maximum(ahead, 0.0), desired)
        command = safe * ((gap - stop) / (follow - stop)).clip(0, 1)
        command += (desired - safe) * ((gap - follow) / (free - follow)).clip(0, 1)
        return self.rate * (command - speed)

    def traffic_speed(self, observation: Array, ahead: Array, memory: Memory) -> Array:
        """Return the speed from which U is set."""
        return observation[EQUILIBRIUM_SPEED][:, None]


class RadarFollowerStopper(FollowerStopper):
    """Sets U from the speed ahead, low-passed over `window` seconds: no radar measures v*."""

    def __init__(self, config: Config, *, window: float, **settings: float) -> None:
        super().__init__(config, **settings)
        self.share = -np.expm1(-config.dt / window)

    def start(self, observation: Array) -> Memory:
        return (self.radar(observation)[2],)

    def traffic_speed(self, observation: Array, ahead: Array, memory: Memory) -> Array:
        (mean,) = memory
        mean += self.share * (ahead - mean)
        return mean


FOLLOWER_STOPPER = RadarTunable(
    FollowerStopper,
    {
        "speed_ratio": Range(1.0, 0.8, 1.3),
        "margin": Range(0.0, 0.0, 20.0),
        "gap_scale": Range(1.0, 0.2, 12.0),
        "brake_scale": Range(1.0, 0.05, 10.0),
        "rate": Range(1.0, 0.03, 10.0),
    },
    elementwise=True,
    make_for_trips=RadarFollowerStopper,
    space_for_trips={
        "margin": Range(1.0, 0.05, 15.0),
        "gap_scale": Range(2.0, 0.2, 20.0),
        "brake_scale": Range(0.5, 0.02, 10.0),
        "rate": Range(0.3, 0.02, 5.0),
        "window": Range(30.0, 1.0, 150.0),
    },
)
