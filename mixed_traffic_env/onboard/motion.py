"""The car's own motion: its speed, the slope that it is on, and holding it at rest.

On a level road the speed is the sum of the commands, apart from those that the lag and the delay
still hold back. Only a speed outside those bounds is put down to a slope, so on a level road
nothing here changes a command.
"""

from mixed_traffic_env.onboard.cruise import (
    ACTING,
    CRUISE_PLACES,
    SPEED,
    TOP_SPEED,
    Cruising,
    is_blind,
)
from mixed_traffic_env.support.numerics import Array, compiled

# Places in the memory, after those of `cruise`.
STARTED = CRUISE_PLACES
SLOWEST, FASTEST = 16, 17  # bounds on the sum of the commands, in m/s
PENDING = 18  # m/s of that sum, either way, that the readings may not show yet
SLOPE = 19  # m/s^2 that the road takes from each command; below 0 downhill
ROLLS = 20  # 1 if the car has moved at this stop without being told to
MOTION_PLACES = 21

STEEPEST = 1.0  # m/s^2, a slope of about 10%
LEVEL = 0.05  # m/s^2; a smaller slope counts as none
SLOPE_RATE = 0.5  # 1/s at which the estimate follows the slope
TOLERANCE = 0.5  # m/s by which a car may stray from its commands on a level road
REVERSING = 1.0  # m/s; a reading of faster reversing is a fault
AT_REST, UNDER_WAY = 0.1, 3.0  # m/s
HOLDING_BRAKE = 1.5  # m/s^2
DRIVING_OFF = 0.15  # m/s^2; a smaller command does not release that brake


@compiled
def read_speed(c: Cruising, memory: Array, speed: float) -> bool:
    """Put the speed in the memory, or predict it. Return whether it was read."""
    has_speed = -REVERSING - c.speed_error < speed < TOP_SPEED
    memory[SPEED] = speed if has_speed else max(memory[SPEED] + memory[ACTING] * c.dt, 0.0)
    return has_speed


@compiled
def learn_slope(c: Cruising, memory: Array) -> bool:
    """Compare a speed that was read with the commands. Return whether a slope explains the rest."""
    speed, unsure = memory[SPEED], c.speed_error + memory[PENDING]
    if memory[STARTED] == 0.0:
        memory[STARTED], memory[SLOWEST], memory[FASTEST] = 1.0, speed, speed
    creeps = memory[FASTEST] < AT_REST and speed > AT_REST + unsure
    if creeps or speed < -AT_REST - c.speed_error:
        memory[ROLLS] = 1.0
    elif speed > UNDER_WAY:
        memory[ROLLS] = 0.0

    band = TOLERANCE + c.speed_error + unsure
    surplus = max(speed - memory[FASTEST] - band, 0.0) - max(memory[SLOWEST] - speed - band, 0.0)
    memory[SLOWEST] += surplus
    memory[FASTEST] += surplus
    most = (c.steepest + abs(memory[SLOPE])) * c.dt + 2.0 * c.speed_error
    if surplus == 0.0 or abs(surplus) > most:  # or the reading is wrong, or the car does not obey
        return False
    memory[SLOPE] = min(max(memory[SLOPE] - SLOPE_RATE * surplus, -c.steepest), c.steepest)
    return c.steepest > 0.0


@compiled
def is_level(memory: Array) -> bool:
    """Return whether the car obeys its commands, as far as can be told."""
    return abs(memory[SLOPE]) < LEVEL


@compiled
def is_held(c: Cruising, memory: Array, command: float) -> bool:
    """Return whether the car should stand, and would roll or cannot tell."""
    would_roll = c.steepest > 0.0 and (memory[ROLLS] > 0.0 or not is_level(memory))
    stands = min(memory[FASTEST], memory[SPEED]) < AT_REST and command < DRIVING_OFF
    return stands and (would_roll or is_blind(c, memory))


@compiled
def actuate(c: Cruising, memory: Array, command: float) -> float:
    """Return what gives the car the acceleration `command` on this road, and book it."""
    slope = 0.0 if is_level(memory) else memory[SLOPE]
    # Braking is not eased for a climb, as that estimate may be wrong.
    output = command + min(slope, max(slope + min(command, 0.0) / 2.0, 0.0))
    output = min(max(output, -c.max_brake), c.max_accel)
    acting = output - memory[SLOPE]
    memory[ACTING] += (acting - memory[ACTING]) * c.dt / max(c.latency, c.dt)
    # Any shorter lag and delay hold back less than twice what a lag of their sum does.
    memory[PENDING] += (2.0 * abs(acting) - memory[PENDING] / (c.latency + c.dt)) * c.dt
    # A car that stands does not reverse, but its brakes must let go before it can drive off.
    memory[SLOWEST] = max(memory[SLOWEST] + acting * c.dt, -memory[PENDING])
    memory[FASTEST] = max(memory[FASTEST] + acting * c.dt, 0.0)
    return output
