"""One step of the env as matrices, in floats for the design and in rationals for the check.

The state y holds x, the head's speed error, the actuators, the commands on their way and the
reactions that the humans have yet to carry out. Readings that are D steps late are modelled as
commands that act D steps late, which from the equilibrium gives the same motion.

As in `attenuation`, w is the head's speed error at the end of the step, or on a ring the held
push, and the cost is that of x at the end of the step and of the CAVs' mean accelerations in it.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from flint import fmpq

from hinf_pi.maths.exact import Matrix, product, rational, rationals
from hinf_pi.maths.riccati import DiscreteGame, Solution
from hinf_pi.models.plant import Plant
from mixed_traffic_env import Config

# RK4 reads the head's speed at mid-step. Its bend d is that less the mean of its speeds at both
# ends, and may be this share of its change over the step, in the mean square. Sines with 16 or
# more steps to a period keep to that.
BEND = 0.05
_BENDS_SHARE = 0.85  # of gamma^2, the most that the bend's multiplier may take
# For each stage, when it is evaluated, as a share of the step, and its weight.
STAGES = {
    "euler": [(fmpq(0), fmpq(1))],
    "rk4": [(fmpq(time, 2), fmpq(weight, 6)) for time, weight in ((0, 1), (1, 2), (1, 2), (2, 1))],
}


@dataclass(frozen=True)
class Timing:
    """The step and the CAVs' lag in s; the delays in steps; whether w is held over a step."""

    dt: float
    held: bool = False
    euler: bool = False
    lag: float = 0.0
    message: int = 0
    reaction: int = 0

    @classmethod
    def of(cls, config: Config) -> Self:
        """Return the timing of an env."""
        message, reaction = (
            round(delay / config.dt) for delay in (config.message_delay, config.reaction_delay)
        )
        held, euler = config.road == "ring", config.integrator == "euler"
        return cls(config.dt, held, euler, config.actuator_lag, message, reaction)

    @property
    def has_bend(self) -> bool:
        """Whether the env reads the head's speed at mid-step."""
        return not (self.euler or self.held)

    def count_states(self, cavs: int, humans: int) -> int:
        """Return the length of y. A ring, whose w is held, has no head and a gap less."""
        moving = 2 * (cavs + humans) + (-1 if self.held else 1)
        return moving + cavs * (self.message + bool(self.lag)) + humans * self.reaction


@dataclass(frozen=True, eq=False, kw_only=True)
class StepMaps(DiscreteGame):
    """The game of one step. A loop that a law with memory closes has noise n, and others have none.

    Each p is the head's bend, or what a driver's law adds to its linear part at one stage of the
    integrator. The bend keeps to its bound in the mean square.

    Attributes:
        readings: What the sensors read, as a map of y.
        stages: [The speed error ahead of vehicle 1; the observed x] wherever the drivers' law is
            read, below each other, as a map of the z that `step_maps` gave.
        has_bend: Whether the first p, if there is any, is the bend.
    """

    readings: Matrix
    stages: Matrix
    has_bend: bool

    def solve(self, gamma: float, tau: Matrix, K: Matrix | None = None) -> Solution | None:
        """As for any game, but with a limit on the bend's multiplier.

        A w that alternates makes the bend's bound 2 |C[0, w] w|, which gamma^2 w^2 must pay for.
        The search hardly feels that limit before it meets it.
        """
        if self.has_bend and len(tau):
            most = _BENDS_SHARE * (gamma / (2 * self.C[0, self.p.start - 1])) ** 2
            tau = np.append(min(tau[0], most), tau[1:])
        return super().solve(gamma, tau, K)

    def closed(self, law: Sequence[Matrix]) -> Self:
        """Return the loop with a law's `Filter`. Its state is y and then the law's memory."""
        exact = self.following.dtype == object
        A, B, C, D, E = (rationals(matrix) if exact else matrix for matrix in law)
        sizes = len(self.following), len(A), 1 + len(self.C), len(self.readings)
        y, memory, unknowns, noise = selectors(*sizes)
        read = product(self.readings, y) + noise
        u = product(C, memory) + product(D, read)
        z = np.vstack([y, u, unknowns])
        remembered = product(A, memory) + product(B, read) + product(E, u)
        loop = self.mapped(lambda rows: product(rows, z), n_inputs=0)
        return replace(loop, following=np.vstack([loop.following, remembered]))


