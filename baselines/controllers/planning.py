"""The quadratic program that MPC and DeeP-LCC share, condensed onto what is bounded.

Both minimise a convex quadratic in some variable g, under bounds on the planned accelerations
and gaps c = C g. With c0 the plan that ignores the bounds, which is linear in the measurements,
and H the cost's Hessian, that is the same as

    minimise (c - c0)' W^-1 (c - c0) with low <= c <= high, where W = C H^-1 C'.

So a decision is a matrix product, and a small exact solve only where a bound is broken.
"""

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import nnls

from mixed_traffic_env import Config
from mixed_traffic_env.road.controller import BaseController, Memory, push
from mixed_traffic_env.road.observations import EQUILIBRIUM_SPEED, HEAD_ERROR
from mixed_traffic_env.support.numerics import Array

HORIZON = 50  # steps
GAPS = (5.0, 40.0)  # m
WINDOW = 1.0  # s, over which the head's speed is averaged
SOFTNESS = 1e-6  # a gap past its bound costs 1 / SOFTNESS per m^2, so that a plan always exists
TOLERANCE = 1e-7


def nearest(W: Array, plan: Array, low: Array, high: Array) -> Array:
    """Return the point within the bounds that is nearest to `plan` in the metric W^-1.

    The dual is a non-negative least-squares problem. It is solved on the bounds that hold or are
    broken, until none is broken; the dual's value rises in every round, so this ends.
    """
    side, best = np.zeros(len(plan)), plan
    for _ in range(len(plan)):
        broken = np.select([best < low - TOLERANCE, best > high + TOLERANCE], [1.0, -1.0])
        if not broken[side == 0].any():
            break
        side = np.where(side == 0, broken, side)
        rows = np.flatnonzero(side)
        sign = side[rows]
        excess = sign * (np.where(sign > 0, low[rows], high[rows]) - plan[rows])
        root = cholesky(W[rows][:, rows] * np.outer(sign, sign), check_finite=False)
        target = solve_triangular(root, excess, trans="T", check_finite=False)
        force = nnls(root, target, maxiter=50 * len(rows))[0]
        best = plan + (sign * force) @ W[rows]
        side[rows[force == 0]] = 0
    return best


class Planner(BaseController):
    """A receding-horizon controller about an equilibrium of its own.

    That equilibrium lies `follow` (0 to 1) of the way from the env's to the head's mean speed
    over the last second. A plan is HORIZON accelerations for each CAV, step by step, and then as
    many gaps.
    """

    def __init__(self, config: Config, *, follow: float) -> None:
        self.check(config)
        super().__init__(config)
        self.follow = follow if config.road == "platoon" else 0.0
        self.window = max(round(WINDOW / config.dt), 1)
        limits = (-np.inf, np.inf) if config.ideal else (-config.max_brake, config.max_accel)
        self.size = HORIZON * len(self.cavs)
        self.low, self.high = np.repeat([limits, gap_bounds(config)], self.size, axis=0).T.copy()

    def condense(self, plan_map: Array, W: Array) -> None:
        """Keep the program: c0 = plan_map @ measurements, and W."""
        self.plan_map = np.ascontiguousarray(plan_map.T)
        self.W = (W + W.T) / 2 + np.diag(np.repeat([0.0, SOFTNESS], self.size))

    def start(self, observation: Array) -> Memory:
        head_speed = observation[HEAD_ERROR] + observation[EQUILIBRIUM_SPEED]
        return (np.repeat(head_speed[:, None], self.window, axis=1),)

    def reference(self, observation: Array, head_speeds: Array) -> Array:
        """Note the head's speed, and return this controller's equilibrium speed."""
        speed = observation[EQUILIBRIUM_SPEED]
        push(head_speeds, observation[HEAD_ERROR] + speed)
        return np.maximum(speed + self.follow * (head_speeds.mean(axis=1) - speed), 0.0)

    def decide(self, measurements: Array, cav_gaps: Array) -> Array:
        """Return each best plan's first accelerations. `cav_gaps` are the equilibrium's."""
        plans = measurements @ self.plan_map
        plans[:, self.size :] += np.tile(cav_gaps, HORIZON)
        for row in np.flatnonzero(((plans < self.low) | (plans > self.high)).any(axis=1)):
            plans[row] = nearest(self.W, plans[row], self.low, self.high)
        return plans[:, : len(self.cavs)]


def gap_bounds(config: Config) -> tuple[float, float]:
    """Return 5 to 40 m, widened where the CAVs' desired gap is near or past a bound."""
    speeds = [0.0, 30.0] if config.follows_head else [config.equilibrium_speed]
    desired = config.equilibrium_gaps(speeds)[:, config.is_cav]
    return min(GAPS[0], desired.min() / 2), max(GAPS[1], desired.max() + 10.0)
