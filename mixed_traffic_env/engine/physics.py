"""One step of one block of envs: the only place where the physics is written.

`s` is the settings record, `cars` and `lanes` are one block's state (see `layout`), and `work` is
scratch space. Each car's acceleration is `clip(law + push, low, high)`; a CAV, an emergency stop
and a forced brake all pin `low` and `high` to one value.
"""

from typing import Any

import numpy as np

from mixed_traffic_env.engine import layout as at
from mixed_traffic_env.engine.driver_code import call_law
from mixed_traffic_env.engine.safety import highest_safe_commands
from mixed_traffic_env.support.numerics import Array, compiled, copy, fill, inlined, mix, sin_turns

# Rows of `work`, each as long as a row of cars plus one vehicle. SPEEDS takes two rows, in turn.
LAW, PUSH, LOW, HIGH, STAGE_GAP, ACCELERATION, CLOSING, CLIPPED, SPEEDS = range(9)
# In these rows only the first `width` places are used, one for each lane.
MIDDLE, END, TRAVEL, DISTURBANCE, FILTERED, LIMITED, COMMAND, SAFE, COST, CLOSEST = range(10, 20)
WORK_ROWS = 20

_RK4_TIMES = (0.0, 0.5, 0.5, 1.0, 1.0)
_RK4_WEIGHTS = (1 / 6, 1 / 3, 1 / 3, 1 / 6)
_TOLERANCE = 1e-9


@compiled
def advance(
    s: Any,
    cars: Array,
    lanes: Array,
    work: Array,
    actions: Array,
    cavs: Any,
    table: Array,
    noise: Array,
) -> None:
    """Move every lane on by `dt`."""
    _head_motion(s, lanes, table, 1, work[MIDDLE])
    _head_motion(s, lanes, table, 2, work[END])
    _begin(s, cars, lanes, work)
    if s.wanders:
        _wander(s, cars[at.STREAM], cars[at.WANDER])
    if s.noisy:
        _add_noise(cars[at.STREAM], noise, work[PUSH])
    if s.cruise:
        for j in range(cars.shape[1]):
            work[PUSH, j] *= 1 - cars[at.CRUISE, j]
    if s.disturbed:
        _disturb(s, lanes, work)
    if actions.shape[1]:  # with none, humans drive every car
        _command(s, cars, lanes, work, actions, cavs)
    for stage in range(1 if s.euler else 4):
        _stage(s, cars, lanes, work, stage)
    _finish(s, cars, lanes, work)
    if s.follows:
        _follow_head(s, cars, lanes, work, cavs)


@compiled
def _head_motion(s: Any, lanes: Array, table: Array, half_steps: int, out: Array) -> None:
    """The scenario's speed `half_steps` from now: a table at half steps, plus sines."""
    step, last = lanes[at.STEP], table.shape[1] - 1
    shift, half_dt = half_steps - 2 * s.warmup, s.dt / 2
    if table.size == 1:
        fill(out[: len(step)], table[0, 0])
    else:
        for e in range(len(step)):
            place = min(max(2 * int(step[e]) + shift, 0), last)
            out[e] = table[int(lanes[at.TABLE_ROW, e]), place]
    for wave in range(s.wave_count):
        amplitude, frequency = lanes[at.AMPLITUDES + wave], lanes[at.FREQUENCIES + wave]
        for e in range(len(step)):
            time = max(2 * step[e] + shift, 0.0) * half_dt
            out[e] += amplitude[e] * sin_turns(frequency[e] * time)


@compiled
def _begin(s: Any, cars: Array, lanes: Array, work: Array) -> None:
    """Set the first stage and the bounds: limits, no reversing, humans' emergency braking."""
    gap, speed, width = cars[at.GAP], cars[at.SPEED], lanes.shape[1]
    ahead, low, high = work[SPEEDS], work[LOW], work[HIGH]
    copy(gap, work[STAGE_GAP])
    copy(speed, ahead[width:])
    copy(speed[len(speed) - width :] if s.ring else lanes[at.MOTION], ahead)
    for row in (PUSH, ACCELERATION, CLOSING, CLIPPED):
        fill(work[row], 0.0)
    for row in (TRAVEL, DISTURBANCE, FILTERED, LIMITED):
        fill(work[row, :width], 0.0)
    if s.ideal:
        fill(low, -np.inf)
        fill(high, np.inf)
        return
    brake, accel, dt, rate = s.max_brake, s.max_accel, s.dt, 1 / s.dt
    for j in range(len(gap)):
        hardest = max(-brake, -speed[j] * rate)
        low[j] = hardest
        high[j] = hardest if is_emergency(gap[j], speed[j], ahead[j], brake, dt) else accel


@inlined
def is_emergency(gap: float, speed: float, speed_ahead: float, brake: float, dt: float) -> bool:
    """Return whether a human brakes at the limit.

    The rule leaves no room to spare, so it looks one step ahead: applied to the present gap, it
    would act up to a step late, and humans would collide because of dt alone.
    """
    next_gap = gap + (speed_ahead - speed) * dt
    return speed * speed - speed_ahead * speed_ahead > 2 * brake * next_gap


