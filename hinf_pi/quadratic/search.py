"""Finding the multipliers that make a Riccati equation solvable at the lowest gamma.

At a fixed gamma, the multipliers that minimise trace P lie well inside the feasible set. So the
searches alternate, as a method of centres does: centre the multipliers, then ask for more.
"""

import numpy as np

from hinf_pi.maths.exact import Matrix
from hinf_pi.maths.riccati import Game, Solution

_SMALLEST_SHARE = 1e-4
_MOST_ROUNDS = 400


def solve_at(game: Game, gamma: float, K: Matrix | None = None) -> Solution | None:
    """Find multipliers for `gamma`, by letting the uncertainty grow from none to all of it."""
    linear = game.scaled(0).solve(gamma, np.zeros(0), K)
    if linear is None or not len(game.C):
        return linear
    tau, share, stride = game.first_multipliers(linear), 0.0, 1.0
    for _ in range(_MOST_ROUNDS):
        trial = min(share + stride, 1.0)
        part = game.scaled(trial)
        solution = part.solve(gamma, tau / trial, K)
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


def solve_somewhere(game: Game, floor: float, K: Matrix | None = None) -> Solution | None:
    """Find a solution at some gamma, given a level `floor` that is too low or just enough."""
    levels = (floor * factor for factor in (1.5, 30, 1e4))
    return next(filter(None, (solve_at(game, level, K) for level in levels)), None)


def descend(
    game: Game, start: Solution, K: Matrix | None = None, *, tolerance: float = 1e-4
) -> Solution:
    """Lower gamma from `start` until a step of `tolerance` times gamma fails."""
    best, stride = start, start.gamma / 8
    for _ in range(_MOST_ROUNDS):
        if stride < tolerance * best.gamma:
            break
        trial = game.solve(best.gamma - stride, best.tau, K)
        if trial is None:
            stride /= 3
        else:
            best, stride = centre(game, trial, K), min(stride * 1.3, trial.gamma / 2)
    return best


def centre(game: Game, solution: Solution, K: Matrix | None = None, *, rounds: int = 1) -> Solution:
    """Move the multipliers to lower trace P, whose slope in each is the energy of q less p's."""
    for _ in range(rounds if len(solution.tau) else 0):
        p, q = game.energies(solution)
        move = np.clip(np.log(p / q) / 2, -3, 3)
        for length in (1, 0.4, 0.1):
            trial = game.solve(solution.gamma, solution.tau * np.exp(length * move), K)
            if trial is not None and np.trace(trial.P) < np.trace(solution.P):
                solution = trial
                break
        else:
            break
    return solution
