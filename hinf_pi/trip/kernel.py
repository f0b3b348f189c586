"""One step of the trip law, compiled. `law` says what it does, and `corridor` names the terms."""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from hinf_pi.trip.corridor import STRETCH
from mixed_traffic_env.support.compiling import disk_cached
from mixed_traffic_env.support.numerics import Array, compiled

MEAN, LAST_AHEAD, RESERVE = range(3)  # the memory; the reserve is the budget plus V
ROUNDING = 1e-3  # m; observations are float32, so this far past a wall is on it

# The cruising term is shaped to fade before the exact test of `_allowed` has to refuse it.
LARGEST_TERM = 1.0  # m/s^2
SPENDING_TIME = 2.0  # s, in which it could spend the whole budget
WALL_RATE, WALL_MARGIN = 0.3, 1.0  # 1/s and m: it nears a wall this fast, and stops this far off
LIMIT_SHARE = 2.0  # of what the central command leaves of a limit
HALVINGS = 6

# Outside the corridor, where nothing is claimed, the CAV drifts back.
RETURN_RATE = 0.15  # 1/s
RETURN_SPEED, RETURN_PUSH = 3.0, 0.8  # the most that it adds, in m/s and m/s^2
RETURN_DEPTH = 0.5  # m; it aims this far inside, so that it arrives
QUICKEST = 0.5  # s; a quicker response would ring with an actuator's lag and a delay


class Numbers(NamedTuple):
    """A law's scalars; see `Corridor` and `TripLaw`. `level` is gamma squared."""

    dt: float
    lead: float
    accel: float
    brake: float
    top_speed: float
    standstill: float
    headway: float
    width: float
    level: float
    hold: float
    ahead_share: float
    largest_budget: float
    forgetting: float


@compiled
def _clip(x: float, low: float, high: float) -> float:
    return min(max(x, low), high)


@compiled
def _horner(powers: Array, theta: float) -> tuple[float, float]:
    """Return a polynomial's value and slope."""
    value = slope = 0.0
    for i in range(len(powers) - 1, -1, -1):
        value, slope = value * theta + powers[i], slope * theta + value
    return value, slope


@compiled
def _urgency(n: Numbers, place: float, opening: float) -> float:
    reach = STRETCH * n.headway * abs(opening)
    room = max(n.width - place if opening > 0 else place, 0.0)
    return reach / (reach + room) if reach > 0 else 0.0


@compiled
def _central(n: Numbers, share: Array, place: float, opening: float) -> float:
    return opening / n.headway * _horner(share, _urgency(n, place, opening))[0]


@compiled
def _value(n: Numbers, value: Array, place: float, opening: float) -> tuple[float, float]:
    """Return V, and its slope in u - v."""
    theta, firm = _urgency(n, place, opening), opening / n.headway
    p, slope = _horner(value, theta)
    return firm * opening * p, firm * (2 * p + theta * (1 - theta) * slope)


@compiled
def _allowed(
    n: Numbers, share: Array, value: Array, place: float, opening: float, reserve: float, a: float
) -> bool:
    """Whether, after `a`, the state is in the region and the budget not negative, for every w."""
    place += (opening - n.headway * a) * n.dt
    fastest = opening + (n.ahead_share * n.accel - a) * n.dt
    slowest = opening - (n.ahead_share * n.brake + a) * n.dt
    then, slope = _value(n, value, place, opening)
    worst = (1 - n.level) * a * a + (slope / 2 - n.level * a) ** 2 / (n.level - n.hold)
    return (
        -n.brake <= a <= n.accel
        and 0 <= place <= n.width
        and _central(n, share, place, fastest) <= n.accel
        and _central(n, share, place, slowest) >= -n.brake
        and then + worst * n.dt <= reserve
    )


