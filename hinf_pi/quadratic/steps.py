"""The three steps of Algorithm 1 as Riccati equations, and the certificate of a solution.

For a quadratic V and fixed multipliers the steps are exact: the stabilising solution is below
every other solution of the inequality, so it minimises the integral of V over any Omega, and it
is no larger than the last V.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg

from hinf_pi.algorithm import Iterate, LearningError, StepFailed
from hinf_pi.maths.riccati import Game, Solution
from hinf_pi.models.linear import initial_gain, optimal_gamma, swept_gain
from hinf_pi.models.plant import Matrix, Plant, build_plant
from hinf_pi.models.sampled import held_gramian
from hinf_pi.models.traffic import Traffic
from hinf_pi.options import Options
from hinf_pi.policy.controller import Policy
from hinf_pi.policy.linear_law import LinearLaw
from hinf_pi.quadratic import search
from hinf_pi.quadratic.certificate import Group, QuadraticCertificate, Storage
from hinf_pi.quadratic.rules import Rules
from hinf_pi.runs import Run, run_certified

# A little disturbance on every state keeps the reachable ellipsoid from being flat.
_REGULARISER = 1e-4


class GameSteps(ABC):
    """A control is a feedback K on the game's own state, and a value is a Riccati solution."""

    def __init__(self, game: Game) -> None:
        self.game = game
        self.last: Solution | None = None

    @abstractmethod
    def floor(self, K: Matrix | None) -> float:
        """Return a gamma that `K` cannot beat, or with None that no feedback can."""

    @abstractmethod
    def certify(self, iterate: Iterate[Matrix, Solution]) -> Any:
        """Return what proves the iterate's gamma."""

    def attenuate(self, control: Matrix) -> Iterate[Matrix, Solution]:
        """Minimise gamma over P and the multipliers, from the last solution if it still holds."""
        start = self.last and self.game.solve(self.last.gamma, self.last.tau, control)
        start = start or search.solve_somewhere(self.game, self.floor(control), control)
        if start is None:
            raise StepFailed("no quadratic value function fits the controller on this region")
        self.last = search.descend(self.game, start, control, tolerance=1e-5)
        return Iterate(control, self.last.gamma, self.last)

    def evaluate(self, control: Matrix, gamma: float, ceiling: Solution) -> Solution:
        """Return the smallest P, with the multipliers of `ceiling`."""
        solution = self.game.solve(gamma, ceiling.tau, control)
        if solution is None:
            raise StepFailed("the policy evaluation's Riccati equation has no solution")
        return solution

    def improve(self, value: Solution) -> Matrix:
        """Return the K that minimises the cost and the change of V; R^-1 B'P in continuous time."""
        return self.game.saddle(value.P, value.gamma, value.tau).K

    def gamma_of(self, K: Matrix) -> float | None:
        """Return the attenuation step's gamma, if it has one."""
        try:
            return self.attenuate(K).gamma
        except StepFailed:
            return None

    def run(self, K: Matrix, options: Options, failure: str) -> Run:
        """Run Algorithm 1 from K. If that is the paper's and proves nothing, begin near LQR."""
        if options.initial is not None or self.gamma_of(K):
            return run_certified(self, K, options)
        gentle = search.solve_somewhere(self.game, 30 * self.floor(None))
        if gentle is None:
            raise LearningError(failure)
        run = run_certified(self, gentle.K, options)
        prefix = "The paper's initial controller has no certificate here; began near LQR instead."
        return replace(run, message=f"{prefix} {run.message}")


class RiccatiSteps(GameSteps):
    """The steps for continuous feedback, while each human's gap is within `radius` m."""

    def __init__(self, traffic: Traffic, radius: float, rules: Rules) -> None:
        self.traffic, self.radius, self.rules = traffic, radius, rules
        self.plant = build_plant(traffic, radius)
        self._sources: dict[bytes, Matrix] = {}  # the P that each K came from
        super().__init__(self.plant.game)

    def floor(self, K: Matrix | None) -> float:
        """Return the gain on the linearised road."""
        if K is None:
            return optimal_gamma(self.rules.linear)
        gain = swept_gain(self.rules.linear, K @ self.plant.reduce)
        if gain == np.inf:
            raise StepFailed("the controller does not stabilise this road")
        return gain

    def improve(self, value: Solution) -> Matrix:
        """Return K = R^-1 B'P, and remember its P."""
        K = super().improve(value)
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
        policy = Policy(self.traffic, self.law(iterate.control), iterate.gamma, certificate)
        _ = policy.claim  # reading it checks the certificate
        return certificate


def first_feedback(traffic: Traffic, options: Options) -> Matrix:
    """Return the user's first K or else the paper's, on the observed state."""
    return initial_gain(traffic) if options.initial is None else options.initial


def group_of(plant: Plant, solution: Solution, dt: float, tail: float = 0.0) -> Group:
    """Return the group that `solution` proves, with a bound on its state where one is found."""
    return Group(
        vehicles=len(plant.lift) // 2,
        tail=tail,
        value=Storage.of(solution.P, solution.tau),
        reach=_reach(plant, solution.K, solution.gamma, dt),
    )


def _reach(plant: Plant, K: Matrix, gamma: float, dt: float) -> Storage | None:
    """Return a large P with d(x'Px)/dt < (gamma w)^2.

    P^-1 is a reachability Gramian. It solves the Riccati equation of the transposed loop, whose
    multipliers are the reciprocals of P's. Held commands reach a little further than continuous
    ones, so P is then scaled down to cover them too; that keeps the inequality.
    """
    if plant.D[:, 0].any():  # a p that w drives directly has no place in that equation
        return None
    n = len(plant.A)
    transposed = replace(
        plant,
        A=(plant.A - plant.B @ K).T,
        B=np.zeros((n, 0)),
        E=np.zeros((n, 1)),
        Q=plant.E @ plant.E.T + _REGULARISER * np.eye(n),
        R=np.zeros((0, 0)),
        G=plant.C.T,
        C=plant.G.T,
        D=np.hstack([plant.D[:, :1], plant.D[:, 1:].T]),
    )
    solution = search.solve_at(transposed.game, 1.0)
    if solution is None or np.linalg.cond(solution.P) > 1e9:
        return None
    held = held_gramian(plant, K, dt)
    widening = 1.0 if held is None else max(linalg.eigvalsh(held, solution.P)[-1], 1.0)
    scale = gamma**2 / (1.01 * widening)
    # The regulariser is a margin too, far larger than the rounding of this inverse.
    P = np.linalg.inv(solution.P) * scale
    return Storage.of((P + P.T) / 2, scale / solution.tau)
