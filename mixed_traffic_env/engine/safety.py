"""The safety filter. docs/safety.md gives the argument and its assumptions."""

import math
from typing import Any

from numba.extending import register_jitable


@register_jitable(forceinline=True, error_model="numpy")
def highest_safe_command(s: Any, gap: float, speed: float, ahead: float, actuator: float) -> float:
    """Return the largest command for this step after which full braking still keeps the gap.

    The car ahead is taken to brake at the limit from now on. `s` holds the kernel's settings, and
    `actuator` is the CAV's present acceleration, which matters only with a lag.
    """
    b, dt = s.max_brake, s.dt
    # With a lag, this speed obeys the command at once and is never below the true one.
    speed += (actuator + b) * s.lag
    # A stop between two steps takes up to b dt^2 / 8 more road than a continuous one, and
    # Simpson's rule can credit the head's stop with b dt^2 / 24 less.
    room = gap - s.safety_gap - b * dt * dt / 6
    ahead_next = max(ahead - b * dt, 0.0)
    ahead_stop = ahead * ahead / (2 * b)
    if s.euler:  # a step moves at its starting speed, so this command shows a step later
        room -= speed * dt
        keeps_gap = room / dt + ahead + ahead_next
        ahead_stop += ahead * dt / 2
    else:
        room -= speed * dt / 2
        keeps_gap = 2 * (room + ahead_stop - ahead_next * ahead_next / (2 * b)) / dt
    # The next speed v solves v dt / 2 + v^2 / 2b = room + ahead_stop.
    can_stop = math.sqrt(max(b * b * dt * dt / 4 + 2 * b * (room + ahead_stop), 0.0)) - b * dt / 2
    highest = min(keeps_gap, can_stop)
    return max((highest - speed) / dt, -b) if highest > 0 else -b
