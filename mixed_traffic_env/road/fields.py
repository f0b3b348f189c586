"""The fields that describe a road, and what follows from them. `Config` adds the checks."""

from __future__ import annotations  # `help` then shows short type names

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import BaseModel, ConfigDict, Field

from mixed_traffic_env.recordings.trace import Trace
from mixed_traffic_env.road.drivers import CRUISE_SETTINGS, DRIVERS, DriverModel
from mixed_traffic_env.road.heads import Scenario, scenario_of
from mixed_traffic_env.road.studies import STUDIES, Study
from mixed_traffic_env.support.numerics import Array

Positive = Annotated[float, Field(gt=0, le=1e6)]
NonNegative = Annotated[float, Field(ge=0, le=1e6)]
Range = tuple[float, float]
Delay = Annotated[float, Field(ge=0, le=10)]

# (m, s). The inverse of the OVM curve is infinitely steep at standstill and at v_max, so a CAV
# that took its gap from there would chase it and burn fuel whenever the equilibrium moves.
FOLLOWING_CAV_GAP = (10.0, 3.0)
LEAST_START_GAP = 5.0  # m, of a CAV that starts at the humans' gap
GOLDEN_RATIO = (1 + 5**0.5) / 2
MAX_GAP = 120.0  # m, the default cap on a CAV's gap
GAP_RANGE = (20.0, 1000.0)  # m, of that cap


