"""One step of one block of envs: the only place where the physics is written.

`s` is the settings record, `cars` and `lanes` are one block's state (see `layout`), and `work` is
scratch space. Each car's acceleration is `clip(law + push, low, high)`; a CAV, an emergency stop
and a forced brake all pin `low` and `high` to one value.
"""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from mixed_traffic_env.engine import layout as at
from mixed_traffic_env.engine.laws import call_law
from mixed_traffic_env.engine.safety import highest_safe_command
from mixed_traffic_env.numerics import Array, mix, sin_turns

# Rows of `work`, each as long as a row of cars plus one vehicle. SPEEDS takes two rows, in turn.
LAW, PUSH, LOW, HIGH, STAGE_GAP, ACCELERATION, CLOSING, CLIPPED, SPEEDS = range(9)
# In these rows only the first `width` places are used, one for each lane.
MIDDLE, END, TRAVEL, DISTURBANCE, FILTERED, LIMITED, COST, CLOSEST = range(10, 18)
WORK_ROWS = 18

_RK4_TIMES = (0.0, 0.5, 0.5, 1.0, 1.0)
_RK4_WEIGHTS = (1 / 6, 1 / 3, 1 / 3, 1 / 6)
_TOLERANCE = 1e-9

# Reference counting would cost more than the arithmetic, and nothing here allocates.
compiled = register_jitable(error_model="numpy", _nrt=False)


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
    if s.noisy:
        _add_noise(cars[at.STREAM], noise, work[PUSH])
    if s.disturbed:
        _disturb(s, lanes, work)
    if s.automated:
        _command(s, cars, lanes.shape[1], work, actions, cavs)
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
    for e in range(len(step)):
        out[e] = table[int(lanes[at.TABLE_ROW, e]), min(max(2 * int(step[e]) + shift, 0), last)]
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
    _copy(gap, work[STAGE_GAP])
    _copy(speed, ahead[width:])
    _copy(speed[len(speed) - width :] if s.ring else lanes[at.MOTION], ahead)
    for row in (PUSH, ACCELERATION, CLOSING, CLIPPED):
        _fill(work[row], 0.0)
    for row in (TRAVEL, DISTURBANCE, FILTERED, LIMITED):
        _fill(work[row, :width], 0.0)
    if s.ideal:
        _fill(low, -np.inf)
        _fill(high, np.inf)
        return
    brake, accel, rate = s.max_brake, s.max_accel, 1 / s.dt
    for j in range(len(gap)):
        hardest = max(-brake, -speed[j] * rate)
        emergency = speed[j] * speed[j] - ahead[j] * ahead[j] > 2 * brake * gap[j]
        low[j] = hardest
        high[j] = hardest if emergency else accel


@compiled
def _add_noise(stream: Array, quantiles: Array, push: Array) -> None:
    for j in range(len(stream)):
        bits = mix(np.uint64(0), np.uint64(stream[j]))
        push[j] = quantiles[bits >> np.uint64(64 - at.NOISE_BITS)]
        stream[j] += 1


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
def _command(s: Any, cars: Array, width: int, work: Array, actions: Array, cavs: Any) -> None:
    """Pass each CAV's command through the limits, the filter and the lag, and pin it."""
    brake, accel = (np.inf, np.inf) if s.ideal else (s.max_brake, s.max_accel)
    for c in range(len(cavs)):
        for e in range(width):
            j = (cavs[c] - 1) * width + e
            speed, actuator = cars[at.SPEED, j], cars[at.ACTUATOR, j]
            asked = actions[e, c] * s.action_scale if e < len(actions) else 0.0
            command = min(max(asked, -brake), accel)
            limited = not -brake < asked <= accel  # at -brake, a policy has clipped itself
            if s.filter:
                safe = highest_safe_command(s, cars[at.GAP, j], speed, work[SPEEDS, j], actuator)
                if safe < command:
                    command, work[FILTERED, e] = safe, 1.0
            # The mean of the first-order response over the step; `command` itself without a lag.
            applied = command + (actuator - command) * (1 - s.lag_decay) * s.lag / s.dt
            actuator = command + (actuator - command) * s.lag_decay
            if applied < work[LOW, j]:
                limited |= applied < work[LOW, j] - _TOLERANCE
                applied, actuator = work[LOW, j], min(actuator, 0.0)
            cars[at.ACTUATOR, j] = actuator
            work[LOW, j] = work[HIGH, j] = applied
            work[CLIPPED, j] = -np.inf  # the driver's law does not apply to this car
            if limited:
                work[LIMITED, e] = 1.0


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
        call_law(s.law, (law, stage_gap, own, ahead, cars[at.PARAMETERS]))
    if s.reaction:
        _react_late(s, cars, lanes[at.STEP], law, stage)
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
    _copy(following[size:] if s.ring else work[MIDDLE if stage < 2 else END, :width], following)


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
            limited[e] = 1.0 if clipped[e] > _TOLERANCE else limited[e]
    _copy(work[END, :width], lanes[at.MOTION])
    for e in range(width):
        lanes[at.ODOMETER, e] += dt * work[TRAVEL, e]
        lanes[at.STEP, e] += 1


@compiled
def _follow_head(s: Any, cars: Array, lanes: Array, work: Array, cavs: Any) -> None:
    """Move v* towards the head's speed, and every equilibrium gap with it."""
    v_star, speeds, width = lanes[at.V_STAR], work[LAW], lanes.shape[1]
    for e in range(width):
        v_star[e] += s.follow_rate * (lanes[at.MOTION, e] - v_star[e])
    for first in range(0, cars.shape[1], width):
        _copy(v_star, speeds[first:])
    true, assumed = cars[at.TRUE_GAP], cars[at.ASSUMED_GAP]
    call_law(s.gap_law, (true, speeds, speeds, speeds, cars[at.PARAMETERS]))
    if s.known_gaps:
        _copy(true, assumed)
    else:
        nominal = cars[at.PARAMETERS + s.parameter_count]
        call_law(s.gap_law, (assumed, speeds, speeds, speeds, nominal))
    if s.gap_rule:
        for cav in cavs:
            for e in range(width):
                j = (cav - 1) * width + e
                true[j] = assumed[j] = s.rule_gap + s.rule_time * v_star[e]


@register_jitable(forceinline=True, _nrt=False)
def _copy(source: Array, target: Array) -> None:
    for j in range(len(source)):
        target[j] = source[j]


@register_jitable(forceinline=True, _nrt=False)
def _fill(target: Array, value: float) -> None:
    for j in range(len(target)):
        target[j] = value
