"""What the trip guard does outside its region, where nothing is proved.

Each rule gives a braking, from the model cars of `bounds`, and the CAV gets the hardest.
"""

import math

from hinf_pi.trip_guard.bounds import (
    AHEAD,
    COMMANDS,
    ROOM,
    SMOOTH,
    SPEED,
    Constants,
    smooth_acceleration,
    trailing,
)
from mixed_traffic_env.support.numerics import Array, compiled

TINY = 1e-6  # a speed, a length or a braking that counts as 0
RETURN_BRAKING = 0.5  # m/s^2 with which the CAV drops back into the region
RETURN_SPEED = 1.5  # m/s; it drops back no faster
CLEAR_BRAKING = 0.3  # m/s^2 of the car ahead, beyond what noise explains
SUDDEN_BRAKING = 2.5  # m/s^2 that may come at once, as ISO 15622 allows in a second
JERK = 0.8  # m/s^3 with which more follows
CLEARANCE = 1.0  # m that are left after the hardest stop ahead


@compiled
def returning(c: Constants, memory: Array) -> float:
    """Return the highest command outside the region."""
    braking_ahead = max(-smooth_acceleration(c, memory), TINY)
    stopping = braking_ahead > CLEAR_BRAKING + 2.0 * c.speed_error
    if stopping:  # the smooth car shows only a part of a stop that has just begun
        braking_ahead = min(2.0 * braking_ahead, c.brake_ahead)
    # The true gap is longer than the room by the model cars' time gap. It closes faster than the
    # room does while the car ahead brakes, and the radar's errors are seldom at their worst.
    time_gap = c.lag + c.delay_steps * c.dt + c.smoothing
    space = max(memory[ROOM] + time_gap * memory[SMOOTH] + c.gap_error / 2.0, TINY)
    closing = memory[SPEED] - memory[SMOOTH] + time_gap * braking_ahead - c.speed_error

    # 1. Avoid the car ahead, if it keeps its acceleration.
    braking = to_stop_behind(memory, braking_ahead)
    if closing * memory[SMOOTH] > 2.0 * space * braking_ahead:  # the speeds meet before it stops
        to_meet = to_match_speed(c, memory, closing, space, braking_ahead)
        if not stopping:
            to_meet = built_up(c, memory, closing, space, to_meet)
        braking = max(braking, to_meet)
    # 2. Drop back into the region, gently.
    dropping_back = RETURN_BRAKING * min(1.0 + closing / RETURN_SPEED, 1.0)
    braking = max(braking, min(braking, braking_ahead) + dropping_back)
    # 3. A wary guard first wins the room for the hardest stop ahead.
    if c.wary > 0.0:
        braking = max(braking, for_hardest_stop(c, memory))
    return -braking


@compiled
def to_stop_behind(memory: Array, braking_ahead: float) -> float:
    """Return b = p^2 / (2 r + q^2 / b_ahead), with which both cars stop with no room left."""
    return memory[SPEED] ** 2 / max(2.0 * memory[ROOM] + memory[SMOOTH] ** 2 / braking_ahead, TINY)


@compiled
def to_match_speed(
    c: Constants, memory: Array, closing: float, space: float, braking_ahead: float
) -> float:
    """Return b = b_ahead + d^2 / (2 space), or the fallback law's at the region's edge if more."""
    at_edge = (c.brake - braking_ahead) * closing / max(memory[SPEED], closing)
    return braking_ahead + max(closing**2 / (2.0 * space), at_edge)


@compiled
def built_up(c: Constants, memory: Array, closing: float, space: float, braking: float) -> float:
    """Return `braking` at a gentle jerk, as long as full braking would use little of the wall."""
    if closing**2 < c.brake * (2.0 * space + min(c.wall, 2.0 * space)):
        return min(braking, max(SUDDEN_BRAKING, JERK * c.dt - memory[COMMANDS]))
    return braking


@compiled
def for_hardest_stop(c: Constants, memory: Array) -> float:
    """Return the least braking in this step after which full braking avoids any stop ahead.

    With `way` the distance to where the car ahead can stand at the soonest, the next speed solves

        (p + p(next)) dt / 2 + p(next)^2 / (2 brake) = way.
    """
    way = memory[ROOM] + c.wall + trailing(c, memory) - CLEARANCE
    way += memory[AHEAD] ** 2 / (2.0 * c.brake_ahead)
    half_step = c.brake * c.dt / 2.0
    square = half_step**2 + c.brake * (2.0 * way - memory[SPEED] * c.dt)
    if square < half_step**2:  # even a stop in this step is too late, so cut the lag's tail short
        return c.brake
    return (memory[SPEED] + half_step - math.sqrt(square)) / c.dt
