"""From late and noisy readings to two model cars, between which the gap is at most the true one.

The *virtual car* is the CAV at x + lag v. Its speed, v + lag a, obeys a command at once. The guard
keeps an upper bound p on that speed, which holds for every shorter lag and delay too.

The *smooth car* stands for the car ahead. A lower bound U on that car's speed is smoothed to

    q(next) = q + f dt,    f = (U - q) / smoothing,

so its acceleration f is known before the command is chosen, and noise is damped. It drives
(smoothing - dt / 2) q + U dt / 2 behind the place where the radar saw the true car.

The *room* r is a lower bound on the gap between these two, less the `wall`. A new reading can only
lower p and raise r, so noise never makes the guard's task harder than it has planned for.
"""

import math
from typing import NamedTuple

from mixed_traffic_env.support.laws import GUARD_PLACES, TRACKED
from mixed_traffic_env.support.numerics import Array, compiled

# Places in the memory, after those of `support.laws`.
FOLLOWING = GUARD_PLACES  # 1 if there is a car ahead
SPEED = 6  # p
AHEAD = 7  # U
SMOOTH = 8  # q
ROOM = 9  # r
AGE = 10  # steps since the bounds started again
LAST_GAP = 11  # the last reading of the gap
OPENING = 12  # the last reading of the speed ahead, less that of the CAV's speed
RECKONED = 13  # the gap as the speeds have it
DOUBT = 14  # s for which nothing is claimed, as the readings have contradicted the premises
RUNNING = 15  # 1 if the balance goes on from the last step
OVERRIDDEN = 16  # 1 if the last command was not paid for, at the caller's wish
BALANCE = 17  # what the guard has earned, less what it has paid
BUDGET = 18  # what the balance holds beyond the storage
CATCH_UP = 19  # m/s that the CAV may gain for free, as it started so much slower
RISING = 20  # m/s of speeding up that the lag still holds back
FALLING = 21  # m/s of braking that the lag still holds back
NEW_CAR = 22  # 1 if the bounds started again in this step
COMMANDS = 23  # from here on, the commands that the radar has not yet seen, the newest first

DOUBT_TIME = 2.0  # s


class Constants(NamedTuple):
    """The numbers of a guard, in SI units."""

    dt: float  # the step
    accel: float  # the CAV's highest acceleration
    brake: float  # the CAV's hardest braking
    brake_ahead: float  # the hardest braking of the car ahead, which is at least that
    reserve: float  # 1 / (2 brake) - 1 / (2 brake_ahead)
    wary: float  # 1 if a car may brake that hard outside the region too
    accel_ahead: float  # the highest acceleration of the car ahead
    lag: float  # the actuator's time constant
    decay: float  # exp(-dt / lag)
    delay_steps: int  # the age of a reading
    euler_lag: float  # dt / 2 if a step moves a car at its starting speed, or else 0
    gap_error: float  # the largest error of a reading of the gap
    speed_error: float  # the largest error of a reading of a speed
    drift: float  # by how much the cars may stray from the model's paths
    wall: float  # the gap between the model cars at which the room is 0
    smoothing: float  # the time constant of the smooth car
    gamma_squared: float  # the rate at which the smooth car's acceleration earns
    largest_budget: float  # in m^2/s^3
    shares: Array  # k of each plan
    weights: Array  # lambda of each plan


@compiled
def take_readings(
    c: Constants, memory: Array, gap: float, speed: float, speed_ahead: float
) -> bool:
    """Tighten the bounds, or start them again. Return False if a reading is missing."""
    memory[DOUBT] = max(memory[DOUBT] - c.dt, 0.0)
    free_road = gap == math.inf
    car_ahead = math.isfinite(gap) and math.isfinite(speed_ahead)
    if not (math.isfinite(speed) and (free_road or car_ahead)):
        memory[TRACKED] = 0.0
        memory[AHEAD] = max(memory[AHEAD] - c.brake_ahead * c.dt, 0.0)
        return False
    fastest = bound_speed(c, memory, speed)
    if free_road:
        memory[FOLLOWING] = 0.0
        return True
    if min(speed, speed_ahead) < -c.speed_error:  # no car reverses
        memory[DOUBT] = DOUBT_TIME

    same_car = is_same_car(c, memory, gap, speed, speed_ahead)
    if same_car:
        same_car = cross_check(c, memory, gap, speed_ahead - speed)
    slowest_ahead = max(speed_ahead - c.speed_error, 0.0)
    if same_car:
        memory[AHEAD] = max(memory[AHEAD] - c.brake_ahead * c.dt, slowest_ahead)
        memory[NEW_CAR], memory[AGE] = 0.0, memory[AGE] + 1.0
    else:
        memory[AHEAD], memory[SMOOTH], memory[ROOM] = slowest_ahead, slowest_ahead, -math.inf
        memory[FOLLOWING], memory[NEW_CAR], memory[RUNNING] = 1.0, 1.0, 0.0
        memory[RECKONED], memory[AGE] = gap, 0.0
    memory[LAST_GAP], memory[OPENING] = gap, speed_ahead - speed

    # The virtual car has moved on since the reading. The first readings of an episode may be
    # younger than the delay, and then the car ahead is taken to have been further back.
    unseen = (c.lag + c.euler_lag) * fastest
    unseen += c.delay_steps * c.dt * max(fastest, speed_ahead + c.speed_error)
    believed = min(gap, memory[RECKONED]) if memory[DOUBT] > 0.0 else gap
    room = believed - c.gap_error - unseen - trailing(c, memory) - c.wall
    memory[ROOM] = max(memory[ROOM], room)
    return True


