"""One step of the env as matrices, in floats for the design and in rationals for the check.

The state y holds x, the head's speed error, the actuators, the commands on their way and the
reactions that the humans have yet to carry out. Readings that are D steps late are modelled as
commands that act D steps late, which from the equilibrium gives the same motion.

As in `attenuation`, w is the head's speed error at the end of the step, or on a ring the held
push, and the cost is that of x at the end of the step and of the CAVs' mean accelerations in it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Self

import numpy as np
from flint import fmpq

from hinf_pi.maths.exact import product, rational, rationals
from hinf_pi.models import idm
from hinf_pi.models.plant import Matrix, build_plant
from hinf_pi.models.traffic import Idm, Ovm
from hinf_pi.sampled.law import Filter
from hinf_pi.sampled.model import SampledTraffic

# RK4 reads the head's speed at mid-step. Its bend d is that less the mean of its speeds at both
# ends, and may be this share of its change over the step, in the mean square. Sines with 16 or
# more steps to a period keep to that.
BEND = 0.05
# For each stage, when it is evaluated, as a share of the step, and its weight.
STAGES = {
    "euler": [(fmpq(0), fmpq(1))],
    "rk4": [(fmpq(time, 2), fmpq(weight, 6)) for time, weight in ((0, 1), (1, 2), (1, 2), (2, 1))],
}


@dataclass(frozen=True, eq=False)
class StepMaps:
    """Linear maps of z = [y; u; w; p; n]: the state, commands, disturbance, unknowns and noise.

    Each p is the head's bend, or what a driver's law adds to its linear part at one stage of the
    integrator. A closed loop has no u, and an open one no n.

    Attributes:
        following: The next y.
        C: |p| <= |Cz|, row by row; for the bend, in the mean square.
        outputs, weights: The cost is (outputs z)' weights (outputs z).
        readings: What the sensors read, as a map of y.
        stages: [The speed error ahead of vehicle 1; the observed x] wherever the drivers' law is
            read, below each other. Only `step_of` fills it.
        has_bend: Whether the first p is the bend.
        noise_gain: The gain from n that is asked for.
        margin: A weight on all of y, so that the inequality is strict after rounding.
    """

    following: Matrix
    C: Matrix
    outputs: Matrix
    weights: Matrix
    readings: Matrix
    stages: Matrix
    n_inputs: int
    has_bend: bool
    noise_gain: float = 0.0
    margin: float = 0.0

    @property
    def p(self) -> slice:
        """The places of p in z."""
        first = len(self.following) + self.n_inputs + 1
        return slice(first, first + len(self.C))

    def scaled(self, share: float) -> Self:
        """Return the step with `share` of the uncertainty; with 0, a linear one."""
        if share:
            return replace(self, C=share * self.C)
        maps = ("following", "C", "outputs", "stages")
        kept: dict[str, Any] = {name: np.delete(getattr(self, name), self.p, 1) for name in maps}
        kept["C"] = kept["C"][:0]
        return replace(self, **kept, has_bend=False)

    def stage_cost(self, gamma: Any, tau: Matrix, noise_gain: Any) -> Matrix:
        """The form cost - gamma^2 w^2 - noise_gain^2 n'n + sum tau ((Cz)^2 - p^2), in z."""
        supply = np.zeros(self.following.shape[1], self.following.dtype)
        supply[self.p.start - 1], supply[self.p], supply[self.p.stop :] = (
            gamma**2,
            tau,
            noise_gain**2,
        )
        cost = product(self.outputs.T, self.weights, self.outputs)
        return cost + product(self.C.T * tau, self.C) - np.diag(supply)

    def closed(self, law: Filter) -> "StepMaps":
        """Return the loop with `law`, whose state is y and then the law's memory."""
        exact = self.following.dtype == object
        A, B, C, D, E = (rationals(matrix) if exact else matrix for matrix in law)
        sizes = len(self.following), len(A), 1 + len(self.C), len(self.readings)
        y, memory, unknowns, noise = selectors(*sizes)
        read = product(self.readings, y) + noise
        u = product(C, memory) + product(D, read)
        z = np.vstack([y, u, unknowns])
        remembered = product(A, memory) + product(B, read) + product(E, u)
        return replace(
            self,
            following=np.vstack([product(self.following, z), remembered]),
            C=product(self.C, z),
            outputs=product(self.outputs, z),
            stages=z[:0],
            n_inputs=0,
        )


def selectors(*sizes: int) -> list[Matrix]:
    """Return the maps from a vector to its consecutive parts of these sizes."""
    return np.split(np.eye(sum(sizes), dtype=int), np.cumsum(sizes)[:-1])


