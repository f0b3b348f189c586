"""The model of a road that a controller is designed on, and that its certificate is about.

It is plain data, and a policy file holds it whole: checking a certificate needs neither the env
nor a user's driver code.
"""

import itertools
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from hinf_pi.models.stored import Positive, Stored
from mixed_traffic_env import Config
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.road.observations import STATE, observation_size
from mixed_traffic_env.support.numerics import Array

LARGEST_GROUP = 120  # vehicles in one design
PAPER_RADIUS = 4.0  # m; the bound on each |s~| in the paper's Omega, and the usual region
LAW_NAMES = {"ovm": "optimal velocity model", "idm": "intelligent driver model"}


def _ordered(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] > ends[1]:
        raise ValueError("the lower end must come first")
    return ends


Span = Annotated[tuple[float, float], AfterValidator(_ordered)]


class Cav(Stored):
    """An automated car: its acceleration is the control. `gap` is its equilibrium gap in m."""

    kind: Literal["cav"] = "cav"
    gap: float


class Ovm(Stored):
    """Any driver of the optimal velocity model whose parameters lie in these intervals."""

    kind: Literal["ovm"] = "ovm"
    alpha: Span
    beta: Span
    s_st: Span
    s_go: Span
    v_max: Span


class Idm(Stored):
    """Any driver of the intelligent driver model whose parameters lie in these intervals."""

    kind: Literal["idm"] = "idm"
    v0: Span
    T: Span
    a: Span
    b: Span
    s0: Span

    @model_validator(mode="after")
    def _check(self) -> Self:
        if min(self.v0[0], self.a[0], self.b[0], self.s0[0]) <= 0 or self.T[0] < 0:
            raise ValueError("v0, a, b and s0 must be above 0, and T not below")
        return self

    @staticmethod
    def has_equilibrium(v0: float, speed: float) -> bool:
        """Whether the env's steady gap at `speed` is the law's own, not its stand-in near v0."""
        return speed <= 0.98 * v0


class Linearised(Stored):
    """Any driver with a = on_gap s~ - on_speed v~ + on_closing (v~ ahead - v~), near `gap` m."""

    kind: Literal["linear"] = "linear"
    gap: float
    on_gap: Span
    on_speed: Span
    on_closing: Span


Vehicle = Annotated[Cav | Ovm | Linearised, Field(discriminator="kind")]


