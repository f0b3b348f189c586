"""The trip law: a central H-infinity law, and a cruising law that spends what that one saves.

The central law is soft in the middle of the corridor and firm at its walls. It keeps the gain
against the worst car ahead, and any other car leaves a *budget*: the integral of gamma^2 w^2 - a^2,
less the value function. The command moves towards the cruising law's only if no next move of that
car could make the budget negative or take the state out of the region. So the certificate of the
central law covers the whole, whatever the cruising gains are.
"""

import math
import warnings
from functools import cached_property
from typing import Annotated, Any, Self

import numpy as np
from numpy.polynomial import Polynomial as Series
from numpy.typing import ArrayLike
from pydantic import Field

from hinf_pi.models.stored import Stored
from hinf_pi.trip import kernel
from hinf_pi.trip.bernstein import from_bernstein
from hinf_pi.trip.corridor import STRETCH, Corridor, Size
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.road.validation import brief
from mixed_traffic_env.support.numerics import Array

Number = Annotated[float, Field(ge=-100, le=100)]
Coefficients = Annotated[tuple[Number, ...], Field(min_length=1, max_length=10)]
Row = tuple[Number, Number, Number, Number]

FORGETFUL_CALLS = 50


class Cruise(Stored):
    """A linear law whose gains depend on the speed.

    Attributes:
        memory: By how many seconds b, the smoothed acceleration of the car ahead, lags.
        table: For evenly spaced speeds from 0 to top speed: the place to aim for, as a share of
            the width, and the gains on the distance from it, on u - v and on b.
    """

    memory: Size
    table: Annotated[tuple[Row, ...], Field(min_length=2, max_length=100)]


class TripLaw(Stored):
    """The same law for every CAV. Its x is each CAV's gap, speed and speed ahead, in turn.

    Attributes:
        gamma: The level at which the budget is kept.
        share: The Bernstein coefficients of X, between a first of 0 and a last of 1.
        value: Those of P, after a first of 0.
        hold: A bound on dt / 2 times V's second derivative in u - v.
        ahead_share: The share of the CAV's limits that the car ahead may use.
    """

    corridor: Corridor
    gamma: Annotated[float, Field(ge=1, le=100)]
    share: Coefficients
    value: Coefficients
    hold: Annotated[float, Field(ge=0, lt=1)]
    ahead_share: Annotated[float, Field(ge=0.01, le=1)]
    largest_budget: Annotated[float, Field(ge=0, le=1e4)]
    cruise: Cruise

    @classmethod
    def from_data(cls, data: Any, shape: tuple[int, int] = (1, 3)) -> Self:
        """Rebuild it from `to_data`'s form."""
        if shape[1] != 3 * shape[0]:
            raise InputError("a trip law reads three numbers for each CAV")
        return cls.model_validate(data)

    @property
    def gain(self) -> Array:
        """There is none, so this raises InputError."""
        raise InputError("a trip policy has no equilibrium, and so no gain K; use predict")

    def __call__(self, x: ArrayLike) -> Array:
        """Map states of shape (..., 3 CAVs) to the central law's m/s^2, of shape (..., CAVs)."""
        radar = np.asarray(x, float)
        return self.replay(radar[None])[0]

    def step(self, x: Array, memory: Any, episode_start: Any) -> tuple[Array, Array]:
        """Return the commands and the next memory, which has a row for each CAV."""
        forgetful = memory is None and episode_start is None
        if memory is None:
            memory = np.full(_memory_shape(x), math.nan)
        elif isinstance(memory, np.ndarray) and memory.shape == _memory_shape(x):
            memory = memory.astype(float, order="C")
        else:
            raise InputError(f"state={brief(memory)}; give None, or the last state for these envs")
        if episode_start is not None:
            starts = np.asarray(episode_start, bool).ravel()
            if len(starts) != (count := math.prod(x.shape[:-1])):
                raise InputError(f"episode_start={brief(episode_start)}; give {count} flags")
            memory.reshape(count, -1)[starts] = math.nan
        self._count(forgetful)
        return self._drive(x[None], memory)[0], memory

    def replay(self, states: Array) -> Array:
        """Return the commands for the states of one episode, which has time on the first axis."""
        return self._drive(states, np.full(_memory_shape(states)[1:], math.nan))

    def central(self, gap: Any, speed: Any, ahead: Any) -> tuple[Array, Array]:
        """Return the central command before any limit, and V, for states in the corridor."""
        c, opening = self.corridor, np.subtract(ahead, speed)
        place, reach = c.place(gap, speed, ahead), STRETCH * c.headway * np.abs(opening)
        room = np.maximum(np.where(opening > 0, c.width - place, place), 0)
        theta, firm = reach / np.maximum(reach + room, 1e-300), opening / c.headway
        share, value = self.polynomials(theta)
        return firm * share, firm * opening * value

    def polynomials(self, theta: Any, number: Any = float) -> tuple[Any, Any]:
        """Return X and P at `theta`, with each coefficient read by `number`."""
        share, value = ([*map(number, c)] for c in ((0, *self.share, 1), (0, *self.value)))
        return from_bernstein(share, theta), from_bernstein(value, theta)

    def _drive(self, states: Array, memory: Array) -> Array:
        radar = np.require(states, float, ["C", "W"]).reshape(len(states), -1, 3)
        commands = kernel.driver()(*self._arguments, radar, memory.reshape(-1, len(kernel.MEMORY)))
        return np.reshape(commands, (*states.shape[:-1], states.shape[-1] // 3))

    def _count(self, forgetful: bool) -> None:
        calls = self._calls
        calls[0] = calls[0] + 1 if forgetful else 0
        if calls[0] == FORGETFUL_CALLS:
            warnings.warn(
                "the trip policy gets no state, so it stays certified but saves much less; write "
                "`action, state = policy.predict(observation, state)`",
                stacklevel=4,
            )

    @cached_property
    def _calls(self) -> list[int]:
        return [0]

    @cached_property
    def _arguments(self) -> tuple[Array, ...]:
        c = self.corridor
        numbers = kernel.Numbers(
            **c.model_dump(exclude={"euler"}),
            lead=c.lead,
            level=self.gamma**2,
            hold=self.hold,
            ahead_share=self.ahead_share,
            largest_budget=self.largest_budget,
            forgetting=-math.expm1(-2 * c.dt / self.cruise.memory),
        )
        share, value = self.polynomials(Series([0, 1]))
        return np.array(numbers), share.coef, value.coef, np.array(self.cruise.table)


def _memory_shape(x: Array) -> tuple[int, ...]:
    return *x.shape[:-1], x.shape[-1] // 3, len(kernel.MEMORY)
