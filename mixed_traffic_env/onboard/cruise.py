"""What `Onboard` adds to a controller, in the form of `support.laws`. Units are m and s.

`cruise` applies the rules in their order. Each reads the memory, where `motion` has put the car's
own speed and `tracking` the car ahead.
"""

import math
from typing import NamedTuple

from mixed_traffic_env.support.braking import needed_braking
from mixed_traffic_env.support.laws import GAP_COVERED
from mixed_traffic_env.support.numerics import Array, compiled

# Places in the memory, after `laws.COVERED` and `laws.GAP_COVERED`.
GAP, SPEED, SPEED_AHEAD = 2, 3, 4  # as read, or as predicted
BRAKING_AHEAD = 5
FOLLOWING = 6  # the number of the target that is followed, or 0 on a free road
AT_RISK = 7  # m to where a car that a fault hides can stand at the soonest, or else FAR
DROP_OUT = 8  # s since the last complete readings
TROUBLE = 9  # s for which a fault of the radar still counts
RELEASE = 10  # s for which the brake may be released quickly
COMMAND = 11  # the last command, for a level road
ACTING = 12  # the acceleration that the readings show by now
RAMP = 13  # the lowest command that the allowed jerk has reached
CLOSING_UP = 14  # 1 while the car closes up to a queue
CRUISE_PLACES = 15

RANGE = 300.0  # m; a car further ahead is not followed
FAR = 1e6  # m
TOP_SPEED = 150.0  # m/s; a reading beyond it is a fault
BRIDGE = 1.0  # s for which a missing reading is bridged
GENTLE_BRAKING = 1.5  # m/s^2, towards a lower set speed, or with no readings
FREE_JERK = 1.0  # m/s^3 with which the car speeds up on a free road
JERK = 2.0  # m/s^3, unless a stop needs more
RELEASE_TIME = 0.35  # s in which full braking ends, once it has proved needless
ISO_SHARE = 0.97  # of ISO 15622's limits that the car uses
STANDSTILL, HEADWAY = 6.0, 1.0  # m and s; early slowing aims at this gap
LEAST_GAP = 2.0  # m; comfort is given up to keep it
REACTION = 0.1  # s that it takes to notice a stop ahead
EARLY, URGENT = 1.2, 2.2  # m/s^2 of needed braking, behind a steady and a braking car
LIFT = 3.0  # by how much the ceiling lifts, for each m/s^2 that the need is below these
BLIND_MARGIN = 3.0  # m that a blind car leaves to the soonest stop ahead
LAST_MOMENT = 0.95  # of full braking; a greater need ends the bridging
QUEUE_SPEED, QUEUE_GAP = 1.0, 10.0  # m/s and m; slower cars that are further apart close up
QUEUE_ACCEL, QUEUE_BRAKING = 1.0, 0.5  # m/s^2 with which they do, and then stop


class Cruising(NamedTuple):
    """The car, as the cruise control knows it."""

    dt: float  # s, the step
    delay_steps: float  # the age of a reading
    latency: float  # s, the radar's delay plus the actuator's lag
    max_accel: float  # m/s^2
    max_brake: float  # m/s^2
    brake_ahead: float  # m/s^2, the hardest braking of the car ahead
    gap_error: float  # m, the largest error of a reading of the gap
    speed_error: float  # m/s, that of a speed
    steepest: float  # m/s^2, the most that a slope can add or take
    horizon: float  # m; a car beyond it need not be followed
    guarded: float  # 1 if a guard has the last word
    wary: float  # 1 if it makes room at once for the hardest stop of a close newcomer


@compiled
def cruise(c: Cruising, memory: Array, proposed: float, duty: float) -> float:
    """Return the controller's command, held to the `duty`, to early slowing and to comfort."""
    last = memory[COMMAND]
    command = min(min(last, 0.0) if math.isnan(proposed) else proposed, duty)
    if memory[FOLLOWING] == 0.0:
        command = min(command, max(last, 0.0) + FREE_JERK * c.dt)
        return comfortable(c, memory, command, JERK, False)

    # The estimate of the braking ahead is late, so any clear sign counts as the hardest stop.
    stopping = memory[BRAKING_AHEAD] > 0.6 + 2.0 * c.speed_error
    hardest = max(c.brake_ahead, memory[BRAKING_AHEAD])
    if stopping and memory[GAP_COVERED] == 0.0 and is_too_close(c, memory, hardest):
        return -c.max_brake

    # Early slowing: for the car ahead at its present speed, and as it brakes on.
    margin = STANDSTILL + HEADWAY * max(memory[SPEED_AHEAD], 0.0)
    steady = braking_to_keep(c, memory, margin, 0.0, 0.0)
    need = braking_to_keep(c, memory, STANDSTILL, 0.0, max(memory[BRAKING_AHEAD], 0.0))
    command = min(command, ceiling(steady, EARLY), ceiling(need, URGENT))

    emergency = False
    if c.guarded == 0.0:  # or else the guard decides when comfort must give way
        expected = hardest if stopping else 0.0
        emergency = is_too_close(c, memory, hardest) or is_urgent(c, memory, expected)
    jerk = ISO_SHARE * iso_jerk(memory[SPEED]) if need > EARLY else JERK
    return comfortable(c, memory, command, jerk, emergency)