@compiled
def bound_speed(c: Constants, memory: Array, speed: float) -> float:
    """Tighten p, or start it again if the car is faster. Return the bound of this reading alone."""
    # Commands that the reading does not show yet can have moved p by this much, up and down.
    rising, falling = memory[RISING], memory[FALLING]
    for i in range(c.delay_steps):
        rising += max(memory[COMMANDS + i], 0.0) * c.dt
        falling += max(-memory[COMMANDS + i], 0.0) * c.dt
    fastest = max(speed + c.speed_error, 0.0) + rising
    obeyed = speed - c.speed_error - falling <= memory[SPEED]
    if memory[TRACKED] > 0.0 and obeyed:
        memory[SPEED] = min(memory[SPEED], fastest)
        return fastest
    if memory[TRACKED] > 0.0:
        memory[DOUBT] = DOUBT_TIME
    memory[SPEED], memory[TRACKED], memory[FOLLOWING] = fastest, 1.0, 0.0
    return fastest


@compiled
def is_same_car(c: Constants, memory: Array, gap: float, speed: float, speed_ahead: float) -> bool:
    """Return whether the car that was ahead in the last step can explain these readings."""
    errors = 2.0 * c.speed_error
    difference = abs(speed_ahead - speed) + errors + (c.accel_ahead + c.brake) * c.dt
    gap_fits = abs(gap - memory[LAST_GAP]) <= 2.0 * c.gap_error + difference * c.dt
    # The last true speed was between U and U + errors.
    change = speed_ahead - c.speed_error - memory[AHEAD]
    speed_fits = -errors - c.brake_ahead * c.dt <= change <= errors + c.accel_ahead * c.dt
    least_gap = memory[ROOM] + c.wall + (c.smoothing - c.dt / 2.0) * memory[SMOOTH] - c.drift
    room_fits = least_gap <= gap + c.gap_error
    return memory[FOLLOWING] > 0.0 and gap_fits and speed_fits and room_fits


@compiled
def cross_check(c: Constants, memory: Array, gap: float, opening: float) -> bool:
    """Doubt a gap that the speeds do not explain. Return False if it is the shorter of the two.

    The reckoned gap moves towards each reading as far as the speeds' errors allow. Within the
    premises, it therefore errs by no more than a reading does.
    """
    if memory[AGE] < c.delay_steps:  # until the delay has passed, the first reading is repeated
        memory[RECKONED] = gap
        return True
    frozen = memory[DOUBT] > 0.0 and gap == memory[LAST_GAP]
    slack = 0.0 if frozen else 2.0 * c.speed_error
    least = memory[RECKONED] + (min(opening, memory[OPENING]) - slack) * c.dt
    most = memory[RECKONED] + (max(opening, memory[OPENING]) + slack) * c.dt
    memory[RECKONED] = min(max(gap, least), most)
    miss, tolerance = gap - memory[RECKONED], 2.0 * c.gap_error + c.drift
    if abs(miss) > tolerance:
        memory[DOUBT] = DOUBT_TIME
    return miss >= -tolerance


@compiled
def trailing(c: Constants, memory: Array) -> float:
    """Return how far the smooth car drives behind the place where the radar saw the true one."""
    return (c.smoothing - c.dt / 2.0) * memory[SMOOTH] + c.dt / 2.0 * memory[AHEAD]


@compiled
def smooth_acceleration(c: Constants, memory: Array) -> float:
    """Return f. It is a mean of the changes of U, so it is never below -brake_ahead."""
    return (memory[AHEAD] - memory[SMOOTH]) / c.smoothing


@compiled
def move_on(c: Constants, memory: Array, command: float) -> float:
    """Take both model cars through a step in which the CAV gets `command`, and return that."""
    f = smooth_acceleration(c, memory)
    memory[ROOM] -= (memory[SPEED] - memory[SMOOTH] + (command - f) * c.dt / 2.0) * c.dt
    memory[SPEED] = max(memory[SPEED] + command * c.dt, 0.0)
    memory[SMOOTH] += f * c.dt

    for i in range(c.delay_steps):
        memory[COMMANDS + c.delay_steps - i] = memory[COMMANDS + c.delay_steps - i - 1]
    memory[COMMANDS] = command
    held_back = c.lag * (1.0 - c.decay) * memory[COMMANDS + c.delay_steps]
    memory[RISING] = c.decay * memory[RISING] + max(held_back, 0.0)
    memory[FALLING] = c.decay * memory[FALLING] + max(-held_back, 0.0)
    return command
