"""The three steps of Algorithm 1 as Riccati equations.

For a quadratic V and fixed multipliers the steps are exact: the stabilising solution is below
every other solution of the inequality, so it minimises the integral of V over any Omega, and it
is no larger than the last V.
"""

import numpy as np

from hinf_pi.algorithm import Iterate, StepFailed
from hinf_pi.models import riccati
from hinf_pi.models.linear import swept_gain
from hinf_pi.models.plant import Matrix, build_plant
from hinf_pi.models.riccati import Solution
from hinf_pi.models.traffic import Traffic
from hinf_pi.policy.linear_law import LinearLaw
from hinf_pi.quadratic import search
from hinf_pi.quadratic.certificate import QuadraticCertificate
from hinf_pi.quadratic.groups import group_of
from hinf_pi.quadratic.rules import Rules


class RiccatiSteps:
    """A control is a feedback K on the plant's own state, and a value is a Riccati solution."""

    def __init__(self, traffic: Traffic, radius: float, rules: Rules) -> None:
        self.traffic, self.radius, self.rules = traffic, radius, rules
        self.plant = build_plant(traffic, radius)
        self.last: Solution | None = None
        self._sources: dict[bytes, Matrix] = {}  # the P that each K came from

    def attenuate(self, control: Matrix) -> Iterate[Matrix, Solution]:
        """Minimise gamma over P and the multipliers, from the last solution if it still holds."""
        start = self.last and riccati.solve(self.plant, self.last.gamma, self.last.tau, control)
        if start is None:
            floor = swept_gain(self.rules.linear, control @ self.plant.reduce)
            if floor == np.inf:
                raise StepFailed("the controller does not stabilise this road")
            start = search.solve_somewhere(self.plant, floor, control)
        if start is None:
            raise StepFailed("no quadratic value function fits the controller on this region")
        self.last = search.descend(self.plant, start, control, tolerance=1e-5)
        return Iterate(control, self.last.gamma, self.last)

    def evaluate(self, control: Matrix, gamma: float, ceiling: Solution) -> Solution:
        """Return the smallest P, with the multipliers of `ceiling`."""
        solution = riccati.solve(self.plant, gamma, ceiling.tau, control)
        if solution is None:
            raise StepFailed("the policy evaluation's Riccati equation has no solution")
        return solution

    def improve(self, value: Solution) -> Matrix:
        """Return K = R^-1 B'P."""
        K = np.linalg.solve(self.plant.R, self.plant.B.T @ value.P)
        self._sources[K.tobytes()] = value.P
        return K

    def law(self, K: Matrix, P: Matrix | None = None) -> LinearLaw:
        """Return K on the observed state, with the P that it came from: by default `improve`'s."""
        plant, P = self.plant, self._sources.get(K.tobytes()) if P is None else P
        if P is None:
            return LinearLaw(K @ plant.reduce)
        # A game with a multiple of R gives that multiple of the P for R itself.
        effort = np.linalg.norm(plant.B.T @ P) / np.linalg.norm(plant.R @ K)
        return LinearLaw(K @ plant.reduce, plant.reduce.T @ P @ plant.reduce / effort)

    def certify(self, iterate: Iterate[Matrix, Solution]) -> QuadraticCertificate:
        """Return the certificate, checked exactly, of a feedback that the rules allow."""
        if objection := self.rules.objection(iterate.control):
            raise StepFailed(objection)
        groups = (group_of(self.plant, iterate.value, self.traffic.dt),)
        certificate = QuadraticCertificate(radius=self.radius, groups=groups)
        certificate.check(self.traffic, self.law(iterate.control), iterate.gamma)
        return certificate