@compiled
def _cruising(n: Numbers, table: Array, place: float, v: float, u: float, mean: float) -> float:
    """Return the linear law, with its gains interpolated at this speed."""
    index = _clip(v / n.top_speed, 0.0, 1.0) * (len(table) - 1)
    i = min(int(index), len(table) - 2)
    low, high, part = table[i], table[i + 1], index - i
    error = place - n.width * (low[0] + part * (high[0] - low[0]))
    total = 0.0
    for j, state in enumerate((error, u - v, u - mean)):
        total += (low[j + 1] + part * (high[j + 1] - low[j + 1])) * state
    return _clip(total, -LARGEST_TERM, LARGEST_TERM)


@compiled
def _returning(n: Numbers, gap: float, speed: float, place: float, opening: float) -> float:
    """Return the command outside the corridor, as after a car has cut in or left the lane."""
    drift = min(RETURN_RATE * (max(-place, place - n.width) + RETURN_DEPTH), RETURN_SPEED)
    if place > 0 and opening < 0:  # brake twice as hard as would just stop short of the lower wall
        return min(max(opening + drift, 0.0) / n.headway, RETURN_PUSH) - opening**2 / place
    if place > 0:
        return opening / n.headway + min(drift / n.headway, RETURN_PUSH)
    time = _clip((gap - n.standstill) / max(speed, 1e-3), QUICKEST, n.headway)
    return opening / (time if opening < 0 else n.headway) - min(drift / n.headway, RETURN_PUSH)


@compiled
def _step(n: Numbers, share: Array, value: Array, table: Array, radar: Array, own: Array) -> float:
    """Return one CAV's acceleration, and move its memory on."""
    gap, speed, ahead = radar[0], radar[1], radar[2]
    opening = ahead - speed
    place = gap - n.lead * opening - n.standstill - n.headway * speed
    stored = _value(n, value, place, opening)[0]
    if math.isnan(own[MEAN]):
        own[MEAN], own[LAST_AHEAD], own[RESERVE] = ahead, ahead, 0.0
    income = n.level * (ahead - own[LAST_AHEAD]) ** 2 / n.dt
    budget = _clip(own[RESERVE] + income - stored, 0.0, n.largest_budget)

    if -ROUNDING <= place <= n.width + ROUNDING:
        firmness = _horner(share, _urgency(n, place, opening))[0]
        a = firmness * opening / n.headway
        most, rate = math.sqrt(budget / SPENDING_TIME), WALL_RATE / n.headway
        up = min(most, rate * (place - WALL_MARGIN), LIMIT_SHARE * (n.brake + a))
        down = min(most, rate * (n.width - place - WALL_MARGIN), LIMIT_SHARE * (n.accel - a))
        up = min(up, n.accel - a, (n.top_speed - speed) / n.dt - a)
        down = min(down, n.brake + a, speed / n.dt + a)
        term = (1 - firmness) * _cruising(n, table, place, speed, ahead, own[MEAN])
        term = _clip(term, -max(down, 0.0), max(up, 0.0))
        for _ in range(HALVINGS):
            if _allowed(n, share, value, place, opening, budget + stored, a + term):
                a += term
                break
            term /= 2
    else:
        a = _returning(n, gap, speed, place, opening)
    a = _clip(a, max(-n.brake, -max(speed, 0.0) / n.dt), n.accel)
    own[MEAN] += n.forgetting * (ahead - own[MEAN])
    own[LAST_AHEAD], own[RESERVE] = ahead, budget + stored - a * a * n.dt
    return a


def _drive(
    numbers: Array, share: Array, value: Array, table: Array, radar: Array, memory: Array
) -> Array:
    k = numbers  # an array is much quicker to pass in than a named tuple
    n = Numbers(k[0], k[1], k[2], k[3], k[4], k[5], k[6], k[7], k[8], k[9], k[10], k[11], k[12])
    commands = np.empty(radar.shape[:2])
    for step in range(len(radar)):
        for car in range(len(memory)):
            commands[step, car] = _step(n, share, value, table, radar[step, car], memory[car])
    return commands


@cache
def driver() -> Any:
    """Return the function that maps radars (steps, CAVs, 3) to commands, and updates a memory."""
    return disk_cached(_drive, error_model="numpy")
