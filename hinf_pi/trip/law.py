"""The trip law: a cruising law behind a guard, in the words of `hinf_pi.budget`.

The fallback law is an H-infinity law that is gentle in the middle of the corridor and matches the
speed ahead at its walls. The command moves from there towards the cruising law's only if no next
move of the car ahead could make the budget negative or take the state out of the region. So the
certificate of the fallback law covers the whole, whatever the cruising law's feedback is.
"""

import math
from functools import cached_property
from typing import Annotated, Any, ClassVar

import numpy as np
from numpy.polynomial import Polynomial as Series
from pydantic import Field

from hinf_pi.models.stored import Stored
from hinf_pi.policy.memory import next_memory
from hinf_pi.trip import kernel
from hinf_pi.trip.bernstein import from_bernstein
from hinf_pi.trip.corridor import STRETCH, Corridor, Size
from hinf_pi.trip.model import RadarLaw, as_record
from mixed_traffic_env.support.numerics import Array

Number = Annotated[float, Field(ge=-100, le=100)]
Coefficients = Annotated[tuple[Number, ...], Field(min_length=1, max_length=10)]
Row = tuple[Number, Number, Number, Number]

_NOT_GIVEN = np.empty((0, 0))


class Cruise(Stored):
    """A linear law whose feedback depends on the speed.

    Attributes:
        memory: By how many seconds b, the smoothed acceleration of the car ahead, lags.
        table: For evenly spaced speeds from 0 to top speed: the place to aim for, as a share of
            the width, and the feedback on the distance from it, on the opening speed and on b.
    """

    memory: Size
    table: Annotated[tuple[Row, ...], Field(min_length=2, max_length=100)]


class TripLaw(RadarLaw):
    """The fallback law, its storage and the cruising law.

    Attributes:
        gamma: That at which the balance earns.
        share: The Bernstein coefficients of X, between a first of 0 and a last of 1.
        value: Those of P, after a first of 0.
        hold: A bound on dt / 2 times V's second derivative in the opening speed.
        ahead_share: The share of the CAV's limits that the car ahead may use.
    """

    without_state: ClassVar = (
        "the trip policy gets no state, so it stays certified but saves much less"
    )

    corridor: Corridor
    gamma: Annotated[float, Field(ge=1, le=100)]
    share: Coefficients
    value: Coefficients
    hold: Annotated[float, Field(ge=0, lt=1)]
    ahead_share: Annotated[float, Field(ge=0.01, le=1)]
    largest_budget: Annotated[float, Field(ge=0, le=1e4)]
    cruise: Cruise

    def step(self, x: Array, memory: Any, episode_start: Any) -> tuple[Array, Array]:
        """Return the commands and the next memory, which has a row for each env and CAV."""
        shape = math.prod(x.shape[:-1]), x.shape[-1] // 3, len(kernel.MEMORY)
        memory = next_memory(memory, shape, episode_start, empty=math.nan)
        return self._drive(x[None], memory, _NOT_GIVEN).reshape(*x.shape[:-1], shape[1]), memory

    def replay(self, radar: Any, given: Array) -> Array:
        """Return the commands for an episode's `radar`, paying in each step for the `given` one."""
        memory = np.full((radar.shape[1], len(kernel.MEMORY)), math.nan)
        return self._drive(radar, memory, np.array(given, order="C"))

    def central(self, gap: Any, speed: Any, speed_ahead: Any) -> tuple[Array, Array]:
        """Return the fallback command before any limit, and V, for states in the corridor."""
        c, opening = self.corridor, np.subtract(speed_ahead, speed)
        place, reach = c.place(gap, speed, speed_ahead), STRETCH * c.headway * np.abs(opening)
        room = np.maximum(np.where(opening > 0, c.width - place, place), 0)
        X, P = self.polynomials(reach / np.maximum(reach + room, 1e-300))
        return opening / c.headway * X, opening / c.headway * opening * P

    def polynomials(self, theta: Any, number: Any = float) -> tuple[Any, Any]:
        """Return X and P at `theta`, with each coefficient read by `number`."""
        share, value = ([*map(number, c)] for c in ((0, *self.share, 1), (0, *self.value)))
        return from_bernstein(share, theta), from_bernstein(value, theta)

    def _drive(self, states: Array, memory: Array, given: Array) -> Array:
        radar = np.require(states, float, ["C", "W"]).reshape(len(states), -1, 3)
        memories = memory.reshape(-1, len(kernel.MEMORY))
        return np.asarray(kernel.drive(*self._arguments, radar, memories, given))

    @cached_property
    def _arguments(self) -> tuple[Array, ...]:
        c = self.corridor
        numbers = kernel.Numbers(
            **c.model_dump(exclude={"euler"}),
            lead=c.lead,
            gamma_squared=self.gamma**2,
            hold=self.hold,
            ahead_share=self.ahead_share,
            largest_budget=self.largest_budget,
            forgetting=-math.expm1(-2 * c.dt / self.cruise.memory),
        )
        share, value = self.polynomials(Series([0, 1]))
        return as_record(numbers), share.coef, value.coef, np.array(self.cruise.table)
