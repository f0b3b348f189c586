"""The pilot's first law, which the networks for `i24-car` and files of version 1 have.

It is cruise control about a spacing curve, with a small network and bounds:

    D(v)    = 5 m + headway v + bulge v / (v + bend)       the gap in steady driving
    wanted  = (v_ahead - v + rate (gap - D(v)) + network(x, v)) / (D'(v) + inertia) + easing
    easing  = +-ease (v_ahead - v + look_ahead a_ahead)^2 / (room + slack)
    floor   = max(feedback (v_ahead - v - approach room) + feedforward a_ahead, -easy_brake)
    ceiling = min(brakes in time, creeps up)
    command = lowpass(min(max(wanted, floor), ceiling))    with a jerk of at most 2.4 m/s^3

Every input x is zero in steady driving on the curve, and so are the network and the easing. The
law therefore rests on D(v) whatever its weights are. The floor keeps the gap below the cap,
and the ceiling brakes in time for a slower car.
"""

import math
from typing import NamedTuple

import numpy as np

from baselines.pilot import law
from baselines.pilot.law import JUMP, MAX_JERK, STANDSTILL, TOP_SPEED
from baselines.pilot.weights import spare_time
from mixed_traffic_env import Car, Config
from mixed_traffic_env.road.link import SILENCE
from mixed_traffic_env.support.laws import CompiledLaw
from mixed_traffic_env.support.numerics import Array, inlined

RADAR_INPUTS, INPUTS, UNITS = 5, 9, 5
# Each input is scaled to a size of about 1: the gap's error as a share of the cap, the acceleration
# ahead, and the speed ahead less its medium mean, and less its slow mean or a heard one.
GAP_SCALE, ACCELERATION_SCALE, MEDIUM_SCALE, SLOW_SCALE = 6.0, 3.0, 0.5, 0.25
MIDDLE_SPEED, FULL_SPEED = 15.0, 35.0  # m/s; beyond the second, the network's gains stay
SHORT_GAP = 3.0  # m; with 1 s of time gap, that is where the easing's room ends
MOST_GIVE = 2.0  # m/s from the mean speed ahead, up to which the floor gives way
CREEP_GAP_GAIN, CREEP_SPEED_GAIN, CREEP_BRAKING = 0.1, 0.6, 0.5  # 1/s^2, 1/s, m/s^2

# The memory. MEANS holds three running means of the speed ahead, and HEARD_MEANS a quick and
# a slow one of each of the two senders' speeds. HEARD, FRESHNESS and TRUST hold each sender's last
# speed, the seconds until it is forgotten, and its weight from 0 to 1. X holds the inputs.
STARTED, COMMAND, NEXT_GAP, MEANS = range(4)
HEARD_MEANS, HEARD, FRESHNESS, TRUST, X = 6, 10, 12, 14, 16
MEMORY_SIZE = X + INPUTS

# These stay within their bounds whatever is learned. A weight of 0 is their geometric middle.
BOUNDS = {
    "top_gap": (0.75, 1.0),  # D(35 m/s), as a share of the way from D(0) to the cap's margin
    "straight": (0.1, 1.0),  # the share of D's rise that is linear in the speed
    "bend": (8.0, 80.0),
    "inertia": (4.0, 18.0),
    "rate": (0.004, 0.05),
    "look_ahead": (0.3, 3.0),
    "ease_up": (0.02, 0.5),
    "ease_down": (0.8, 3.5),
    "slack_up": (2.0, 20.0),
    "slack_down": (0.5, 6.0),
    "easy_brake": (1.0, 2.3),
    "margin": (2.0, 12.0),
    "give": (0.2, 3.0),
    "approach": (0.08, 0.5),
    "floor_feedback": (0.4, 1.5),
    "floor_feedforward": (0.1, 1.0),
    "onset": (0.6, 1.3),
    "foresight": (0.5, 1.0),
    "smoothing_time": (0.04, 0.4),
}
# Of the running means in s: three of the speed ahead, then the quick and the slow ones of messages.
TIME_BOUNDS = ((0.35, 1.2), (3, 20), (60, 600), (1, 15), (2, 30), (8, 80), (10, 120))
_LOW, _HIGH = np.log([*BOUNDS.values(), *TIME_BOUNDS]).T
_ENDS = np.cumsum([len(_LOW), 3 * INPUTS, UNITS * INPUTS, 3 * UNITS])
_LINEAR_SCALES = np.array([0.15, *[0.7] * (INPUTS - 1)])[:, None]  # the gap's is the touchiest
WEIGHT_COUNT = int(_ENDS[-1])