@compiled
def _add_noise(stream: Array, quantiles: Array, push: Array) -> None:
    for j in range(len(stream)):
        push[j] = mix(np.uint64(0), np.uint64(stream[j])) >> np.uint64(64 - at.NOISE_BITS)
        stream[j] += 1
    for j in range(len(stream)):  # apart, so that the hashing above vectorises
        push[j] = quantiles[np.uint32(push[j])]


@compiled
def _wander(s: Any, stream: Array, z: Array) -> None:
    """z' = r z + sqrt(1 - r^2) e, with e uniform of variance 1. Many such steps are normal."""
    for j in range(len(z)):
        share = (mix(np.uint64(1), np.uint64(stream[j])) >> np.uint64(11)) * 2.0**-53
        z[j] = s.wander_decay * z[j] + s.wander_shock * 12**0.5 * (share - 0.5)


@compiled
def _disturb(s: Any, lanes: Array, work: Array) -> None:
    """On a ring, give the scenario's acceleration to one human."""
    width = lanes.shape[1]
    for e in range(width):
        j = (s.disturbed - 1) * width + e
        w = (work[END, e] - lanes[at.MOTION, e]) / s.dt
        work[DISTURBANCE, e] = w
        if not s.forced:
            work[PUSH, j] += w
        elif w != 0:
            work[LOW, j] = work[HIGH, j] = max(w, work[LOW, j])


@compiled
def _command(s: Any, cars: Array, lanes: Array, work: Array, actions: Array, cavs: Any) -> None:
    """Pass each CAV's command through the limits and the filter."""
    width = lanes.shape[1]
    brake, accel = (np.inf, np.inf) if s.ideal else (s.max_brake, s.max_accel)
    command, safe, scale = work[COMMAND, :width], work[SAFE, :width], s.action_scale
    filtered, limited = work[FILTERED], work[LIMITED]
    full = max(brake, accel)  # a command at -brake or at full scale is one that a policy clipped
    for c in range(len(cavs)):
        first = (cavs[c] - 1) * width
        fill(command, 0.0)
        for e in range(len(actions)):
            command[e] = actions[e, c] * scale
        for e in range(width):
            within = (command[e] > -brake) & (command[e] <= accel) & (command[e] < full)
            limited[e] = max(limited[e], 0.0 if within else 1.0)
            command[e] = min(max(command[e], -brake), accel)
        if s.filter:
            own = cars[at.GAP, first:], cars[at.SPEED, first:]
            highest_safe_commands(s, *own, work[SPEEDS, first:], cars[at.ACTUATOR, first:], safe)
            for e in range(width):
                filtered[e] = max(filtered[e], 1.0 if safe[e] < command[e] else 0.0)
                command[e] = min(command[e], safe[e])
        _actuate(lanes, command, cars[at.ACTUATOR, first:], work, first)


@compiled
def _actuate(lanes: Array, command: Array, actuator: Array, work: Array, first: int) -> None:
    """Pin a CAV to the mean of its first-order response over the step, short of reversing."""
    decay, mean = lanes[at.LAG_DECAY], lanes[at.LAG_MEAN]
    low, limited = work[LOW, first:], work[LIMITED]
    for e in range(len(command)):
        applied, actuator[e] = lagged(command[e], actuator[e], decay[e], mean[e], low[e])
        limited[e] = max(limited[e], 1.0 if applied < low[e] - _TOLERANCE else 0.0)
        low[e] = max(applied, low[e])
    copy(low[: len(command)], work[HIGH, first:])
    fill(work[CLIPPED, first : first + len(command)], -np.inf)  # the driver's law is not in use


def lag_shares(lag: Any, dt: float) -> tuple[Any, Any]:
    """Return what is left of an actuator's distance from its command: after a step, and on average.

    The actuator obeys  lag da/dt = command - a.
    """
    decay = np.exp(-dt / np.maximum(lag, 1e-9))
    return decay, (1 - decay) * lag / dt


@inlined
def lagged(
    command: float, actuator: float, decay: float, mean: float, lowest: float
) -> tuple[float, float]:
    """Return an actuator's mean over a step, and its value at the end, for these `lag_shares`.

    A mean below `lowest` stops the car, and leaves no push forward.
    """
    applied = command + (actuator - command) * mean
    reached = command + (actuator - command) * decay
    return applied, min(reached, 0.0) if applied < lowest else reached