@compiled
def duty_of(c: Cruising, memory: Array, set_speed: float) -> float:
    """Return the highest command that the set speed and the state of the radar allow."""
    rate = 0.4 / max(c.latency + c.dt, 1.0)  # 1/s; slow enough not to overshoot
    too_slow = 0.0 if math.isnan(set_speed) else set_speed - memory[SPEED]
    highest = max(rate * too_slow, -GENTLE_BRAKING)
    if is_blind(c, memory):
        return -GENTLE_BRAKING
    if memory[DROP_OUT] > 0.0:
        return min(highest, max(memory[COMMAND], 0.0))
    return highest


@compiled
def is_blind(c: Cruising, memory: Array) -> bool:
    """Return whether readings have been missing for too long to bridge."""
    return memory[DROP_OUT] > BRIDGE + c.dt


@compiled
def braking_while_unseen(c: Cruising, memory: Array) -> float:
    """Return the braking that keeps a guard's gap, whatever the unseen car ahead does.

    It is put off while the drop-out can still be bridged.
    """
    if c.guarded == 0.0 or memory[AT_RISK] >= FAR:
        return 0.0
    speed = max(memory[SPEED] + c.latency * memory[ACTING], 0.0)
    way = memory[AT_RISK] - (c.latency + c.dt) * max(memory[SPEED], speed) - BLIND_MARGIN
    need = min(needed_braking(way, speed, 0.0, 0.0), c.max_brake)
    return need if is_blind(c, memory) or need > LAST_MOMENT * c.max_brake else 0.0


@compiled
def ceiling(need: float, onset: float) -> float:
    """Return -need once that passes the onset. Below it, leave ordinary waves to the controller."""
    return LIFT * max(onset - need, 0.0) - need


@compiled
def comfortable(c: Cruising, memory: Array, command: float, jerk: float, emergency: bool) -> float:
    """Return the command within the limits on braking and jerk, which an emergency lifts."""
    last = memory[COMMAND]
    # The ramp follows the commands down at the allowed jerk. So if the guard has just made a step,
    # no more braking is added to it until the ramp has caught up.
    memory[RAMP] = max(last, memory[RAMP] - jerk * c.dt)
    if not emergency:
        lowest = min(memory[RAMP] - jerk * c.dt, last)
        command = max(command, lowest, -ISO_SHARE * iso_braking(memory[SPEED]))
    highest = last + JERK * c.dt
    if memory[RELEASE] > 0.0:
        highest = max(highest, min(last + c.max_brake * c.dt / RELEASE_TIME, 0.0))
    return min(max(min(command, highest), -c.max_brake), c.max_accel)


@compiled
def leave_to_close_up(c: Cruising, memory: Array, command: float) -> float:
    """Return the speeding up that a guard must allow behind a standing car.

    It begins at rest, and ends for good with the first command that does not speed up.
    """
    starts = memory[SPEED] < QUEUE_SPEED and memory[GAP] > QUEUE_GAP
    queue = memory[FOLLOWING] > 0.0 and memory[SPEED_AHEAD] < QUEUE_SPEED
    closing_up = False
    if queue and command > 0.0 and (starts or memory[CLOSING_UP] > 0.0):
        closing_up = braking_to_keep(c, memory, STANDSTILL, 0.0, 0.0) < QUEUE_BRAKING
    memory[CLOSING_UP] = 1.0 if closing_up else 0.0
    return QUEUE_ACCEL if closing_up else 0.0


@compiled
def braking_to_keep(
    c: Cruising, memory: Array, margin: float, wait: float, braking_ahead: float
) -> float:
    """Return the braking that keeps `margin`, if the last command holds for another `wait`."""
    time = c.latency + wait
    speed = max(memory[SPEED] + memory[COMMAND] * time, 0.0)
    speed_ahead = max(memory[SPEED_AHEAD] - braking_ahead * time, 0.0)
    gap = memory[GAP] + (memory[SPEED_AHEAD] + speed_ahead - memory[SPEED] - speed) * time / 2.0
    room = max(gap - margin, 0.3 * (gap - LEAST_GAP))  # a margin that is lost is not won back here
    return needed_braking(room, speed, speed_ahead, braking_ahead)


@compiled
def is_too_close(c: Cruising, memory: Array, braking_ahead: float) -> bool:
    """Return whether even full braking may no longer keep the least gap."""
    return braking_to_keep(c, memory, LEAST_GAP, REACTION, braking_ahead) > c.max_brake


@compiled
def is_urgent(c: Cruising, memory: Array, braking_ahead: float) -> bool:
    """Return whether braking within ISO 15622's limits may no longer keep the least gap."""
    # The limits widen as the car slows, so take them at a mean speed of the stop.
    braking = min(iso_braking(0.7 * memory[SPEED] + 0.3 * memory[SPEED_AHEAD]), c.max_brake)
    # A ramp from the last command to that braking loses as much as a wait of half its length.
    wait = max(memory[COMMAND] + braking, 0.0) / (2.0 * iso_jerk(memory[SPEED]))
    return braking_to_keep(c, memory, LEAST_GAP, wait, braking_ahead) > braking


@compiled
def iso_braking(speed: float) -> float:
    """Return ISO 15622's limit on the mean braking over 2 s, in m/s^2."""
    return 5.0 - 1.5 * min(max((speed - 5.0) / 15.0, 0.0), 1.0)


@compiled
def iso_jerk(speed: float) -> float:
    """Return ISO 15622's limit on the mean rise of braking over 1 s, in m/s^3."""
    return 5.0 - 2.5 * min(max((speed - 5.0) / 15.0, 0.0), 1.0)