def step_of(
    model: SampledTraffic,
    radius: float,
    *,
    tail: float = 0.0,
    on_command: bool = False,
    exact: bool = False,
) -> StepMaps:
    """Return the step while the humans are in the region of this radius.

    Args:
        tail, exact: As for `build_plant`.
        on_command: Count the effort of the commands, which is at least that of the accelerations.
            A design on this cost does not try to undo the lag with large commands.
    """
    number: Callable[[Any], Any] = _as_rational if exact else float
    plant, dt = build_plant(model, radius, tail=tail, exact=exact), number(model.dt)
    stages = [(number(time), number(weight)) for time, weight in STAGES[model.integrator]]
    (n, m), humans = plant.B.shape, plant.lift[[2 * car - 1 for car in model.humans]]
    bends = int(model.has_bend)
    decisions = 1 if model.reaction else len(stages)  # how often in a step a driver's law is read

    sizes = [n, int(not model.ring), m * bool(model.lag), m * model.message]
    sizes += [len(humans) * model.reaction, m, 1, bends, len(plant.C) * decisions]
    x, before, actuator, sent, pending, u, w, bend, unknowns = selectors(*sizes)
    ps = np.split(unknowns, decisions)

    sent = np.vstack([u, sent])  # the newest first
    applied = sent[len(sent) - m :]
    if model.lag:
        decay, error = number(math.exp(-model.dt / model.lag)), actuator - applied
        actuator = applied + error * decay
        applied = applied + error * ((1 - decay) * number(model.lag) / dt)

    slope, following, states = 0 * x, x, []
    bounds = [(w - before) * number(BEND)] if bends else []
    for index, (time, weight) in enumerate(stages):
        stage, push = x + slope * (dt * time), w
        if not model.ring:
            push = before * (1 - time) + w * time + bend.sum(axis=0) * (4 * time * (1 - time))
        slope = product(plant.A, stage) + product(plant.B, applied) + product(plant.E, push)
        if index < decisions:
            slope = slope + product(plant.G, ps[index])
            known = np.vstack([stage, push, ps[index]])
            bounds.append(product(np.hstack([plant.C, plant.D]), known))
            observed = product(plant.lift, stage)
            states += [observed[-1:] if model.ring else push, observed]
        if model.reaction:  # what the drivers decide now is replaced by what they decided before
            decided = product(humans, slope - product(plant.E, push) if model.ring else slope)
            if index == 0:
                pending = np.vstack([decided, pending])
            *_, later, due = np.split(pending, model.reaction + 1)
            slope = slope + product(humans.T, due * (1 - time) + later * time - decided)
        following = following + slope * (dt * weight)

    waiting = sent[: m * model.message], pending[: len(humans) * model.reaction]
    observed = product(plant.lift, x)
    measured = np.vstack([observed, observed[-1:] if model.ring else before])
    apart = np.zeros((n, m), int)
    return StepMaps(
        following=np.vstack([following, w[: len(before)], actuator, *waiting]),
        C=np.vstack(bounds),
        outputs=np.vstack([following, u if on_command else applied]),
        weights=np.block([[plant.Q, apart], [apart.T, plant.R]]),
        readings=measured[model.read, : model.n_states],
        stages=np.vstack(states),
        n_inputs=m,
        has_bend=model.has_bend,
    )


@lru_cache(maxsize=16)
def stage_maps(model: SampledTraffic, radius: float) -> tuple[Matrix, Matrix, Matrix]:
    """Return (S, T, C): a step keeps to the region if |Sk| + T |Ck| <= 1, row by row.

    Here k = [the observed x; the speed error in front; the CAVs' accelerations; w; d]. Each p is
    bounded through the earlier ones, so this holds whatever they are.
    """
    prompt = model.model_copy(update={"lag": 0.0, "message": 0})
    step, n = step_of(prompt, radius), 2 * len(model.vehicles)
    x, front, u, w, d = selectors(n, 1, len(model.cavs), 1, 1)
    y = np.vstack([build_plant(model, 0.0).reduce @ x, front[: int(not model.ring)]])
    y = np.pad(y, ((0, prompt.n_states - len(y)), (0, 0)))  # no stage that is read needs the rest
    k = np.vstack([y, u, w, d[: int(model.has_bend)]])
    rows = []
    for stage in np.split(step.stages, len(step.stages) // (n + 1)):
        for car, ahead, gap, speed in zip(
            model.vehicles, stage[:-1:2], stage[1::2], stage[2::2], strict=True
        ):
            if isinstance(car, Ovm | Idm):
                rows.append(gap / radius)
            if isinstance(car, Idm):
                rows.append(speed / (radius * idm.SPEED_PER_M))
                rows.append((ahead - speed) / (radius * idm.CLOSING_PER_M))
    direct, through = np.hsplit(np.reshape(rows, (-1, step.C.shape[1])), [len(k)])
    C, loop = np.hsplit(step.C[int(model.has_bend) :], [len(k)])
    return direct @ k, abs(through) @ np.linalg.inv(np.eye(len(loop)) - abs(loop)), C @ k


def _as_rational(value: Any) -> Any:
    return rational(value) if isinstance(value, float) else value
