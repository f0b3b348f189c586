"""One step of the trip law, compiled. `law` says what it does, and `corridor` names the terms."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hinf_pi.budget import budget_of, earnings, worst_rate
from hinf_pi.trip.corridor import STRETCH
from mixed_traffic_env.support.compiling import disk_cached
from mixed_traffic_env.support.numerics import Array, compiled

# The memory: w smoothed once, and twice, which is b; the last speed ahead; and the balance.
MEMORY = SMOOTHED, RECENT, LAST_AHEAD, BALANCE = range(4)
ROUNDING = 1e-3  # m; observations are float32, so this far past a wall is on it
OBEYED = 0.01  # m/s^2; and this near to a command is that command

LARGEST_PULL, LARGEST_CRUISE = 1.2, 2.0  # m/s^2: for a gap error, as after a cut-in, and in all
# The move from the fallback command fades before the test of `_allowed` has to refuse it.
SPENDING_TIME = 2.0  # s, in which it could spend the whole budget
WALL_RATE, WALL_MARGIN = 0.3, 1.0  # 1/s and m: it nears a wall this fast, and stops this far off
LIMIT_SHARE = 2.0  # of what the fallback command leaves of a limit
HALVINGS = 6

# Outside the corridor, where nothing is claimed, the CAV drifts back.
RETURN_RATE = 0.15  # 1/s
RETURN_SPEED, RETURN_PUSH = 3.0, 0.8  # the most that it adds, in m/s and m/s^2
RETURN_DEPTH = 0.5  # m; it aims this far inside, so that it arrives
QUICKEST = 0.5  # s; a quicker response would ring with an actuator's lag and a delay


class Numbers(NamedTuple):
    """A law's scalars; see `Corridor` and `TripLaw`."""

    dt: float
    lead: float
    accel: float
    brake: float
    top_speed: float
    standstill: float
    headway: float
    width: float
    gamma_squared: float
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
def _fallback(n: Numbers, X: Array, place: float, opening: float) -> float:
    return opening / n.headway * _horner(X, _urgency(n, place, opening))[0]


@compiled
def _storage(n: Numbers, P: Array, place: float, opening: float) -> tuple[float, float]:
    """Return V = d^2 P(theta) / headway, and its slope in the opening speed d."""
    theta, scale = _urgency(n, place, opening), opening / n.headway
    p, slope = _horner(P, theta)
    return scale * opening * p, scale * (2 * p + theta * (1 - theta) * slope)


@compiled
def _allowed(
    n: Numbers, X: Array, P: Array, place: float, opening: float, balance: float, a: float
) -> bool:
    """Whether, after `a`, the state is in the region and the budget not negative, for every w."""
    next_place = place + (opening - n.headway * a) * n.dt
    fastest = opening + (n.ahead_share * n.accel - a) * n.dt
    slowest = opening - (n.ahead_share * n.brake + a) * n.dt
    next_storage, slope = _storage(n, P, next_place, opening)
    return (
        -n.brake <= a <= n.accel
        and 0 <= next_place <= n.width
        and _fallback(n, X, next_place, fastest) <= n.accel
        and _fallback(n, X, next_place, slowest) >= -n.brake
        and next_storage + worst_rate(n.gamma_squared, slope, n.hold, a) * n.dt <= balance
    )


@compiled
def _cruising(
    n: Numbers, table: Array, speed: float, place: float, opening: float, b: float
) -> float:
    """Return the linear law's command, with its feedback interpolated at this speed."""
    index = _clip(speed / n.top_speed, 0.0, 1.0) * (len(table) - 1)
    i = min(int(index), len(table) - 2)
    low, high, part = table[i], table[i + 1], index - i
    aim, on_gap = low[0] + part * (high[0] - low[0]), low[1] + part * (high[1] - low[1])
    on_speed, on_b = low[2] + part * (high[2] - low[2]), low[3] + part * (high[3] - low[3])
    pull = _clip(on_gap * (place - aim * n.width), -LARGEST_PULL, LARGEST_PULL)
    return _clip(pull + on_speed * opening + on_b * b, -LARGEST_CRUISE, LARGEST_CRUISE)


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
def _fading(
    n: Numbers, speed: float, place: float, budget: float, fallback: float
) -> tuple[float, float]:
    """Return the lowest and the highest departure from the fallback command that are tried."""
    most, rate = math.sqrt(budget / SPENDING_TIME), WALL_RATE / n.headway
    up = min(most, rate * (place - WALL_MARGIN), LIMIT_SHARE * (n.brake + fallback))
    down = min(most, rate * (n.width - place - WALL_MARGIN), LIMIT_SHARE * (n.accel - fallback))
    # The proof needs the range of speeds. All other terms only smooth the ride.
    up = min(up, n.accel - fallback, (n.top_speed - speed) / n.dt - fallback)
    down = min(down, n.brake + fallback, speed / n.dt + fallback)
    return -max(down, 0.0), max(up, 0.0)


@compiled
def _step(n: Numbers, X: Array, P: Array, table: Array, radar: Array, memory: Array) -> float:
    """Return one CAV's acceleration, and move its memory on."""
    gap, speed, speed_ahead = radar[0], radar[1], radar[2]
    opening = speed_ahead - speed
    place = gap - n.lead * opening - n.standstill - n.headway * speed
    if math.isnan(memory[RECENT]):  # a fresh start
        memory[SMOOTHED], memory[RECENT], memory[BALANCE] = 0.0, 0.0, 0.0
        memory[LAST_AHEAD] = speed_ahead
    w = (speed_ahead - memory[LAST_AHEAD]) / n.dt
    memory[SMOOTHED] += n.forgetting * (w - memory[SMOOTHED])
    memory[RECENT] += n.forgetting * (memory[SMOOTHED] - memory[RECENT])  # once lets noise through

    # A debt, as after a cut-in, is forgiven: the claim starts again from the present storage.
    storage = _storage(n, P, place, opening)[0]
    balance = memory[BALANCE] + earnings(n.gamma_squared, w, n.dt)
    budget = max(budget_of(balance, storage, n.largest_budget), 0.0)
    balance = budget + storage

    if -ROUNDING <= place <= n.width + ROUNDING:
        share = _horner(X, _urgency(n, place, opening))[0]
        a = share * opening / n.headway
        proposed = _cruising(n, table, speed, place, opening, memory[RECENT])
        lowest, highest = _fading(n, speed, place, budget, a)
        departure = _clip((1 - share) * (proposed - a), lowest, highest)
        for _ in range(HALVINGS):
            if _allowed(n, X, P, place, opening, balance, a + departure):
                a += departure
                break
            departure /= 2
    else:
        a = _returning(n, gap, speed, place, opening)
    a = _clip(a, max(-n.brake, -max(speed, 0.0) / n.dt), n.accel)
    memory[LAST_AHEAD], memory[BALANCE] = speed_ahead, balance - a * a * n.dt
    return a


@partial(disk_cached, watching=["hinf_pi.budget", "hinf_pi.trip.corridor"], error_model="numpy")
def drive(
    record: Any, X: Array, P: Array, table: Array, radar: Array, memory: Array, given: Array
) -> Array:
    """Map radars of shape (steps, CAVs, 3) to commands, and update the memory."""
    n, commands = record[0], np.empty(radar.shape[:2])
    for step in range(len(radar)):
        for car in range(len(memory)):
            a = commands[step, car] = _step(n, X, P, table, radar[step, car], memory[car])
            if len(given):  # a replay pays what was paid, or its rounding would grow
                memory[car, BALANCE] += (a * a - given[step, car] ** 2) * n.dt
    return commands