class Traffic(Stored):
    """A platoon or a ring about its equilibrium, with the cost's weights and the cars' limits.

    In a platoon w is the head's speed minus `speed`. On a ring it adds to the acceleration of the
    vehicle `disturbed`, counted from 1. The other fields are those of `Config`.
    """

    vehicles: Annotated[tuple[Vehicle, ...], Field(min_length=1)]
    disturbed: int | None
    speed: Positive
    theta_s: Positive
    theta_v: Positive
    theta_u: Positive
    max_accel: Positive
    max_brake: Positive
    dt: Positive

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.disturbed is not None and self.disturbed not in self.humans:
            raise ValueError("the disturbed vehicle must be a human")
        for driver in self.vehicles:
            if isinstance(driver, Ovm) and not (
                driver.v_max[0] > self.speed and driver.s_go[0] > driver.s_st[1]
            ):
                raise ValueError("each driver needs v_max above the speed and s_go above s_st")
            if isinstance(driver, Idm) and not Idm.has_equilibrium(driver.v0[0], self.speed):
                raise ValueError("each driver needs v0 above the speed")
        return self

    @classmethod
    def from_config(cls, config: Config, *, robust: bool = False) -> Self:
        """Return the nearest model to `config`; if `robust`, for all drivers in its ranges."""
        if config.road == "ring" and config.disturbed_vehicle is None:
            raise InputError(
                f"cavs={list(config.cavs)}: a ring's disturbance acts on a human; leave one in"
            )
        if robust and not config.parameter_bounds:
            raise InputError(f"robust=True: give driver_ranges for driver {config.driver!r}")
        boxes = {name: ends.tolist() for name, ends in driver_boxes(config, robust).items()}
        vehicles: list[Cav | Ovm | Linearised] = []
        for i, (cav, gap) in enumerate(zip(config.is_cav, config.equilibrium_gaps(), strict=True)):
            box = {name: (ends[i][0], ends[i][1]) for name, ends in boxes.items()}
            if cav and robust and config.driver == "ovm" and not config.cav_gap_rule:
                gap = min(gap, _shortest_gap(config, box))  # it takes the gap of a driver
            vehicles.append(Cav(gap=gap) if cav else cls.driver(config, box))
        shared = ("theta_s", "theta_v", "theta_u", "max_accel", "max_brake", "dt")
        return cls(
            vehicles=tuple(vehicles),
            disturbed=config.disturbed_vehicle,
            speed=config.equilibrium_speed,
            **{name: getattr(config, name) for name in shared},
        )

    @classmethod
    def driver(cls, config: Config, box: Mapping[str, tuple[float, float]]) -> Any:
        """Return the true OVM, or the hull of the law's linearisations on a grid over `box`."""
        speed = config.equilibrium_speed
        if config.driver == "ovm":
            if box["v_max"][0] <= speed:
                raise InputError(
                    f"v_max={box['v_max'][0]:g} is not above speed={speed:g}, where a driver must "
                    "answer to the gap; lower speed or raise v_max"
                )
            return Ovm.model_validate(box)
        grid = itertools.product(*({low, (low + high) / 2, high} for low, high in box.values()))
        gaps, *slopes = np.transpose([_linearise(config, values) for values in grid]).tolist()
        on_gap, on_speed, on_closing = ((min(values), max(values)) for values in slopes)
        return Linearised(gap=min(gaps), on_gap=on_gap, on_speed=on_speed, on_closing=on_closing)

    @property
    def ring(self) -> bool:
        """Whether the first vehicle follows the last."""
        return self.disturbed is not None

    @property
    def cavs(self) -> tuple[int, ...]:
        """The CAVs' numbers, counted from 1."""
        return tuple(i for i, car in enumerate(self.vehicles, 1) if isinstance(car, Cav))

    @property
    def humans(self) -> tuple[int, ...]:
        """The humans' numbers, counted from 1."""
        return tuple(i for i, car in enumerate(self.vehicles, 1) if not isinstance(car, Cav))

    @property
    def nonlinear(self) -> bool:
        """Whether any driver's law is nonlinear, so that a certificate needs a region."""
        return any(isinstance(car, Ovm | Idm) for car in self.vehicles)

    @property
    def uncertain(self) -> bool:
        """Whether any driver's parameter is a range."""
        values = (value for car in set(self.vehicles) for _, value in car)
        return any(isinstance(value, tuple) and value[0] < value[1] for value in values)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of inputs and of states."""
        return len(self.cavs), 2 * len(self.vehicles)

    @property
    def observed(self) -> int:
        """The length of an observation."""
        return observation_size(len(self.vehicles))

    def state_of(self, observation: Array) -> Array:
        """Return x."""
        return observation[STATE]

    def on(self, config: Config) -> Self:
        """Return the model, having checked that its policy can drive the CAVs of `config`."""
        own = len(self.vehicles), self.cavs, self.ring
        if own != (config.n_vehicles, config.cavs, config.road == "ring"):
            raise InputError(
                f"this policy is for {self.layout()}, not for a {config.road} with "
                f"n_vehicles={config.n_vehicles} and cavs={list(config.cavs)}; give the same "
                "--vehicles and --cavs or --setup, or learn one for this road"
            )
        return self

    def part(self, first: int, last: int) -> Self:
        """Return vehicles `first` to `last` as a road of their own, behind the car ahead."""
        return self.model_copy(update={"vehicles": self.vehicles[first - 1 : last]})

    def layout(self) -> str:
        """Name the road and its CAVs."""
        n, cavs = len(self.vehicles), [str(cav) for cav in self.cavs]
        listed = ", ".join(cavs if len(cavs) <= 8 else [*cavs[:3], "...", cavs[-1]])
        road = "a ring" if self.ring else "a platoon"
        vehicles = "1 vehicle" if n == 1 else f"{n} vehicles"
        return f"{road} of {vehicles} with {'CAVs' if len(cavs) > 1 else 'CAV'} {listed}"

    def describe(self) -> str:
        """Name the road and its drivers, in a phrase."""
        road = f"{self.layout()} at {self.speed:.4g} m/s"
        drivers = [car for car in self.vehicles if not isinstance(car, Cav)]
        if not drivers:
            return road
        if any(isinstance(driver, Linearised) for driver in drivers):
            ranged = ", for ranges of its coefficients" if self.uncertain else ""
            return f"{road}, whose humans follow a linearised law{ranged}"
        laws = " or ".join(sorted({LAW_NAMES[driver.kind] for driver in drivers}))
        words = f"{road}, whose humans follow the true {laws}"
        if not self.uncertain:
            return words
        ranges = "its parameters anywhere in its own ranges"
        if len(set(drivers)) == 1:
            spans = [(name, *ends) for name, ends in drivers[0] if name != "kind"]
            ranges = "any " + ", ".join(f"{name} {a:g} to {b:g}" for name, a, b in spans if a < b)
        return f"{words}, each with {ranges}, about its own equilibrium gap"


def driver_boxes(config: Config, ranged: bool) -> dict[str, Array]:
    """Return each parameter's (low, high) for each vehicle: its range, or its value twice."""
    boxes = {name: np.column_stack([values, values]) for name, values in config.parameters.items()}
    return boxes | (config.parameter_bounds if ranged else {})


def _shortest_gap(config: Config, box: Mapping[str, tuple[float, float]]) -> float:
    corners = dict(zip(box, np.transpose([*itertools.product(*box.values())]), strict=True))
    return float(config.driver_model.gaps(np.array([config.equilibrium_speed]), corners).min())


def _linearise(config: Config, values: tuple[float, ...]) -> list[float]:
    """Return the equilibrium gap and `Linearised`'s three coefficients, by central differences."""
    model, speed, step = config.driver_model, config.equilibrium_speed, 1e-4
    gap = float(model.equilibrium_gap(speed, *values))
    point = np.array([gap, speed, speed])

    def law(at: Array) -> float:
        return model.acceleration(*at.tolist(), *values)

    directions = step * np.array([[1, 0, 0], [0, -1, -1], [0, 0, 1]])
    slopes = [(law(point + move) - law(point - move)) / (2 * step) for move in directions]
    if not np.all(np.isfinite(slopes)):
        raise InputError(f"driver {config.driver!r} has no finite slope at speed={speed:g}")
    return [gap, *slopes]
