"""The compiled entry point: step every block, and write observations, rewards and flags."""

from typing import Any

import numpy as np
from numba import njit

from mixed_traffic_env.engine import layout as at
from mixed_traffic_env.engine import physics
from mixed_traffic_env.engine.physics import compiled
from mixed_traffic_env.numerics import Array

BAD_ACTION, BAD_STATE = -1, -2


@njit(cache=True, error_model="numpy", _nrt=False)
def run(
    settings: Any,
    cars: Array,
    lanes: Array,
    work: Array,
    cavs: Any,
    table: Array,
    noise: Array,
    actions: Array,
    steps: int,
    observation: Any,
    out: Array,
) -> int:
    """Take `steps` steps (0 only observes) and report the last.

    Returns:
        The number of envs whose episode has ended; BAD_ACTION, with nothing changed, if an action
        is not finite; BAD_STATE if the state no longer is.
    """
    s, width = settings[0], lanes.shape[2]
    for value in actions.flat:
        if not np.isfinite(value):
            return BAD_ACTION
    for block in range(len(cars)):
        first = block * width
        own_actions = actions[first : first + width]
        for _ in range(steps):
            physics.advance(s, cars[block], lanes[block], work, own_actions, cavs, table, noise)
        _score(s, cars[block], lanes[block], work, cavs)
        front = cars[block, at.SPEED, (s.n - 1) * width :] if s.ring else lanes[block, at.MOTION]
        _observe(s, cars[block], lanes[block], front, observation[first : first + width])
        _report(s, cars[block], lanes[block], front, work, out, first)
    ended = 0
    for env in range(out.shape[1]):
        if not np.isfinite(out[at.REWARD, env]):
            return BAD_STATE
        if out[at.TRUNCATED, env] or (out[at.COLLISION, env] and not s.ideal):
            ended += 1
    return ended


@compiled
def _score(s: Any, cars: Array, lanes: Array, work: Array, cavs: Any) -> None:
    """Sum x'Qx + u'Ru, and find the smallest gap, in each lane."""
    v_star, width = lanes[at.V_STAR], lanes.shape[1]
    cost, closest = work[physics.COST], work[physics.CLOSEST]
    q_s, q_v, r = s.q_s, s.q_v, s.r
    for e in range(width):
        cost[e], closest[e] = 0.0, np.inf
    for first in range(0, cars.shape[1], width):
        gap, speed, s_star = cars[at.GAP, first:], cars[at.SPEED, first:], cars[at.TRUE_GAP, first:]
        for e in range(width):
            cost[e] += q_s * (gap[e] - s_star[e]) ** 2 + q_v * (speed[e] - v_star[e]) ** 2
            closest[e] = min(closest[e], gap[e])
    for cav in cavs:
        u = work[physics.ACCELERATION, (cav - 1) * width :]
        for e in range(width):
            cost[e] += r * u[e] ** 2


@compiled
def _observe(s: Any, cars: Array, lanes: Array, front: Array, observation: Any) -> None:
    n, width, bound = s.n, lanes.shape[1], at.OBSERVATION_BOUND
    gap, speed, s_star = cars[at.GAP], cars[at.SPEED], cars[at.ASSUMED_GAP]
    for e in range(len(observation)):
        v_star, row = lanes[at.V_STAR, e], observation[e]
        for i in range(n):
            j = np.uintp(i * width + e)
            row[2 * i] = min(max(gap[j] - s_star[j], -bound), bound)
            row[2 * i + 1] = min(max(speed[j] - v_star, -bound), bound)
        row[2 * n], row[2 * n + 1] = front[e] - v_star, v_star


@compiled
def _report(
    s: Any, cars: Array, lanes: Array, front: Array, work: Array, out: Array, first: int
) -> None:
    n, width = s.n, lanes.shape[1]
    count = min(width, out.shape[1] - first)
    for e in range(count):
        env, v_star = np.uintp(first + e), lanes[at.V_STAR, e]
        out[at.REWARD, env] = -s.dt * work[physics.COST, e]
        out[at.HEAD_SPEED, env] = front[e]
        out[at.HEAD_POSITION, env] = lanes[at.ODOMETER, e]
        out[at.DISTURBANCE, env] = work[physics.DISTURBANCE, e] if s.ring else front[e] - v_star
        out[at.EQUILIBRIUM, env] = v_star
        out[at.FILTERED, env] = work[physics.FILTERED, e]
        out[at.LIMITED, env] = work[physics.LIMITED, e]
        out[at.COLLISION, env] = work[physics.CLOSEST, e] <= 0
        out[at.TRUNCATED, env] = lanes[at.STEP, e] >= lanes[at.LAST_STEP, e]
    for part, row in enumerate((cars[at.GAP], cars[at.SPEED], work[physics.ACCELERATION])):
        for i in range(n):
            source, target = row[i * width :], out[at.CARS + part * n + i, first:]
            for e in range(count):
                target[e] = source[e]
