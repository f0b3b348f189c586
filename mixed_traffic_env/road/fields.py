"""The fields that describe a road, and what follows from them. `Config` adds the checks."""

from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import BaseModel, ConfigDict, Field

from mixed_traffic_env.road.drivers import DRIVERS, DriverModel
from mixed_traffic_env.road.heads import Scenario, scenario_of
from mixed_traffic_env.road.trace import Trace
from mixed_traffic_env.support.numerics import Array

Positive = Annotated[float, Field(gt=0, le=1e6)]
NonNegative = Annotated[float, Field(ge=0, le=1e6)]
Range = tuple[float, float]
Delay = Annotated[float, Field(ge=0, le=10)]

# (m, s). The inverse of the OVM curve is infinitely steep at standstill and at v_max, so a CAV
# that took its gap from there would chase it and burn fuel whenever the equilibrium moves.
FOLLOWING_CAV_GAP = (10.0, 3.0)


class Fields(BaseModel):
    """Values that are each in range, but not yet checked against each other."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, arbitrary_types_allowed=True
    )

    road: Literal["platoon", "ring"] = "platoon"
    n_vehicles: Annotated[int, Field(ge=1, le=10_000)] = 3
    cavs: tuple[int, ...] = (1,)
    vehicle_length: NonNegative = 0.0
    ring_length: Positive | None = None
    disturbed: int | None = None

    dt: Annotated[float, Field(ge=1e-4, le=1)] = 0.1
    duration: Positive | None = None
    warmup: NonNegative = 0.0
    integrator: Literal["rk4", "euler"] = "rk4"

    head: str | Trace = "random"
    head_options: dict[str, Any] = Field(default_factory=dict)

    speed: Positive = 15.0
    equilibrium: Literal["auto", "fixed", "follow"] = "auto"
    equilibrium_time: Positive = 60.0
    cav_gap: tuple[Positive, NonNegative] | None = None

    ideal: bool = False
    max_accel: Positive = 2.0
    max_brake: Positive = 5.0
    safety_filter: bool = False
    safety_gap: Positive = 0.5

    theta_s: Positive = 0.03
    theta_v: Positive = 0.15
    theta_u: Positive = 1.0
    collision_penalty: NonNegative | None = None

    driver: str = "ovm"
    driver_params: dict[str, float | tuple[float, ...]] = Field(default_factory=dict)
    driver_ranges: dict[str, Range | tuple[Range, ...]] = Field(default_factory=dict)
    random_drivers: bool = False
    known_gaps: bool = True
    driver_noise: NonNegative = 0.0
    driver_noise_shape: Literal["normal", "uniform"] = "normal"
    reaction_delay: Delay = 0.0

    actuator_lag: Delay = 0.0
    sensor_noise: NonNegative = 0.0
    message_delay: Delay = 0.0

    @property
    def driver_model(self) -> DriverModel:
        """The humans' car-following law."""
        return DRIVERS[self.driver]

    @property
    def scenario(self) -> Scenario:
        """The head's motion."""
        return scenario_of(self.head, self.road)

    @property
    def is_cav(self) -> NDArray[np.bool_]:
        """For each of the n vehicles, whether it is a CAV."""
        mask = np.zeros(self.n_vehicles, dtype=bool)
        mask[[cav - 1 for cav in self.cavs]] = True
        return mask

    @property
    def parameters(self) -> dict[str, Array]:
        """Each driver parameter's nominal value for each of the n vehicles."""
        values = {**self.driver_model.defaults, **self.driver_params}
        return {name: np.full(self.n_vehicles, value, float) for name, value in values.items()}

    @property
    def parameter_bounds(self) -> dict[str, Array]:
        """Each uncertain parameter's (low, high) for each vehicle, with shape (n, 2).

        They come from `driver_ranges`, or else are the model's own.
        """
        ranges = self.driver_ranges or self.driver_model.ranges
        return {name: np.full((self.n_vehicles, 2), ends, float) for name, ends in ranges.items()}

    @property
    def disturbed_vehicle(self) -> int | None:
        """On a ring, the human whose acceleration is disturbed; by default the middle one."""
        humans = np.flatnonzero(~self.is_cav) + 1
        if self.road != "ring" or not humans.size:
            return None
        return self.disturbed or int(humans[humans.size // 2])

    @property
    def follows_head(self) -> bool:
        """Whether the equilibrium speed follows the head."""
        if self.equilibrium == "auto":
            return self.road == "platoon" and self.scenario.follows
        return self.equilibrium == "follow"

    @property
    def cav_gap_rule(self) -> tuple[float, float] | None:
        """A CAV's desired gap as (metres, seconds times v*), or None where it is a human's."""
        return self.cav_gap or (FOLLOWING_CAV_GAP if self.follows_head else None)

    @cached_property
    def equilibrium_speed(self) -> float:
        """The speed v* that controllers are designed about: on a ring, that of uniform flow."""
        if self.ring_length is None:
            return self.speed
        return float(self.uniform_flow_speed(self.parameters))

    @property
    def circumference(self) -> float:
        """A ring's length: `ring_length`, or else the length that gives uniform flow at `speed`."""
        return self.ring_length or float(np.sum(self.equilibrium_gaps() + self.vehicle_length))

    def equilibrium_gaps(
        self, speed: ArrayLike | None = None, parameters: Mapping[str, Array] | None = None
    ) -> Array:
        """Return the n gaps s*, on a last axis, at `speed` (v*) for `parameters` (the nominal)."""
        speeds = np.asarray(self.equilibrium_speed if speed is None else speed, float)[..., None]
        gaps = self.driver_model.gaps(speeds, parameters or self.parameters)
        if rule := self.cav_gap_rule:
            return np.where(self.is_cav, rule[0] + rule[1] * speeds, gaps)
        return gaps

    def uniform_flow_speed(self, parameters: Mapping[str, Array]) -> Array:
        """Return the speed at which the equilibrium gaps fill the ring, for each set of drivers."""
        room = self.circumference - self.n_vehicles * self.vehicle_length
        speed = np.zeros(next(iter(parameters.values())).shape[:-1])
        for step in 64 * 0.5 ** np.arange(50):
            fits = self.equilibrium_gaps(speed + step, parameters).sum(axis=-1) <= room
            speed = speed + step * fits
        return speed

    @property
    def action_scale(self) -> float:
        """The acceleration in m/s^2 that an action of 1 asks for, before the limits."""
        return max(self.max_accel, self.max_brake)

    def to_action(self, acceleration: ArrayLike) -> NDArray[np.float32]:
        """Return the action for `acceleration`: within [-1, 1], except on the ideal model."""
        action = (np.asarray(acceleration) / self.action_scale).astype(np.float32)
        return action if self.ideal else action.clip(-1.0, 1.0)
