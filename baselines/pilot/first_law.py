"""The pilot's first law, which the networks for `i24-car` and files of version 1 have.

It is cruise control about a spacing curve, with a small network and two bounds:

    D(v) = 5 m + headway v + bulge v / (v + bend)        the gap in steady driving
    a = (speed_ahead - v + rate (gap - D(v)) + network(x, v)) / (D'(v) + inertia) + easing

Every input x is zero in steady driving on the curve, and so are the network and the easing. The
law therefore rests on D(v) whatever its weights are. A floor on `a` keeps the gap below the cap,
and a ceiling brakes in time for a slower car.
"""

import math
from typing import NamedTuple

import numpy as np

from mixed_traffic_env import Config
from mixed_traffic_env.road.link import SILENCE
from mixed_traffic_env.support.braking import needed_braking
from mixed_traffic_env.support.laws import CompiledLaw
from mixed_traffic_env.support.numerics import Array, inlined

RADAR_INPUTS, INPUTS, UNITS = 5, 9, 5
STANDSTILL = 5.0  # m
JUMP = 3.0  # m: a gap that changes by more than this in a step is to another car
MAX_JERK = 2.4  # m/s^3
TOP_SPEED = 50.0  # m/s: no message of a higher speed is believed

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
# On a car that responds sooner than this, in s, the pilot spends the difference on smoothing.
RESPONSE_TIME = 0.55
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

    # A car beyond the cap is followed as if it were at the cap, and faster by the speed that
    # braking at 0.5 m/s^2 would shed on the way there.
    beyond = max(gap - c.max_gap, 0.0)
    opening = speed_ahead - speed + beyond / math.sqrt(beyond + 16.0)
    near_gap = gap - beyond

    slope = c.headway + c.bulge * c.bend / (speed + c.bend) ** 2
    error = near_gap - steady_gap(c, speed)
    memory[X] = 6.0 * error / c.max_gap
    memory[X + 1] = opening
    memory[X + 2] = 3.0 * acceleration_ahead
    memory[X + 3] = 0.5 * (speed_ahead - memory[MEANS + 1])
    memory[X + 4] = 0.25 * (speed_ahead - memory[MEANS + 2])
    wanted = (opening + c.rate * error + network(c, memory, speed)) / (slope + c.inertia)

    # Easing: the steady acceleration that would match speeds before the gap runs out of room.
    coming = opening + c.look_ahead * acceleration_ahead
    if coming > 0.0:
        wanted += c.ease_up * coming**2 / (c.max_gap - near_gap + c.slack_up)
    else:
        wanted -= c.ease_down * coming**2 / (max(near_gap - 3.0 - speed, 0.0) + c.slack_down)
    wanted = max(wanted, -c.easy_brake)

    # The floor: the gap may open no faster than `approach` times the room below the cap. It gives
    # way as the car speeds up, or a row of cars at their caps would amplify waves.
    room = c.max_gap - c.margin - near_gap + c.give * min(max(speed - memory[MEANS + 1], -2.0), 2.0)
    floor = c.floor_feedback * (opening - c.approach * room)
    wanted = max(wanted, floor + c.floor_feedforward * acceleration_ahead)

    # The ceiling falls as the braking that is needed grows, and ends a tenth above that need.
    braking_room = max(gap - 4.0 - 0.6 * speed, 1.0)
    braking_ahead = max(-c.foresight * acceleration_ahead, 0.0)
    needed = needed_braking(braking_room, speed, speed_ahead, braking_ahead)
    wanted = min(wanted, max(c.max_accel * (1.0 - needed / c.onset), -1.1 * needed))
    # Close behind a car that stands, it only creeps up to the gap D(0).
    creeping = 0.1 * (gap - STANDSTILL) + 0.6 * (speed_ahead - speed) + speed_ahead
    wanted = min(wanted, max(creeping, -0.5))

    change = c.smoothing * (max(wanted, -c.max_brake) - memory[COMMAND])
    memory[COMMAND] += min(max(change, -MAX_JERK * c.dt), MAX_JERK * c.dt)
    return memory[COMMAND]


@inlined
def steady_gap(c: FirstConstants, speed: float) -> float:
    """Return D(v) in m."""
    return STANDSTILL + c.headway * speed + c.bulge * speed / (speed + c.bend)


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
        fading = c.dt / SILENCE if memory[FRESHNESS + k] > 0.0 else -c.dt / SILENCE
        memory[TRUST + k] = min(max(memory[TRUST + k] + fading, 0.0), 1.0)
        quick = memory[HEARD_MEANS + k]
        slow = memory[HEARD_MEANS + 2 + k]
        memory[HEARD_MEANS + k] = quick + c.shares[3 + k] * (memory[HEARD + k] - quick)
        memory[HEARD_MEANS + 2 + k] = slow + c.shares[5 + k] * (memory[HEARD + k] - slow)
        memory[X + RADAR_INPUTS + k] = 0.25 * memory[TRUST + k] * (quick - speed_ahead)
        memory[X + RADAR_INPUTS + 2 + k] = 0.25 * memory[TRUST + k] * (slow - speed_ahead)


@inlined
def network(c: FirstConstants, memory: Array, speed: float) -> float:
    """Return linear(v) . x + the sum over the units of w (f(b + W x) - f(b) - f'(b) W x).

    Here f(z) = z / sqrt(1 + z^2), and the bias b depends on the speed. With its tangent taken
    away, a unit acts only on large waves, and leaves the response to small ones as it is.
    """
    pace = min(speed, 35.0) / 15.0 - 1.0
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


def first_law(weights: Array, config: Config, max_gap: float, connected: bool) -> CompiledLaw:
    """Return the law of `weights` on the car of `config`."""
    bounded, linear, hidden, units = np.split(np.asarray(weights, float), _ENDS[:-1])
    values = np.exp(_LOW + (_HIGH - _LOW) * (1 + np.tanh(bounded)) / 2)
    named = dict(zip(BOUNDS, values.tolist(), strict=False))
    rise = named.pop("top_gap") * (max_gap - named["margin"] - STANDSTILL)
    straight = named.pop("straight")
    response_time = config.actuator_lag + config.message_delay + config.dt / 2
    smoothing_time = named.pop("smoothing_time") + max(RESPONSE_TIME - response_time, 0)
    constants = FirstConstants(
        connected=int(connected),
        dt=float(config.dt),
        max_gap=float(max_gap),
        max_accel=float(config.max_accel),
        max_brake=float(config.max_brake),
        headway=straight * rise / 35,
        bulge=(1 - straight) * rise * (35 + named["bend"]) / 35,
        # With these shares a mean lags by its time constant, whatever the step is.
        smoothing=config.dt / (config.dt + smoothing_time),
        shares=config.dt / (config.dt + values[len(BOUNDS) :]),
        linear=linear.reshape(INPUTS, 3) * _LINEAR_SCALES,
        hidden=hidden.reshape(UNITS, -1) / 2,
        units=units.reshape(UNITS, 3) * [1.0, 1.0, 1.5],
        **named,
    )
    return CompiledLaw(pilot_step, constants, MEMORY_SIZE)
