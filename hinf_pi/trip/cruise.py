"""The cruising term: policy iteration on a linear model of waves, at a few speeds.

Waves pass and come back, so a CAV that follows the running mean m of the speed ahead, and lets its
gap take up the rest, does not hand them on. The state is (g, u - v, u - m), where g is the distance
from the place to aim for. The disturbance is the acceleration ahead, and the cost is

    a^2 + (gap g / width)^2 + speed^2 (trust m + (1 - trust) u - v)^2.
"""

from dataclasses import dataclass

import numpy as np

from hinf_pi.algorithm import LearningError
from hinf_pi.models import riccati
from hinf_pi.models.plant import Plant
from hinf_pi.trip.corridor import Corridor
from hinf_pi.trip.law import Cruise
from mixed_traffic_env.support.numerics import Array

KNOTS = 5
ITERATIONS = 6
SLACK = 2.0  # on gamma; nearer the optimum, the gains are too high for a car with a lag
FIRST_GAIN = np.array([[-0.01, -0.5, 0.0]])
NO_MULTIPLIERS = np.zeros(0)


@dataclass(frozen=True)
class Weights:
    """The cost's weights, and the place to aim for, at standstill, 19 m/s and 38 m/s.

    scripts/tune_cruise.py chooses them on made-up drives.

    Attributes:
        memory: The time constant of m, in s.
        place: As a share of the corridor's width.
    """

    memory: float = 13.0
    place: tuple[float, ...] = (0.0, 0.9, 0.95)
    gap: tuple[float, ...] = (0.5, 2.0, 1.0)
    speed: tuple[float, ...] = (1.0, 0.4, 0.2)
    trust: tuple[float, ...] = (0.9, 0.5, 0.2)


def cruise_for(corridor: Corridor, weights: Weights = Weights()) -> Cruise:
    """Return the cruising gains for a corridor."""
    shares = np.linspace(0, 1, KNOTS)

    def at_knots(values: tuple[float, ...]) -> Array:
        return np.interp(shares, np.linspace(0, 1, len(values)), values)

    place, trust = at_knots(weights.place), at_knots(weights.trust)
    gap, speed = (np.exp(at_knots(tuple(np.log(w)))) for w in (weights.gap, weights.speed))
    slope = corridor.headway + corridor.width * np.gradient(place, shares * corridor.top_speed)
    table = []
    for i in range(KNOTS):
        outputs = np.array([[gap[i] / corridor.width, 0, 0], [0, speed[i], -speed[i] * trust[i]]])
        (K,) = _iterate(_waves(max(slope[i], 0), weights.memory, outputs))
        table.append([place[i], *-K])
    return Cruise(memory=weights.memory, table=np.array(table).tolist())


def _waves(slope: float, memory: float, outputs: Array) -> Plant:
    """Return the model about a speed at which the gap to aim for rises by `slope` per m/s."""
    return Plant(
        A=np.array([[0, 1, 0], [0, 0, 0], [0, 0, -1 / memory]]),
        B=np.array([[-slope], [-1], [0]]),
        E=np.array([[0.0], [1], [1]]),
        Q=outputs.T @ outputs + np.diag([0, 0, 1e-4]),  # the Riccati solver needs a definite Q
        R=np.eye(1),
        G=np.zeros((3, 0)),
        C=np.zeros((0, 3)),
        D=np.zeros((0, 1)),
        lift=np.eye(3),
        reduce=np.eye(3),
    )


def _iterate(plant: Plant) -> Array:
    """Return K after rounds of attenuation, evaluation with `SLACK`, and improvement."""
    K, s = FIRST_GAIN, 1j * np.geomspace(1e-3, 10, 60)[:, None, None]
    for _ in range(ITERATIONS):
        x = np.linalg.solve(s * np.eye(3) - plant.A + plant.B @ K, plant.E)
        gain = np.sqrt(np.abs(x.conj().mT @ (plant.Q + K.T @ K) @ x).max())
        if (value := riccati.solve(plant, SLACK * gain, NO_MULTIPLIERS, K)) is None:
            raise LearningError("the cruising term's Riccati equation has no solution")
        K = plant.B.T @ value.P
    return K