@compiled
def _stage(s: Any, cars: Array, lanes: Array, work: Array, stage: int) -> None:
    """Add one Runge-Kutta stage to the mean slopes, and set the next stage's state."""
    gap, speed, width = cars[at.GAP], cars[at.SPEED], lanes.shape[1]
    size = len(gap)
    ahead, following = work[SPEEDS + stage % 2], work[SPEEDS + 1 - stage % 2]
    own, own_next = ahead[width:], following[width:]
    law, push, low, high = work[LAW, :size], work[PUSH], work[LOW], work[HIGH]
    stage_gap, clipped = work[STAGE_GAP], work[CLIPPED]
    acceleration, closing, travel = work[ACCELERATION], work[CLOSING], work[TRAVEL]

    if stage == 0 or not s.reaction:
        drivers = cars[at.WANDER if s.wanders else at.PARAMETERS]
        call_law(s.law, (law, stage_gap, own, ahead, drivers))
    if s.reaction:
        _react_late(s, cars, lanes[at.STEP], law, stage)
    if s.cruise:
        for j in range(size):
            if cars[at.CRUISE, j]:
                law[j] = s.k1 * (stage_gap[j] - s.eta - s.tau * own[j]) + s.k2 * (ahead[j] - own[j])
    if s.forced and stage == 0:
        _measure_forcing(s, width, work)

    weight = 1.0 if s.euler else _RK4_WEIGHTS[stage]
    reach = _RK4_TIMES[stage + 1] * s.dt
    for j in range(size):
        wanted = law[j] + push[j]
        law[j] = min(max(wanted, low[j]), high[j])
        clipped[j] += abs(law[j] - wanted)
    for j in range(size):
        acceleration[j] += weight * law[j]
        own_next[j] = speed[j] + reach * law[j]
    for j in range(size):
        closing[j] += weight * (ahead[j] - own[j])
        stage_gap[j] = gap[j] + reach * (ahead[j] - own[j])
    for e in range(width):
        travel[e] += weight * ahead[e]
    copy(following[size:] if s.ring else work[MIDDLE if stage < 2 else END, :width], following)


@compiled
def _react_late(s: Any, cars: Array, step: Array, law: Array, stage: int) -> None:
    """Replace `law` by its value one reaction delay ago, interpolated within the step."""
    chosen, depth = cars[at.PARAMETERS + 2 * s.parameter_count :], s.reaction + 1
    share = _RK4_TIMES[stage]
    for e in range(len(step)):
        now = int(step[e]) % depth
        then, after = (now + 1) % depth, (now + 2) % depth
        for j in range(e, len(law), len(step)):
            if stage == 0:
                chosen[now, j] = law[j]
            law[j] = (1 - share) * chosen[then, j] + share * chosen[after, j]


@compiled
def _measure_forcing(s: Any, width: int, work: Array) -> None:
    """Report a forced brake as what it adds to the driver's own acceleration."""
    for e in range(width):
        j = (s.disturbed - 1) * width + e
        if work[DISTURBANCE, e] != 0:
            work[DISTURBANCE, e] = work[LOW, j] - work[LAW, j]


@compiled
def _finish(s: Any, cars: Array, lanes: Array, work: Array) -> None:
    gap, speed, dt = cars[at.GAP], cars[at.SPEED], s.dt
    closing, acceleration = work[CLOSING], work[ACCELERATION]
    slowest = -np.inf if s.ideal else 0.0  # removes only the rounding error of a stop
    for j in range(len(gap)):
        gap[j] += dt * closing[j]
        speed[j] = max(speed[j] + dt * acceleration[j], slowest)
    width, limited = lanes.shape[1], work[LIMITED]
    for first in range(0, len(gap), width):
        clipped = work[CLIPPED, first:]
        for e in range(width):
            limited[e] = max(limited[e], 1.0 if clipped[e] > _TOLERANCE else 0.0)
    copy(work[END, :width], lanes[at.MOTION])
    odometer, travel, step = lanes[at.ODOMETER], work[TRAVEL], lanes[at.STEP]
    for e in range(width):
        odometer[e] += dt * travel[e]
        step[e] += 1


@compiled
def _follow_head(s: Any, cars: Array, lanes: Array, work: Array, cavs: Any) -> None:
    """Move v* towards the head's speed, and every equilibrium gap with it."""
    v_star, speeds, width = lanes[at.V_STAR], work[LAW], lanes.shape[1]
    for e in range(width):
        v_star[e] += s.follow_rate * (lanes[at.MOTION, e] - v_star[e])
    for first in range(0, cars.shape[1], width):
        copy(v_star, speeds[first:])
    true, assumed = cars[at.TRUE_GAP], cars[at.ASSUMED_GAP]
    call_law(s.gap_law, (true, speeds, speeds, speeds, cars[at.PARAMETERS]))
    if s.known_gaps:
        copy(true, assumed)
    else:
        nominal = cars[at.PARAMETERS + s.parameter_count]
        call_law(s.gap_law, (assumed, speeds, speeds, speeds, nominal))
    if s.cruise:
        for j in range(len(true)):
            if cars[at.CRUISE, j]:
                true[j] = assumed[j] = s.eta + s.tau * speeds[j]
    if s.gap_rule:
        for cav in cavs:
            for e in range(width):
                j = (cav - 1) * width + e
                true[j] = assumed[j] = s.rule_gap + s.rule_time * v_star[e]
