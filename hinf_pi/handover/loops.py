"""A policy's closed loop for small waves, from w to the z whose square is the cost."""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from hinf_pi.models.plant import Matrix, build_plant
from hinf_pi.models.system import System
from hinf_pi.models.traffic import Traffic
from hinf_pi.policy.controller import Policy
from hinf_pi.sampled.law import SampledLaw
from hinf_pi.sampled.model import SampledTraffic
from hinf_pi.sampled.step import step_of
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.support.numerics import Array


class LinearLoop(NamedTuple):
    """x' = Ax + Bw and z = Cx + Dw; with a `dt` above 0, x' is the next step's x."""

    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix
    dt: float = 0.0

    @property
    def stable(self) -> bool:
        """Whether every free motion dies out."""
        poles = np.linalg.eigvals(self.A)
        return bool((abs(poles) < 1).all() if self.dt else (poles.real < 0).all())

    def gains(self, frequencies: Array) -> Array:
        """Return the largest singular value at each frequency, in rad/s."""
        points = np.exp(1j * frequencies * self.dt) if self.dt else 1j * frequencies
        states = (np.linalg.solve(s * np.eye(len(self.A)) - self.A, self.B) for s in points)
        return np.array([np.linalg.norm(self.C @ x + self.D, 2) for x in states])


def check_kind(policy: Policy, method: str) -> None:
    """Refuse a guard or a trip policy, whose commands are no formula about an equilibrium."""
    if type(policy.model) not in (Traffic, SampledTraffic, System):
        raise InputError(
            f"{method} is for a linear, polynomial or sampled law, not for a guard or a trip "
            "policy; use predict"
        )


def to_control(policy: Policy) -> Any:
    """See `Policy.to_control`."""
    check_kind(policy, "to_control")
    try:
        import control
    except ImportError:
        raise InputError(
            "to_control needs python-control; install it with pip install 'mixed-traffic[control]'"
        ) from None
    loop = loop_of(policy)
    inputs = ["w"] if loop.B.shape[1] == 1 else [f"w[{i}]" for i in range(loop.B.shape[1])]
    return control.ss(*loop, inputs=inputs, outputs=[f"z[{i}]" for i in range(len(loop.C))])


def loop_of(policy: Policy) -> LinearLoop:
    """Return the loop about the equilibrium, with each unknown at the middle of its range."""
    model: Any = policy.model
    if isinstance(policy.law, SampledLaw):
        step = step_of(model, 0.0).scaled(0).closed(policy.law.whole)
        return _in_steps(step.following, linalg.cholesky(step.weights) @ step.outputs, model.dt)
    if isinstance(model, System):
        A, B, E, Q = model.linearised()
        R, K = np.array(model.R, float), policy.gain
    else:
        plant = build_plant(model, 0.0)
        A, B, E, Q, R, K = plant.A, plant.B, plant.E, plant.Q, plant.R, policy.gain @ plant.lift
    C = np.vstack([linalg.cholesky(Q), -linalg.cholesky(R) @ K])
    return LinearLoop(A - B @ K, E, C, np.zeros((len(C), E.shape[1])))


def humans_loop(road: Traffic) -> LinearLoop | None:
    """Return the loop with the first human's law in the CAVs too; None if there is no human.

    As in `attenuation`, those cars' accelerations still count in the cost.
    """
    if not road.humans:
        return None
    driver = road.vehicles[road.humans[0] - 1]
    cars = tuple(driver if i in road.cavs else car for i, car in enumerate(road.vehicles, 1))
    humans = SampledTraffic.model_validate(dict(road) | {"vehicles": cars})
    step, lift = step_of(humans, 0.0).scaled(0), build_plant(humans, 0.0).lift
    change = step.outputs - np.eye(*step.outputs.shape)
    effort = road.theta_u * lift[[2 * cav - 1 for cav in road.cavs]] @ change / road.dt
    outputs = np.vstack([linalg.cholesky(step.weights) @ step.outputs, effort])
    return _in_steps(step.following, outputs, road.dt)


def _in_steps(following: Matrix, outputs: Matrix, dt: float) -> LinearLoop:
    """Split maps of [y; w; the noise]."""
    n = len(following)
    return LinearLoop(following[:, :n], following[:, [n]], outputs[:, :n], outputs[:, [n]], dt)
