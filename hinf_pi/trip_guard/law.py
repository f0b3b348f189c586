"""A trip guard's numbers, as a policy file holds them, and its step over arrays."""

import math
from functools import cached_property
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from hinf_pi.models.stored import Stored
from hinf_pi.policy.memory import next_memory
from hinf_pi.trip.model import RadarLaw, as_record
from hinf_pi.trip_guard import loops, step
from hinf_pi.trip_guard.bounds import COMMANDS, Constants
from hinf_pi.trip_guard.car import StatedCar
from mixed_traffic_env.support.laws import CompiledLaw
from mixed_traffic_env.support.numerics import Array

Size = Annotated[float, Field(gt=0, le=1e6)]


class Plan(Stored):
    """One fallback law of `step`, with its storage: k is the `share`, and lambda the `weight`."""

    share: Size
    weight: Size


class Replayed(NamedTuple):
    """What the guard makes of recorded commands, and where it was in its region or began anew."""

    commands: Array
    inside: NDArray[np.bool_]
    new_car: NDArray[np.bool_]


class GuardLaw(RadarLaw):
    """A trip guard. As a `Law` it has no controller inside, and holds its speed while it may.

    Attributes:
        gamma: The gain at which the smooth car's acceleration earns; just below the claim's.
        wall, drift, smoothing, largest_budget: See `bounds.Constants`.
    """

    without_state: ClassVar = (
        "the trip guard gets no state, so it forgets its own commands and proves nothing"
    )

    car: StatedCar
    gamma: Size
    wall: Size
    drift: Size
    smoothing: Size
    largest_budget: Size
    plans: Annotated[tuple[Plan, ...], Field(min_length=1, max_length=100)]

    @property
    def format_version(self) -> int:
        """The first version of the policy file that can hold its car and its gain."""
        return 1 if self.car.brake_ahead is None and self.gamma > 1 else 2

    def to_data(self) -> dict[str, Any]:
        """Return JSON data. A car with no `brake_ahead` has no such key."""
        return self.model_dump(mode="json", exclude_none=True)

    @cached_property
    def guard_law(self) -> CompiledLaw:
        """The guard's step for one CAV."""
        car = self.car
        constants = Constants(
            **car.model_dump(exclude={"euler", "brake_ahead"}),
            **self.model_dump(include={"wall", "drift", "smoothing", "largest_budget"}),
            accel_ahead=car.accel_ahead,
            brake_ahead=car.hardest_ahead,
            reserve=1 / (2 * car.brake) - 1 / (2 * car.hardest_ahead),
            wary=float(car.brake_ahead is not None),
            decay=math.exp(-car.dt / car.lag) if car.lag else 0.0,
            euler_lag=car.dt / 2 if car.euler else 0.0,
            gamma_squared=self.gamma**2,
            shares=np.array([plan.share for plan in self.plans]),
            weights=np.array([plan.weight for plan in self.plans]),
        )
        return CompiledLaw(step.step, constants, self.memory_size)

    @cached_property
    def record(self) -> Any:
        """The step's constants, as `loops` takes them."""
        return as_record(self.guard_law.constants)

    @cached_property
    def memory_size(self) -> int:
        """The length of one CAV's memory."""
        return COMMANDS + self.car.delay_steps + 1

    def step(self, x: Array, memory: Any, episode_start: Any) -> tuple[Array, Array]:
        """Return the commands and the next memory, with no controller inside."""
        shape = math.prod(x.shape[:-1]), x.shape[-1] // 3, self.memory_size
        memory, radar = next_memory(memory, shape, episode_start), x.reshape(1, -1, 3).copy()
        alone = self.replay(radar, np.full(radar.shape[:2], math.nan), memory)
        return alone.commands.reshape(*x.shape[:-1], shape[1]), memory

    def replay(self, radar: Array, commands: Array, memory: Array | None = None) -> Replayed:
        """Follow readings (steps, CAVs, 3) and commands (steps, CAVs), and move `memory` on."""
        shape = radar.shape[1], self.memory_size
        memory = np.zeros(shape) if memory is None else memory.reshape(shape)
        replay = Replayed(np.empty(commands.shape), *np.empty((2, *commands.shape), bool))
        loops.replay(self.record, radar, commands, memory, replay)
        return replay
