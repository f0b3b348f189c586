"""The road on which `ride` tests a claim, and the starts that the claim covers."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hinf_pi.policy.radar_view import RadarView
from hinf_pi.trip.claim import TripClaim
from hinf_pi.trip_guard.controller import TripGuard
from mixed_traffic_env import Car, Config, InputError
from mixed_traffic_env.road.observations import Radar
from mixed_traffic_env.support.numerics import Array

TOP_SPEED, WIDTH = 40.0, 60.0  # m/s and m that are searched, where a claim has no bound


class Track(NamedTuple):
    """A row of CAVs behind the head.

    Attributes:
        least_gap, width: A start at equal speeds is covered from that gap to this much above it.
        start_energy: What such a start may add to the integral of a^2.
        noise: What noise may add to the root of that integral, as a function of time.
    """

    road: Config
    driver: Any
    top_speed: float
    least_gap: Callable[[float], float]
    width: float
    start_energy: float = 0.0
    noise: Callable[[Array], Array] = np.zeros_like


def track_for(config: Config, policy: Any) -> Track:
    """Return the track for a trip policy or a trip guard, with the car of `config`."""
    if isinstance(policy, TripGuard):
        return _guard_track(config, policy)
    if not isinstance(claim := getattr(policy, "claim", None), TripClaim):
        raise InputError("this policy claims nothing about the ride; learn one with trip=True")
    road, corridor = (
        Car.of(config).road(observation="state", gap_noise=0, speed_noise=0),
        claim.law.corridor,
    )

    def least_gap(speed: float) -> float:
        return float(-corridor.place(0, speed, speed))

    return Track(road, policy.for_env(road), claim.top_speed, least_gap, corridor.width)


def _guard_track(config: Config, guard: TripGuard) -> Track:
    claim: Any = guard.claim
    if config.road == "platoon" and config.is_cav.all():
        road = config.plain().replace(head="steady", duration=None, warmup=0, safety_filter=False)
        road = road.replace(equilibrium="fixed", cav_gap=config.cav_gap_rule)
    else:
        road = Car.of(config).road(observation="state")
        if guard.driver is not None:
            guard = replace(guard, driver=_FirstSeat(guard.driver, guard.config, road))

    def least_gap(speed: float) -> float:
        return float(claim.sure_gap(speed, speed))

    start = float(claim.storage(0, 0, 0))
    return Track(road, guard.for_env(road), TOP_SPEED, least_gap, WIDTH, start, claim.from_noise)


class _FirstSeat:
    """The first CAV of a controller that was made for `config`, alone on `road`."""

    def __init__(self, controller: Any, config: Config, road: Config) -> None:
        self._view = RadarView(controller, config.replace(observation="radar"))
        self._radar, self._count = Radar(road), len(config.cavs)

    def predict(
        self, observation: Any, state: Any, episode_start: Any, deterministic: bool
    ) -> tuple[Any, Any]:
        seen = np.tile(np.hstack(self._radar(observation)), self._count)
        actions, state = self._view.predict(seen, state, episode_start, deterministic)
        return actions[:, :1], state