class FirstConstants(NamedTuple):
    """One trained pilot, on one car and for one cap."""

    connected: int  # whether it listens to messages
    dt: float  # s
    max_gap: float  # m, the cap
    max_accel: float  # m/s^2
    max_brake: float  # m/s^2
    headway: float  # s
    bulge: float  # m
    bend: float  # m/s
    inertia: float  # s
    rate: float  # 1/s
    look_ahead: float  # s, over which the easing extrapolates the speed ahead
    ease_up: float  # the easing's weight while the gap opens
    ease_down: float  # and while it closes
    slack_up: float  # m that the easing adds to the room below the cap
    slack_down: float  # and to the room above a short gap
    easy_brake: float  # m/s^2, the hardest braking that comes from anywhere but the ceiling
    margin: float  # m below the cap at which the floor holds the gap
    give: float  # m that the floor gives way, for each m/s above the mean speed ahead
    approach: float  # 1/s
    floor_feedback: float  # 1/s
    floor_feedforward: float
    onset: float  # m/s^2 of needed braking, at which the ceiling reaches zero
    foresight: float  # the share of the braking ahead that is taken to last
    smoothing: float  # the share of the way to the wanted acceleration that one step goes
    shares: Array  # the same for each of the seven running means
    linear: Array  # for each input, its weight as a quadratic in the speed
    hidden: Array  # for each unit, the weight of each input
    units: Array  # for each unit, its bias, the change of that with speed, and its output's weight


@inlined
def pilot_step(
    c: FirstConstants, memory: Array, gap: float, speed: float, speed_ahead: float, messages: Array
) -> float:
    """Return the acceleration that the pilot proposes, in m/s^2."""
    speed = max(speed, 0.0)
    speed_ahead = max(speed_ahead, 0.0)
    acceleration_ahead = watch_car_ahead(c, memory, gap, speed, speed_ahead)
    if c.connected:
        listen(c, memory, speed_ahead, messages)

    beyond = max(gap - c.max_gap, 0.0)
    opening = speed_ahead - speed + law.catching_up(beyond)
    near_gap = gap - beyond

    slope = c.headway + c.bulge * c.bend / (speed + c.bend) ** 2
    error = near_gap - law.spacing_curve(speed, c.headway, c.bulge, c.bend)
    memory[X] = GAP_SCALE * error / c.max_gap
    memory[X + 1] = opening
    memory[X + 2] = ACCELERATION_SCALE * acceleration_ahead
    memory[X + 3] = MEDIUM_SCALE * (speed_ahead - memory[MEANS + 1])
    memory[X + 4] = SLOW_SCALE * (speed_ahead - memory[MEANS + 2])
    wanted = (opening + c.rate * error + network(c, memory, speed)) / (slope + c.inertia)

    # Easing: the steady acceleration that would match speeds before the gap runs out of room.
    coming = opening + c.look_ahead * acceleration_ahead
    if coming > 0.0:
        wanted += c.ease_up * coming**2 / (c.max_gap - near_gap + c.slack_up)
    else:
        wanted -= c.ease_down * coming**2 / (max(near_gap - SHORT_GAP - speed, 0.0) + c.slack_down)
    wanted = max(wanted, -c.easy_brake)

    # The floor: the gap may open no faster than `approach` times the room below the cap. It gives
    # way as the car speeds up, or a row of cars at their caps would amplify waves.
    haste = min(max(speed - memory[MEANS + 1], -MOST_GIVE), MOST_GIVE)
    room = c.max_gap - c.margin - near_gap + c.give * haste
    floor = c.floor_feedback * (opening - c.approach * room)
    wanted = max(wanted, floor + c.floor_feedforward * acceleration_ahead)

    lasting = c.foresight * acceleration_ahead
    wanted = min(wanted, law.brakes_in_time(gap, speed, speed_ahead, lasting, c.max_accel, c.onset))
    # Close behind a car that stands, it only creeps up to the gap D(0).
    creeping = CREEP_GAP_GAIN * (gap - STANDSTILL) + CREEP_SPEED_GAIN * (speed_ahead - speed)
    wanted = min(wanted, max(creeping + speed_ahead, -CREEP_BRAKING))

    change = c.smoothing * (max(wanted, -c.max_brake) - memory[COMMAND])
    memory[COMMAND] += min(max(change, -MAX_JERK * c.dt), MAX_JERK * c.dt)
    return memory[COMMAND]


