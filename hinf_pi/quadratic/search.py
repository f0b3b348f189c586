"""Finding the multipliers that make a Riccati equation solvable at the lowest gamma.

At a fixed gamma, the multipliers that minimise trace P lie well inside the feasible set. So the
searches alternate, as a method of centres does: centre the multipliers, then ask for more.

The searches serve any kind of plant that has `C` and `scaled`, and registers the three functions
that dispatch on it. Those here are for continuous time.
"""

from functools import singledispatch
from typing import Any

import numpy as np

from hinf_pi.models import riccati
from hinf_pi.models.plant import Matrix, Plant
from hinf_pi.models.riccati import Solution

_SMALLEST_SHARE = 1e-4
_MOST_ROUNDS = 400


def solve_at(plant: Any, gamma: float, K: Matrix | None = None) -> Solution | None:
    """Find multipliers for `gamma`, by letting the uncertainty grow from none to all of it."""
    linear = solve(plant.scaled(0), gamma, np.zeros(0), K)
    if linear is None or not len(plant.C):
        return linear
    tau, share, stride = first_multipliers(plant, linear), 0.0, 1.0
    for _ in range(_MOST_ROUNDS):
        trial = min(share + stride, 1.0)
        part = plant.scaled(trial)
        solution = solve(part, gamma, tau / trial, K)
        if solution is None:
            stride /= 3
            if stride < max(_SMALLEST_SHARE, (1 - share) / 300):
                break
            continue
        solution = centre(part, solution, K, rounds=2)
        if trial == 1:
            return solution
        tau, share, stride = solution.tau * trial, trial, stride * 1.5
    return None


def solve_somewhere(plant: Any, floor: float, K: Matrix | None = None) -> Solution | None:
    """Find a solution at some gamma, given a level `floor` that is too low or just enough."""
    levels = (floor * factor for factor in (1.5, 30, 1e4))
    return next(filter(None, (solve_at(plant, level, K) for level in levels)), None)


def descend(
    plant: Any, start: Solution, K: Matrix | None = None, *, tolerance: float = 1e-4
) -> Solution:
    """Lower gamma from `start` until a step of `tolerance` times gamma fails."""
    best, stride = start, start.gamma / 8
    for _ in range(_MOST_ROUNDS):
        if stride < tolerance * best.gamma:
            break
        trial = solve(plant, best.gamma - stride, best.tau, K)
        if trial is None:
            stride /= 3
        else:
            best, stride = centre(plant, trial, K), min(stride * 1.3, trial.gamma / 2)
    return best


def centre(plant: Any, solution: Solution, K: Matrix | None = None, *, rounds: int = 1) -> Solution:
    """Move the multipliers to lower trace P, whose slope in each is the energy of q less p's."""
    for _ in range(rounds if len(solution.tau) else 0):
        p, q = energies(plant, solution)
        move = np.clip(np.log(p / q) / 2, -3, 3)
        for length in (1, 0.4, 0.1):
            trial = solve(plant, solution.gamma, solution.tau * np.exp(length * move), K)
            if trial is not None and np.trace(trial.P) < np.trace(solution.P):
                solution = trial
                break
        else:
            break
    return solution


@singledispatch
def solve(plant: Any, gamma: float, tau: Matrix, K: Matrix | None = None) -> Solution | None:
    """Return the smallest P for the feedback `K`, or the game's; None if there is none."""
    return riccati.solve(plant, gamma, tau, K)


@singledispatch
def energies(plant: Any, solution: Solution) -> tuple[Matrix, Matrix]:
    """The energies of each p and of its bound q, under the worst w and p."""
    covariance = _covariance(plant, solution)
    return energy(solution.L[1:], covariance), energy(plant.C + plant.D @ solution.L, covariance)


@singledispatch
def first_multipliers(plant: Any, linear: Solution) -> Matrix:
    """The multipliers that minimise trace P to first order in the uncertainty."""
    covariance = _covariance(plant.scaled(0), linear)
    q = plant.C + plant.D[:, :1] @ linear.L
    return np.sqrt(energy(plant.G.T @ linear.P, covariance) / energy(q, covariance))


def _covariance(plant: Plant, solution: Solution) -> Matrix:
    """The integral of xx' under the worst w and p, summed over the unit initial states."""
    loop = plant.A - plant.B @ solution.K + np.hstack([plant.E, plant.G]) @ solution.L
    return riccati.lyapunov(loop, np.eye(len(loop)))


def energy(rows: Matrix, covariance: Matrix) -> Matrix:
    """The energy of each signal `rows` x, for this integral of xx'."""
    return np.maximum(np.einsum("ij,ij->i", rows @ covariance, rows), 1e-100)
