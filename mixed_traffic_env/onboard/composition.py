"""The order of a step, stated once for Python, C and ONNX: readings, law, cruise, guard, brakes.

The gap comes first. Then come the set speed, the stop of a car whose radar fails, and closing up
to a queue. The guard's bound on the gain comes last, and gives way to all of them.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from mixed_traffic_env.engine.sensors import largest_error
from mixed_traffic_env.onboard.cruise import (
    BRIDGE,
    COMMAND,
    DROP_OUT,
    FOLLOWING,
    GAP,
    RELEASE,
    RELEASE_TIME,
    SPEED,
    SPEED_AHEAD,
    TROUBLE,
    Cruising,
    braking_while_unseen,
    cruise,
    duty_of,
    leave_to_close_up,
)
from mixed_traffic_env.onboard.motion import (
    HOLDING_BRAKE,
    STEEPEST,
    actuate,
    is_held,
    is_level,
    learn_slope,
    read_speed,
)
from mixed_traffic_env.onboard.tracking import SUSPECT, TRACKING_PLACES, track
from mixed_traffic_env.road.car import Car
from mixed_traffic_env.support.laws import (
    COVERED,
    DEMAND,
    GAP_COVERED,
    GUARD_PLACES,
    LEAVE,
    TRACKED,
    CompiledLaw,
)
from mixed_traffic_env.support.numerics import Array, compiled

Step = Callable[..., float]
HOLDING = 0.2  # m/s; below it the brakes only hold the car
HORIZON = 150.0  # m, at the least


class Composed(NamedTuple):
    """The constants of the three parts, and where their memories begin."""

    cruise: Cruising
    law: Any
    guard: Any
    law_at: int
    guard_at: int


@cache
def step_of(law_step: Step, guard_step: Step) -> Step:
    """Return the step of the whole cruise control around a law and a guard."""

    @compiled
    def step(
        c: Composed,
        memory: Array,
        set_speed: float,
        gap: float,
        speed: float,
        speed_ahead: float,
        messages: Array,
    ) -> float:
        """Return the acceleration. An infinite gap is a free road, and NaN a missing reading."""
        own, guard = memory[c.law_at : c.guard_at], memory[c.guard_at :]
        followed = memory[FOLLOWING]
        complete = sense(c.cruise, memory, guard, gap, speed, speed_ahead)
        gap, speed, speed_ahead = memory[GAP], memory[SPEED], memory[SPEED_AHEAD]

        proposed = c.cruise.max_accel
        if memory[FOLLOWING] > 0.0:
            if memory[FOLLOWING] != followed:  # what the law remembers is about another car
                for i in range(c.law_at, c.guard_at):
                    memory[i] = 0.0
            proposed = law_step(c.law, own, gap, speed, speed_ahead, messages)
        wanted = plan(c.cruise, memory, guard, proposed, set_speed)

        # A guard only lets the car change speed as much as the car ahead does. So it is not shown
        # one that is beyond the horizon, by more than the way to slow down at 1 m/s^2.
        slowing = max(speed**2 - speed_ahead**2, 0.0) / 2.0
        if memory[FOLLOWING] == 0.0 or gap > c.cruise.horizon + slowing:
            gap, speed_ahead = math.inf, speed
        # After the guard only braking is added, so its proof holds whatever was done above.
        command = guard_step(c.guard, guard, wanted, gap, speed, speed_ahead)
        return carry_out(c.cruise, memory, guard, command, wanted, complete)

    return step


@compiled
def sense(
    c: Cruising, memory: Array, guard: Array, gap: float, speed: float, speed_ahead: float
) -> bool:
    """Take the readings, and return whether they are complete and of the followed car."""
    was_complete, last_speed = memory[DROP_OUT] == 0.0, memory[SPEED]
    memory[RELEASE] = max(memory[RELEASE] - c.dt, 0.0)
    has_speed = read_speed(c, memory, speed)
    on_slope = False
    if has_speed:
        on_slope = learn_slope(c, memory)
    complete = track(c, memory, gap, speed_ahead, (last_speed + memory[SPEED]) / 2.0, has_speed)

    memory[DROP_OUT] = 0.0 if complete else memory[DROP_OUT] + c.dt
    memory[TROUBLE] = max(memory[TROUBLE] - c.dt, 0.0)
    if not complete or memory[SUSPECT] > 0.0:
        memory[TROUBLE] = BRIDGE
    if on_slope or not (complete and was_complete):  # the proof must not rest on wrong bounds
        guard[TRACKED] = 0.0
    return complete


@compiled
def plan(c: Cruising, memory: Array, guard: Array, proposed: float, set_speed: float) -> float:
    """Return the command for the guard, and tell it what part ranks above its gain."""
    duty = duty_of(c, memory, set_speed)
    command = cruise(c, memory, proposed, duty)
    unseen = braking_while_unseen(c, memory)
    if unseen > 0.0:
        command = min(command, -unseen)
    # No controller can bring these about, so none can use them to dodge the gain.
    guard[DEMAND] = max(-command if memory[TROUBLE] > 0.0 else -max(command, duty), unseen)
    guard[LEAVE] = leave_to_close_up(c, memory, command)
    return command


@compiled
def carry_out(
    c: Cruising, memory: Array, guard: Array, command: float, wanted: float, complete: bool
) -> float:
    """Return the output for the guard's command, and note what the proof covers."""
    if c.wary > 0.0 and command < wanted and guard[GAP_COVERED] == 0.0:  # a short burst
        memory[RELEASE] = RELEASE_TIME
    if guard[DEMAND] > 0.0:  # also where the guard takes the car to stand already
        command = min(command, -guard[DEMAND])
    memory[COMMAND] = max(command, 0.0) if memory[SPEED] < HOLDING else command

    held = is_held(c, memory, command)
    as_stated = complete and is_level(memory) and memory[SUSPECT] == 0.0
    memory[GAP_COVERED] = guard[GAP_COVERED] if as_stated else 0.0
    memory[COVERED] = guard[COVERED] if as_stated and not held else 0.0
    return actuate(c, memory, min(command, -HOLDING_BRAKE) if held else command)


@compiled
def unguarded(
    c: float, memory: Array, proposed: float, gap: float, speed: float, speed_ahead: float
) -> float:
    """Pass the command on, and prove nothing."""
    return proposed


NO_GUARD = CompiledLaw(unguarded, 0.0, GUARD_PLACES)


def compose(
    law: CompiledLaw, guard: CompiledLaw, car: Car, gap_cap: float, guarded: bool
) -> CompiledLaw:
    """Return the whole cruise control as one law, whose step also takes the set speed."""
    cruising = Cruising(
        dt=car.dt,
        delay_steps=float(car.delay_steps),
        latency=car.latency,
        max_accel=car.max_accel,
        max_brake=car.max_brake,
        brake_ahead=max(car.max_brake, car.brake_ahead or 0.0),
        gap_error=largest_error(car.gap_noise),
        speed_error=largest_error(car.speed_noise),
        steepest=STEEPEST,
        horizon=max(HORIZON, 1.25 * gap_cap),
        guarded=float(guarded),
        wary=float(guarded and car.brake_ahead is not None),
    )
    guard_at = TRACKING_PLACES + law.memory_size
    constants = Composed(cruising, law.constants, guard.constants, TRACKING_PLACES, guard_at)
    return CompiledLaw(step_of(law.step, guard.step), constants, guard_at + guard.memory_size)