def selectors(*sizes: int) -> list[Matrix]:
    """Return the maps from a vector to its consecutive parts of these sizes."""
    return np.split(np.eye(sum(sizes), dtype=int), np.cumsum(sizes)[:-1])


def step_maps(plant: Plant, timing: Timing, *, on_command: bool = False) -> StepMaps:
    """Return one step of a plant, in its own arithmetic. The readings are [x; the speed in front].

    Args:
        on_command: Count the effort of the commands, which is at least that of the accelerations.
            A design on this cost does not try to undo the lag with large commands.
    """
    number: Callable[[Any], Any] = _as_rational if plant.A.dtype == object else float
    (n, m), dt, ring = plant.B.shape, number(timing.dt), timing.held
    stages = [tuple(map(number, stage)) for stage in STAGES["euler" if timing.euler else "rk4"]]
    speeds = plant.lift[1::2]
    humans = speeds[(product(speeds, plant.B) == 0).all(axis=1)]
    bends = int(timing.has_bend)
    decisions = 1 if timing.reaction else len(stages)  # how often in a step a driver's law is read

    sizes = [n, int(not ring), m * bool(timing.lag), m * timing.message]
    sizes += [len(humans) * timing.reaction, m, 1, bends, len(plant.C) * decisions]
    parts = [part.astype(plant.A.dtype) for part in selectors(*sizes)]
    x, before, actuator, sent, pending, u, w, bend, unknowns = parts
    ps = np.split(unknowns, decisions)

    sent = np.vstack([u, sent])  # the newest first
    applied = sent[len(sent) - m :]
    if timing.lag:
        decay, error = number(math.exp(-timing.dt / timing.lag)), actuator - applied
        actuator = applied + error * decay
        applied = applied + error * ((1 - decay) * number(timing.lag) / dt)

    slope, following, states = 0 * x, x, []
    bounds = [(w - before) * number(BEND)] if bends else []
    for index, (time, weight) in enumerate(stages):
        stage, push = x + slope * (dt * time), w
        if not ring:
            push = before * (1 - time) + w * time + bend.sum(axis=0) * (4 * time * (1 - time))
        slope = product(plant.A, stage) + product(plant.B, applied) + product(plant.E, push)
        if index < decisions:
            slope = slope + product(plant.G, ps[index])
            known = np.vstack([stage, push, ps[index]])
            bounds.append(product(np.hstack([plant.C, plant.D]), known))
            observed = product(plant.lift, stage)
            states += [observed[-1:] if ring else push, observed]
        if timing.reaction:  # what the drivers decide now is replaced by what they decided before
            decided = product(humans, slope - product(plant.E, push) if ring else slope)
            if index == 0:
                pending = np.vstack([decided, pending])
            *_, later, due = np.split(pending, timing.reaction + 1)
            slope = slope + product(humans.T, due * (1 - time) + later * time - decided)
        following = following + slope * (dt * weight)

    waiting = sent[: m * timing.message], pending[: len(humans) * timing.reaction]
    observed = product(plant.lift, x)
    measured = np.vstack([observed, observed[-1:] if ring else before])
    return StepMaps(
        following=np.vstack([following, w[: len(before)], actuator, *waiting]),
        C=np.vstack(bounds),
        outputs=np.vstack([following, u if on_command else applied]),
        weights=plant.game.weights,
        readings=measured[:, : sum(sizes[:5])],
        stages=np.vstack(states),
        n_inputs=m,
        has_bend=timing.has_bend,
    )


def _as_rational(value: Any) -> Any:
    return rational(value) if isinstance(value, float) else value
