"""What a feedback must satisfy beside its certificate, and the lowest gamma at which one does.

The feedback grows without bound as gamma nears its floor, so the search backs off from there.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from hinf_pi.maths.riccati import Game, Solution
from hinf_pi.models.linear import optimal_gamma
from hinf_pi.models.plant import Matrix, Plant
from hinf_pi.models.sampled import loop_gain
from hinf_pi.models.step import Timing
from hinf_pi.quadratic import search

SLACK = 0.01  # in gamma^2
_LARGEST_SLACK = 1e4
_EFFORTS = tuple(3.0**power for power in range(10))


@dataclass(frozen=True)
class Rules:
    """The linearised road, the env's timing, and a bound on the entries of the observed K."""

    linear: Plant
    timing: Timing
    max_gain: float | None = None

    def gain_in_steps(self, K: Matrix) -> float:
        """The peak gain of the env's linearised loop; infinity if it is unstable."""
        return loop_gain(self.linear, K, self.timing)

    def accept(self, solution: Solution) -> bool:
        """Whether K is within its bound and keeps its gamma in the env's steps."""
        within = not over_bound(self.max_gain, solution.K @ self.linear.reduce)
        return within and self.gain_in_steps(solution.K) <= solution.gamma

    def objection(self, K: Matrix) -> str | None:
        """Say why a feedback cannot be used at all, if so."""
        if reason := over_bound(self.max_gain, K @ self.linear.reduce):
            return reason
        if self.gain_in_steps(K) == math.inf:
            return f"it is unstable in the env's steps of {self.timing.dt:g} s"
        return None


def over_bound(max_gain: float | None, K: Matrix) -> str | None:
    """Say so if an entry of K, as it acts on the observed state, passes the bound."""
    within = max_gain is None or np.abs(K).max(initial=0) <= max_gain
    return None if within else f"its feedback passes max_gain={max_gain:g}"


def lowest_accepted(plant: Plant, rules: Rules, tail: float = 0.0) -> Solution | None:
    """Return the lowest accepted solution that keeps `SLACK` above the floor, if there is one.

    Where even the gentlest such K is refused, the input's weight is raised. That only makes
    the inequality harder, so the solution holds for the true weight too.

    Args:
        tail: The slack is a share of gamma^2 - tail^2, which is what a group adds to a chain.
    """
    for effort in _EFFORTS:
        heavier = replace(plant, R=effort * plant.R)
        floor = _floor(heavier, tail)
        if floor is None:
            return None
        if solution := _back_off(heavier.game, floor, rules, tail):
            return solution
    return None


def _floor(plant: Plant, tail: float) -> Solution | None:
    linear = optimal_gamma(plant.middle(), tolerance=0.1)
    start = search.solve_somewhere(plant.game, linear)
    if start is None:
        return None
    own_share = 1 - tail**2 / float(plant.Q.trace())  # of gamma^2, roughly
    return search.descend(plant.game, start, tolerance=max(2e-4 * own_share, 1e-8))


def _back_off(game: Game, floor: Solution, rules: Rules, tail: float) -> Solution | None:
    def accepted(slack: float) -> Solution | None:
        gamma = math.sqrt(floor.gamma**2 + slack * (floor.gamma**2 - tail**2))
        solution = game.solve(gamma, floor.tau)
        solution = solution and search.centre(game, solution, rounds=2)
        return solution if solution and rules.accept(solution) else None

    if best := accepted(SLACK):
        return best
    low, high = SLACK, _LARGEST_SLACK
    if (best := accepted(high)) is None:
        return None
    while high > 1.03 * low:
        middle = math.sqrt(low * high)
        if solution := accepted(middle):
            best, high = solution, middle
        else:
            low = middle
    return best