class Fields(BaseModel):
    """Values that are each in range, but not yet checked against each other."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        arbitrary_types_allowed=True,
        use_attribute_docstrings=True,
    )

    study: str = "general"
    """What the set-up is for: "general", "i24", "i24-car" or "i24-measured". That gives a
    comparison its line-up, episodes, aim of tuning, trip guard's gain and shipped networks."""

    road: Literal["platoon", "ring"] = "platoon"
    """One lane behind a head vehicle ("platoon"), or a closed "ring". An env's id sets it."""
    n_vehicles: Annotated[int, Field(ge=1, le=10_000)] = 3
    """The number of followers, up to 10,000. On a ring it is 20 unless given."""
    cavs: tuple[int, ...] = (1,)
    """Which followers are automated cars (CAVs), in rising order. Any or none may be."""
    vehicle_length: NonNegative = 0.0
    """A car's length in m. It takes up room on a ring and counts in the throughput."""
    ring_length: Positive | None = None
    """A ring's length in m, which then fixes v* in place of `speed`. With None, the ring is as
    long as uniform flow at `speed` needs."""
    disturbed: int | None = None
    """On a ring, the human whose acceleration is disturbed. None is the middle one."""

    dt: Annotated[float, Field(ge=1e-4, le=1)] = 0.1
    """The step in s, from 0.0001 to 1."""
    duration: Positive | None = None
    """An episode's length in s, of at most 10 million steps. None is the head's own length. A
    trace that ends sooner holds its last speed."""
    warmup: NonNegative = 0.0
    """The seconds for which `reset` lets humans drive every car, undisturbed."""
    integrator: Literal["rk4", "euler"] = "rk4"
    """Runge-Kutta ("rk4"), or forward "euler" to match published runs."""

    head: str | Trace | tuple[Trace, ...] = "random"
    """How the vehicle in front moves: a scenario's name, a recording's path or a `Trace`. A list
    of paths or traces gives each episode a random stretch of one of them, which lasts
    `duration`, or else 60 s."""
    head_options: dict[str, Any] = Field(default_factory=dict)
    """The scenario's options, or for paths those of `read_trace`."""

    speed: Positive = 15.0
    """The equilibrium speed v* in m/s. Where v* moves, the speed that controllers are designed
    about."""
    equilibrium: Literal["auto", "fixed", "follow"] = "auto"
    """Whether v* is "fixed" or will "follow" the head. With "auto" it follows recordings and the
    scenarios that are whole trips."""
    equilibrium_time: Positive = 60.0
    """The time constant in s with which v* follows the head."""
    cav_gap: tuple[Positive, NonNegative] | None = None
    """A CAV's desired gap, as (metres, seconds times v*). None is a human's gap, or (10, 3) where
    v* follows the head."""
    cav_start: Literal["desired", "human"] = "desired"
    """Whether a CAV behind a head starts at its "desired" gap, or at a "human" driver's but at
    least 5 m."""
    gap_cap: Annotated[float, Field(ge=GAP_RANGE[0], le=GAP_RANGE[1])] = MAX_GAP
    """The cap on a CAV's gap in m, from 20 to 1,000, that controllers for trips are designed and
    judged for unless `max_gap` is given. The road itself does not enforce it."""
    guard_kind: Literal["linear", "trip"] = "linear"
    """Which guard `NAME+guard` gets in a comparison: the "linear" one, for small waves about v*,
    or the "trip" guard."""

    ideal: bool = False
    """Whether to use the paper's model, which has no limits and no emergency braking, and drives
    on through a collision."""
    max_accel: Positive = 2.0
    """Every follower's highest acceleration in m/s^2."""
    max_brake: Positive = 5.0
    """Every follower's hardest braking in m/s^2."""
    brake_ahead: Positive | None = None
    """The hardest braking in m/s^2 that a trip guard expects of the car ahead, even of one that has
    just cut in. The guard takes `max_brake` if that is more. With None it takes `max_brake` too,
    and trusts a close newcomer to keep its acceleration. The road itself does not enforce it."""
    safety_filter: bool = False
    """Whether to lower any command after which a CAV could no longer stop in time."""
    safety_gap: Positive = 0.5
    """The gap in m that the safety filter keeps."""

    theta_s: Positive = 0.03
    """The square root of the cost's weight on gap errors."""
    theta_v: Positive = 0.15
    """The square root of the cost's weight on speed errors."""
    theta_u: Positive = 1.0
    """The square root of the cost's weight on the CAVs' accelerations."""
    collision_penalty: NonNegative | None = None
    """What a collision subtracts from the reward. None is an upper bound on what driving on could
    have cost, which is over 100,000 early in the default episode."""
    energy: str = "akcelik"
    """The model that counts fuel or energy: "akcelik", "suv" or "electric"."""

    observation: str | Callable[..., Any] = "state"
    """What an agent sees: the full "state" in SI, the same "scaled", each CAV's "radar" or
    "scaled-radar", or a function of the named parts."""
    action: str = "acceleration"
    """What an agent's action means: a share of the largest "acceleration", a small
    "residual" that is added to a weak car-following law, or a large one added to "cruise"."""
    reward: str | Callable[..., Any] = "cost"
    """What an agent is paid: minus the quadratic "cost", minus the "energy" used, or a function
    of the step. With "own-cost" and "own-energy", each CAV is paid for its own cars."""

    driver: str = "ovm"
    """The humans' car-following law: "ovm", "idm", "idm-2d", whose time gap wanders, or a name
    given to `register_driver`."""
    driver_params: dict[str, float | tuple[float, ...]] = Field(default_factory=dict)
    """Parameters that differ from the law's own: for each name, one number or one per vehicle."""
    driver_ranges: dict[str, Range | tuple[Range, ...]] = Field(default_factory=dict)
    """What random drivers and robust learning cover: for each name, one (low, high) or one per
    vehicle. If it is empty, the law's own ranges hold."""
    repeat_drivers: bool = False
    """Whether lists in those two may have any length, and repeat along the row."""
    random_drivers: bool = False
    """Whether each episode draws each human's parameters uniformly from the ranges."""
    known_gaps: bool = True
    """Whether gaps are observed about the drawn drivers' own equilibrium, rather than that of
    `driver_params`."""
    driver_noise: NonNegative = 0.0
    """Noise on the humans' acceleration in m/s^2: its deviation, or if uniform its half width."""
    driver_noise_shape: Literal["normal", "uniform"] = "normal"
    """Whether that noise is "normal" or "uniform"."""
    reaction_delay: Delay = 0.0
    """The humans' reaction time in s: a multiple of `dt`, up to 10."""
    cruise_share: Annotated[float, Field(ge=0, le=1)] = 0.0
    """The share of the other cars that a commercial cruise control drives, in place of a human.
    They are spread along the row, and have no noise or reaction time."""
    cruise_setting: Literal["shortest", "longest"] = "shortest"
    """The gap that those cruise controls are set to: the "shortest" or the "longest"."""

    actuator_lag: Delay = 0.0
    """The time constant in s with which a CAV follows its command, up to 10."""
    sensor_noise: NonNegative = 0.0
    """The deviation of the noise on each observed gap and speed, in m and m/s."""
    gap_noise: NonNegative | None = None
    """The deviation of the noise on each observed gap in m. None is `sensor_noise`."""
    speed_noise: NonNegative | None = None
    """The deviation of the noise on each observed speed in m/s. None is `sensor_noise`."""
    message_delay: Delay = 0.0
    """The observation's age in s: a multiple of `dt`, up to 10."""

    @property
    def study_record(self) -> Study:
        """The record that `study` names."""
        return STUDIES[self.study]

    @property
    def is_plain(self) -> bool:
        """Whether an agent sees the full observation, and its action is an acceleration."""
        return self.observation == "state" and self.action == "acceleration"

    @property
    def noise_of_gap(self) -> float:
        """The deviation of the noise on an observed gap, whichever field gives it."""
        return self.sensor_noise if self.gap_noise is None else self.gap_noise

    @property
    def noise_of_speed(self) -> float:
        """The deviation of the noise on an observed speed, whichever field gives it."""
        return self.sensor_noise if self.speed_noise is None else self.speed_noise

    @property
    def has_sensor_noise(self) -> bool:
        """Whether gaps or speeds are observed with noise."""
        return self.noise_of_gap > 0 or self.noise_of_speed > 0

    @property
    def has_driver_chance(self) -> bool:
        """Whether the humans have noise, or a time gap that wanders."""
        return self.driver_noise > 0 or self.driver_model.wandering is not None

    @property
    def driver_model(self) -> DriverModel:
        """The humans' car-following law."""
        return DRIVERS[self.driver]

    @property
    def scenario(self) -> Scenario:
        """The head's motion."""
        return scenario_of(self.head, self.road, self.duration)

    @property
    def is_cav(self) -> NDArray[np.bool_]:
        """For each of the n vehicles, whether it is a CAV."""
        mask = np.zeros(self.n_vehicles, dtype=bool)
        mask[[cav - 1 for cav in self.cavs]] = True
        return mask

    @property
    def has_cruise(self) -> NDArray[np.bool_]:
        """For each of the n vehicles, whether cruise control drives it when no controller does.

        The golden ratio's multiples spread them evenly, out of step with any pattern of CAVs.
        """
        mask = np.zeros(self.n_vehicles, dtype=bool)
        if self.cruise_share:
            order = np.argsort(np.arange(1, self.n_vehicles + 1) * GOLDEN_RATIO % 1)
            mask[order[: max(round(self.cruise_share * self.n_vehicles), 1)]] = True
        return mask

    @property
    def parameters(self) -> dict[str, Array]:
        """Each driver parameter's nominal value for each of the n vehicles."""
        values = {**self.driver_model.defaults, **self.driver_params}
        return {name: np.resize(np.array(v, float), self.n_vehicles) for name, v in values.items()}

    @property
    def parameter_bounds(self) -> dict[str, Array]:
        """Each uncertain parameter's (low, high) for each vehicle, with shape (n, 2).

        They come from `driver_ranges`, or else are the model's own.
        """
        ranges, shape = self.driver_ranges or self.driver_model.ranges, (self.n_vehicles, 2)
        return {name: np.resize(np.array(ends, float), shape) for name, ends in ranges.items()}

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
        if self.cruise_share:
            cruise = CRUISE_SETTINGS[self.cruise_setting]
            gaps = np.where(self.has_cruise & ~self.is_cav, cruise.eta + cruise.tau * speeds, gaps)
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
        """Return the plain action for `acceleration`: within [-1, 1], unless the road is ideal."""
        action = (np.asarray(acceleration) / self.action_scale).astype(np.float32)
        return action if self.ideal else action.clip(-1.0, 1.0)


def name_of(choice: Any) -> str:
    """Return a name as it is, and for a user's function its `module:name`."""
    if isinstance(choice, str):
        return choice
    named = choice if hasattr(choice, "__qualname__") else type(choice)
    return f"{named.__module__}:{named.__qualname__}"
