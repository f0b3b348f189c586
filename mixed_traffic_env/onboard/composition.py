"""The order of a step, stated once for Python, C and ONNX: readings, law, cruise, guard."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

from mixed_traffic_env.onboard.cruise import (
    COMMAND,
    DROP_OUT,
    FOLLOWING,
    GAP,
    MEMORY_SIZE,
    NEW_CAR,
    SPEED,
    SPEED_AHEAD,
    Cruising,
    cruise,
    track,
)
from mixed_traffic_env.road.config import Config
from mixed_traffic_env.support.laws import COVERED, GUARD_PLACES, TRACKED, CompiledLaw
from mixed_traffic_env.support.numerics import Array, compiled

Step = Callable[..., float]
HOLDING = 0.2  # m/s; below it the brakes only hold the car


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
        was_complete = memory[DROP_OUT] == 0.0
        complete = track(c.cruise, memory, gap, speed, speed_ahead)
        if not (complete and was_complete):  # the proof must not rest on made-up readings
            memory[c.guard_at + TRACKED] = 0.0
        gap, speed, speed_ahead = memory[GAP], memory[SPEED], memory[SPEED_AHEAD]
        if memory[NEW_CAR] > 0.0:  # what the law remembers is about another car
            for i in range(c.law_at, c.guard_at):
                memory[i] = 0.0
        if memory[FOLLOWING] > 0.0:
            own = memory[c.law_at : c.guard_at]
            command = law_step(c.law, own, gap, speed, speed_ahead, messages)
        else:
            command = c.cruise.max_accel
        command = cruise(c.cruise, memory, command, set_speed)
        # A guard only lets the car change speed as much as the car ahead does. So it is not shown
        # one that is beyond the horizon, by more than the way to slow down at 1 m/s^2.
        slowing = max(speed**2 - speed_ahead**2, 0.0) / 2.0
        if memory[FOLLOWING] == 0.0 or gap > c.cruise.horizon + slowing:
            gap, speed_ahead = math.inf, speed
        # The guard comes last, so its proof holds whatever was done above.
        command = guard_step(c.guard, memory[c.guard_at :], command, gap, speed, speed_ahead)
        memory[COVERED] = memory[c.guard_at + COVERED] if complete else 0.0
        memory[COMMAND] = max(command, 0.0) if max(speed, 0.0) < HOLDING else command
        return command

    return step


@compiled
def unguarded(
    c: float, memory: Array, proposed: float, gap: float, speed: float, speed_ahead: float
) -> float:
    """Pass the command on, and prove nothing."""
    return proposed


NO_GUARD = CompiledLaw(unguarded, 0.0, GUARD_PLACES)


def compose(law: CompiledLaw, guard: CompiledLaw, config: Config, guarded: bool) -> CompiledLaw:
    """Return the whole cruise control as one law, whose step also takes the set speed."""
    latency = config.message_delay + config.actuator_lag
    cruising = Cruising(
        dt=config.dt,
        latency=latency,
        max_accel=config.max_accel,
        max_brake=config.max_brake,
        speed_rate=0.4 / max(latency + config.dt, 1.0),  # slow enough not to overshoot
        gap_jump=2.0 + 5.0 * config.dt + 8.0 * config.noise_of_gap,
        speed_jump=0.5 + 10.0 * config.dt + 8.0 * config.noise_of_speed,
        clear_braking=0.6 + 8.0 * config.noise_of_speed,
        horizon=max(150.0, 1.25 * config.gap_cap),
        guarded=float(guarded),
    )
    guard_at = MEMORY_SIZE + law.memory_size
    constants = Composed(cruising, law.constants, guard.constants, MEMORY_SIZE, guard_at)
    return CompiledLaw(step_of(law.step, guard.step), constants, guard_at + guard.memory_size)