@inlined
def watch_car_ahead(
    c: FirstConstants, memory: Array, gap: float, speed: float, speed_ahead: float
) -> float:
    """Update the running means of the speed ahead, and return the acceleration ahead."""
    if memory[STARTED] == 0.0:
        memory[STARTED] = 1.0
        for i in range(3):
            memory[MEANS + i] = speed_ahead
    if abs(gap - memory[NEXT_GAP]) > JUMP:  # a new car's speed is no acceleration
        memory[MEANS] = speed_ahead
    memory[NEXT_GAP] = gap + (speed_ahead - speed) * c.dt
    acceleration = (speed_ahead - memory[MEANS]) * c.shares[0] / c.dt
    for i in range(3):
        memory[MEANS + i] += c.shares[i] * (speed_ahead - memory[MEANS + i])
    return acceleration


@inlined
def listen(c: FirstConstants, memory: Array, speed_ahead: float, messages: Array) -> None:
    """Set the inputs that come from messages: each mean, less the speed ahead."""
    for k in range(2):
        if -1.0 <= messages[k] <= TOP_SPEED:  # noise takes a standing car's speed below zero
            memory[HEARD + k] = messages[k]
            memory[FRESHNESS + k] = SILENCE
        if memory[TRUST + k] == 0.0:
            memory[HEARD_MEANS + k] = speed_ahead
            memory[HEARD_MEANS + 2 + k] = speed_ahead
        memory[FRESHNESS + k] = max(memory[FRESHNESS + k] - c.dt, 0.0)
        memory[TRUST + k] = law.next_trust(memory[TRUST + k], memory[FRESHNESS + k], c.dt)
        quick = memory[HEARD_MEANS + k]
        slow = memory[HEARD_MEANS + 2 + k]
        memory[HEARD_MEANS + k] = quick + c.shares[3 + k] * (memory[HEARD + k] - quick)
        memory[HEARD_MEANS + 2 + k] = slow + c.shares[5 + k] * (memory[HEARD + k] - slow)
        memory[X + RADAR_INPUTS + k] = SLOW_SCALE * memory[TRUST + k] * (quick - speed_ahead)
        memory[X + RADAR_INPUTS + 2 + k] = SLOW_SCALE * memory[TRUST + k] * (slow - speed_ahead)


@inlined
def network(c: FirstConstants, memory: Array, speed: float) -> float:
    """Return linear(v) . x + the sum over the units of w (f(b + W x) - f(b) - f'(b) W x).

    Here f(z) = z / sqrt(1 + z^2), and the bias b depends on the speed. With its tangent taken
    away, a unit acts only on large waves, and leaves the response to small ones as it is.
    """
    pace = min(speed, FULL_SPEED) / MIDDLE_SPEED - 1.0
    total = 0.0
    for i in range(INPUTS):
        total += (c.linear[i, 0] + (c.linear[i, 1] + c.linear[i, 2] * pace) * pace) * memory[X + i]
    for j in range(UNITS):
        bias, push = c.units[j, 0] + c.units[j, 1] * pace, 0.0
        for i in range(INPUTS):
            push += c.hidden[j, i] * memory[X + i]
        scale = 1.0 / math.sqrt(1.0 + bias**2)
        tangent = scale * (bias + scale**2 * push)
        total += c.units[j, 2] * ((bias + push) / math.sqrt(1.0 + (bias + push) ** 2) - tangent)
    return total


def first_law(weights: Array, car: Car | Config, max_gap: float, connected: bool) -> CompiledLaw:
    """Return the law of `weights` on a car, or on that of a road."""
    car = Car.of(car)
    bounded, linear, hidden, units = np.split(np.asarray(weights, float), _ENDS[:-1])
    values = np.exp(_LOW + (_HIGH - _LOW) * (1 + np.tanh(bounded)) / 2)
    named = dict(zip(BOUNDS, values.tolist(), strict=False))
    rise = named.pop("top_gap") * (max_gap - named["margin"] - STANDSTILL)
    straight = named.pop("straight")
    smoothing_time = named.pop("smoothing_time") + spare_time(car)
    constants = FirstConstants(
        connected=int(connected),
        dt=car.dt,
        max_gap=float(max_gap),
        max_accel=car.max_accel,
        max_brake=car.max_brake,
        headway=straight * rise / FULL_SPEED,
        bulge=(1 - straight) * rise * (FULL_SPEED + named["bend"]) / FULL_SPEED,
        # With these shares a mean lags by its time constant, whatever the step is.
        smoothing=car.dt / (car.dt + smoothing_time),
        shares=car.dt / (car.dt + values[len(BOUNDS) :]),
        linear=linear.reshape(INPUTS, 3) * _LINEAR_SCALES,
        hidden=hidden.reshape(UNITS, -1) / 2,
        units=units.reshape(UNITS, 3) * [1.0, 1.0, 1.5],
        **named,
    )
    return CompiledLaw(pilot_step, constants, MEMORY_SIZE)
