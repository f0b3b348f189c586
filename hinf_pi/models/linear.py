"""The linearised road, and its classical designs.

A function named `*_gain` returns a feedback K, except `swept_gain`, which returns an L2 gain.
Every K here has shape (CAVs, 2n) and acts on the observed state, u = -Kx, on a ring too.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import linalg, optimize

from hinf_pi.maths.frequency import LinearLoop
from hinf_pi.models.plant import Matrix, Plant, build_plant
from hinf_pi.models.traffic import Traffic
from mixed_traffic_env import Config
from mixed_traffic_env.errors import InputError

_NO_MULTIPLIERS = np.zeros(0)
LARGEST_GAMMA = 1e6


def linear_model(config: Config) -> Plant:
    """Return x' = Ax + Bu + Ew and the weights Q and R, for the nominal drivers about v*.

    Args:
        config: The road. Noise, lag, delays and limits are left out.

    Returns:
        A plant with the arrays `A`, `B`, `E`, `Q` and `R`. On a ring its x leaves out one gap:
        `lift` maps that x to the observed state, and `reduce` maps back.
    """
    return build_plant(Traffic.from_config(config), 0.0)


def initial_gain(road: Config | Traffic) -> Matrix:
    """Return the paper's initial controller: u = 0.5 s~ - v~ on each CAV.

    Args:
        road: A `Config`, or a policy's model.
    """
    n = road.n_vehicles if isinstance(road, Config) else len(road.vehicles)
    return np.kron(np.eye(n)[[cav - 1 for cav in road.cavs]], [-0.5, 1.0])


def lqr_gain(model: Plant) -> Matrix:
    """Return the K that minimises the cost without a disturbance.

    Args:
        model: From `linear_model`.
    """
    P = linalg.solve_continuous_are(model.A, model.B, model.Q, model.R)
    return np.linalg.solve(model.R, model.B.T @ P) @ model.reduce


def hinf_gain(model: Plant, gamma: float) -> Matrix | None:
    """Return the central H-infinity K = R^-1 B'P, or None if `gamma` is below the optimum.

    P solves A'P + PA + Q + P (EE' / gamma^2 - B R^-1 B') P = 0.

    Args:
        model: From `linear_model`.
        gamma: The bound on the gain.
    """
    solution = model.game.solve(gamma, _NO_MULTIPLIERS)
    return None if solution is None else solution.K @ model.reduce


def optimal_gamma(model: Plant, *, tolerance: float = 1e-6) -> float:
    """Return the smallest gain of any state feedback, from above, by bisection.

    Args:
        model: From `linear_model`.
        tolerance: The relative width at which the bisection stops. About five digits are reliable.
    """
    game, low, high = model.game, 0.0, math.sqrt(model.Q.max())
    while game.solve(high, _NO_MULTIPLIERS) is None:
        low, high = high, 4 * high
        if high > LARGEST_GAMMA:
            raise InputError(
                f"no controller keeps this road's gain below {LARGEST_GAMMA:g}: its humans are "
                "unstable or amplify waves too much, or its weights are too far apart; add CAVs, "
                "move the first one forward, or change the weights"
            )
    while high - low > tolerance * high:
        middle = (low + high) / 2
        if game.solve(middle, _NO_MULTIPLIERS) is None:
            low = middle
        else:
            high = middle
    return high


def swept_gain(model: Plant, K: Matrix) -> float:
    """Return the closed loop's peak gain over frequency, or infinity if it is unstable.

    That is the largest norm of `(Q + K'RK)^1/2 (j omega I - A + BK)^-1 E`.

    Args:
        model: From `linear_model`.
        K: The feedback, for u = -Kx.
    """
    loop = LinearLoop(model.game.under(np.asarray(K, float) @ model.lift))
    if not loop.stable:
        return math.inf
    return peak(loop.gain, np.append(np.geomspace(1e-3, 1e3, 200), np.abs(loop.poles.imag)))


def peak(gain: Callable[[float], float], frequencies: Matrix) -> float:
    """Return the largest gain at 0 and on a grid of frequencies, refined around the best one."""
    grid = np.unique(np.append(frequencies, 0.0).round(9))
    gains = [gain(frequency) for frequency in grid.tolist()]
    best = int(np.argmax(gains))
    around = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    refined = optimize.minimize_scalar(lambda at: -gain(at), bounds=around, method="bounded")
    return max(gains[best], -float(refined.fun))
