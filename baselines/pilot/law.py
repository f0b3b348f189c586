"""The pilot's law: plain cruise control in calm traffic, and a small network in waves.

    cruise  = 0.04 (gap - 5 m - 1.45 s v) + 0.72 (v_ahead - v)
    wanted  = (1 - w) cruise + w K(x, z) . x                      K is the network
    floor   = max(keeps the cap, moves off, -2 m/s^2)             see `floor`
    ceiling = min(keeps the least gap, brakes in time)            see `ceiling`
    command = lowpass(min(max(wanted, floor), ceiling))           with a jerk of at most 2.4 m/s^3

The weight w rises from 0 to 1 with the size of the waves ahead. It is 0 in waves of up to about
1 m/s. So there a row of pilots is as string stable as the cruise control, whatever was learned.

The network sets a gain for each *deviation* in x: of the gap from a curve D(v), of the speed from
the speed ahead, of the speed ahead from its running means (its *trends*), and of the speeds that
are heard. The last command and the waves' size count among them. The *context* z is the speed, and
which channels have a sender.

The floor keeps the gap below the cap, and the ceiling keeps the car inside the guard's region.
"""

import math
from typing import Any, NamedTuple

from baselines.aims.cap import least_acceleration
from mixed_traffic_env.road.link import BY_DISTANCE, SILENCE
from mixed_traffic_env.support.braking import needed_braking
from mixed_traffic_env.support.numerics import Array, inlined

UNITS, CHANNELS = 20, BY_DISTANCE.channels
STANDSTILL = 5.0  # m
JUMP = 3.0  # m: a gap that changes by more than this in a step is to another car
TOP_SPEED = 50.0  # m/s: no message of a higher speed is believed

# The cruise control. Its headway is just over twice the time that car and low-pass take to respond,
# which string stability needs. The network's commands are noisier, and are smoothed for longer.
HEADWAY, GAP_GAIN, SPEED_GAIN = 1.45, 0.04, 0.72  # s, 1/s^2, 1/s
SMOOTHING, WAVE_SMOOTHING = 0.08, 0.2  # s, and what w = 1 adds to it
SPARE_GAP = 5.0  # m below the cap, beyond which no steady gap rises

# The inputs. Each is divided by a typical size, so that all weights are of size 1.
WINDOWS, WINDOW_SIZES = (0.8, 4.0, 15.0, 60.0), (0.8, 2.0, 4.0, 5.0)  # s and m/s, of the means
GAP_SIZE, OPENING_SIZE, COMMAND_SIZE, SPEED_SIZE = 12.0, 2.0, 0.7, 10.0  # m, m/s, m/s^2, m/s
MIDDLE_SPEED = 15.0  # m/s
# Waves are measured by the mean square of a trend, in units of its size. A sine of 1 m/s has 0.02.
WAVE_WINDOW, SMALL_WAVES, LARGE_WAVES, ROUGH_WAVES = 60.0, 0.025, 0.012, 0.5  # s, and mean squares
HEARD_WINDOW, HEARD_SIZE, TREND_SIZE = 12.0, 5.0, 3.0  # s, m/s, m/s
HEARD_CALM = 2.2 / HEARD_SIZE  # two cars in a sine of 1 m/s never differ by more
HEARD_WEIGHT = 2.0  # of what a heard speed differs beyond that, in the waves' size
# Places in x. After the trends, each channel has two.
GAP_ERROR, OPENING, LAST_COMMAND, WAVES, ROUGHNESS, TRENDS = range(6)
RADAR_DEVIATIONS, RADAR_CONTEXTS = TRENDS + len(WINDOWS), 1
DEVIATIONS, CONTEXTS = RADAR_DEVIATIONS + 2 * CHANNELS, RADAR_CONTEXTS + CHANNELS

# The bounds.
EASY_BRAKING = 2.0  # m/s^2, the hardest that comes from anywhere but the ceiling
MARGIN, APPROACH, STIFFNESS = 3.5, 0.25, 0.7  # m, 1/s, 1/s: see `least_acceleration`
CATCH_UP_GAP = 16.0  # m past the cap, from which `catching_up` grows like a square root
CREEP_GAP, CREEP_GAIN = 7.0, 0.04  # m, beyond which a standing car closes up, and 1/s^2
CREEP_SHARE = 0.2  # of the speed ahead, at which a standing car moves off
LEAST_GAP, LEAST_TIME_GAP = 4.5, 0.97  # m and s: the guard's least steady gap, and a little more
ROOM_GAIN, GENTLE_BRAKING = 0.4, 1.0  # 1/s^2 and m/s^2, with which that gap is restored
BRAKING_GAP, BRAKING_TIME_GAP = 4.0, 0.6  # m and s, down to which braking may use up the gap
FORESIGHT = 0.7  # the share of the braking ahead that is taken to last
ONSET = 1.1  # m/s^2 of needed braking, at which the ceiling reaches zero
OVERBRAKING = 1.1  # the most that the car brakes, as a multiple of the need
MAX_JERK = 2.4  # m/s^3

# The memory. HEARD, FRESHNESS and TRUST hold each channel's last speed, the seconds until it is
# forgotten, and its weight from 0 to 1.
STARTED, COMMAND, NEXT_GAP, ACCELERATION_AHEAD, SLOW_SQUARE, QUICK_SQUARE, MEANS = range(7)
HEARD = MEANS + len(WINDOWS)
HEARD_MEAN, FRESHNESS, TRUST = HEARD + CHANNELS, HEARD + 2 * CHANNELS, HEARD + 3 * CHANNELS
X = TRUST + CHANNELS
Z = X + DEVIATIONS
HIDDEN = Z + CONTEXTS
MEMORY_SIZE = HIDDEN + UNITS


class PilotConstants(NamedTuple):
    """One trained pilot, on one car and for one cap. Training puts JAX's arrays in it."""

    channels: int  # that it listens on; 0 for the radar alone
    dt: float  # s
    max_gap: float  # m, the cap
    max_accel: float  # m/s^2
    max_brake: float  # m/s^2
    smoothing: float  # s that the low-pass adds, on a car that responds sooner than `i24-car`
    windows: Array  # WINDOWS
    window_sizes: Array  # WINDOW_SIZES
    headway: Any  # s
    bulge: Any  # m
    bend: Any  # m/s
    from_x: Any  # (units, deviations)
    from_z: Any  # (units, contexts)
    bias: Any  # (units,)
    to_gains: Any  # (deviations, units)
    gains: Any  # (deviations,), those of a network whose units are all 0


@inlined
def pilot_step(
    c: PilotConstants, memory: Array, gap: float, speed: float, speed_ahead: float, messages: Array
) -> float:
    """Return the acceleration that the pilot proposes, in m/s^2."""
    observe(c, memory, gap, speed, speed_ahead, messages)
    learned = network(c, memory)
    command = act(c, memory, learned, gap, speed, speed_ahead)
    return command


@inlined
def steady_gap(speed: float, max_gap: float) -> float:
    """Return the gap in m at which the car rests in steady traffic."""
    return min(STANDSTILL + HEADWAY * speed, max_gap - SPARE_GAP)


@inlined
def spacing_curve(speed: float, headway: float, bulge: float, bend: float) -> float:
    """Return D(v) in m, from which the network measures the gap."""
    return STANDSTILL + headway * speed + bulge * speed / (speed + bend)


@inlined
def observe(
    c: PilotConstants, memory: Array, gap: float, speed: float, speed_ahead: float, messages: Array
) -> None:
    """Write x and z into the memory, and move the running means on."""
    speed = max(speed, 0.0)
    if memory[STARTED] == 0.0 or abs(gap - memory[NEXT_GAP]) > JUMP:
        for i in range(len(c.windows)):
            memory[MEANS + i] = speed_ahead
    memory[STARTED] = 1.0
    memory[NEXT_GAP] = gap + (speed_ahead - speed) * c.dt

    error = min(gap, c.max_gap) - spacing_curve(speed, c.headway, c.bulge, c.bend)
    memory[X + GAP_ERROR] = error / GAP_SIZE
    memory[X + OPENING] = (speed_ahead - speed) / OPENING_SIZE
    memory[X + LAST_COMMAND] = memory[COMMAND] / COMMAND_SIZE
    for i in range(len(c.windows)):
        memory[MEANS + i] = follow(memory[MEANS + i], speed_ahead, c.windows[i], c.dt)
        memory[X + TRENDS + i] = (speed_ahead - memory[MEANS + i]) / c.window_sizes[i]
    memory[ACCELERATION_AHEAD] = (speed_ahead - memory[MEANS]) / c.windows[0]
    memory[Z] = (speed - MIDDLE_SPEED) / SPEED_SIZE
    listen(c, memory, speed_ahead, messages)
    measure_waves(c, memory)


@inlined
def measure_waves(c: PilotConstants, memory: Array) -> None:
    """Set w from the slowest trend and the speeds that are heard, and the waves' roughness."""
    size = abs(memory[X + TRENDS + 3])
    for k in range(c.channels):
        size = max(size, HEARD_WEIGHT * (abs(memory[X + RADAR_DEVIATIONS + 2 * k]) - HEARD_CALM))
    slow = follow(memory[SLOW_SQUARE], size**2, WAVE_WINDOW, c.dt)
    quick = follow(memory[QUICK_SQUARE], memory[X + TRENDS + 1] ** 2, WAVE_WINDOW, c.dt)
    memory[SLOW_SQUARE], memory[QUICK_SQUARE] = slow, quick
    excess = max(slow - SMALL_WAVES, 0.0)
    memory[X + WAVES] = excess / (excess + LARGE_WAVES)
    memory[X + ROUGHNESS] = 2.0 * quick / (quick + ROUGH_WAVES)


@inlined
def listen(c: PilotConstants, memory: Array, speed_ahead: float, messages: Array) -> None:
    """Set each channel's inputs: its speed less the speed ahead, and less its own running mean."""
    for k in range(c.channels):
        if -1.0 <= messages[k] <= TOP_SPEED:  # noise takes a standing car's speed below zero
            memory[HEARD + k] = messages[k]
            memory[FRESHNESS + k] = SILENCE
        heard = memory[HEARD + k]
        mean = memory[HEARD_MEAN + k] if memory[TRUST + k] > 0.0 else heard
        memory[HEARD_MEAN + k] = follow(mean, heard, HEARD_WINDOW, c.dt)
        memory[FRESHNESS + k] = max(memory[FRESHNESS + k] - c.dt, 0.0)
        trust = next_trust(memory[TRUST + k], memory[FRESHNESS + k], c.dt)
        memory[TRUST + k] = trust
        memory[Z + RADAR_CONTEXTS + k] = trust
        memory[X + RADAR_DEVIATIONS + 2 * k] = trust * (heard - speed_ahead) / HEARD_SIZE
        trend = heard - memory[HEARD_MEAN + k]
        memory[X + RADAR_DEVIATIONS + 2 * k + 1] = trust * trend / TREND_SIZE


@inlined
def next_trust(trust: float, freshness: float, dt: float) -> float:
    """Return a channel's trust, which rises while messages come, and fades once they stop."""
    change = dt / SILENCE if freshness > 0.0 else -dt / SILENCE
    return min(max(trust + change, 0.0), 1.0)


@inlined
def follow(mean: float, value: float, window: float, dt: float) -> float:
    """Return a running mean after one more step. It lags by `window`, whatever the step is."""
    return mean + (value - mean) * dt / (dt + window)


@inlined
def network(c: PilotConstants, memory: Array) -> float:
    """Return K . x, for  K = gains + to_gains f(from_x x + from_z z + bias).

    Here f(s) = s / sqrt(1 + s^2). The gap's gain is the exponential of its entry, so that it is
    above 0. `weights.gains_at` is the same for arrays.
    """
    for j in range(UNITS):
        total = c.bias[j]
        for i in range(len(c.gains)):
            total += c.from_x[j, i] * memory[X + i]
        for i in range(RADAR_CONTEXTS + c.channels):
            total += c.from_z[j, i] * memory[Z + i]
        memory[HIDDEN + j] = total / math.sqrt(1.0 + total**2)
    wanted = 0.0
    for i in range(len(c.gains)):
        gain = c.gains[i]
        for j in range(UNITS):
            gain += c.to_gains[i, j] * memory[HIDDEN + j]
        wanted += (math.exp(gain) if i == GAP_ERROR else gain) * memory[X + i]
    return wanted


@inlined
def act(
    c: PilotConstants, memory: Array, learned: float, gap: float, speed: float, speed_ahead: float
) -> float:
    """Blend the network's acceleration with the cruise control's, bound it, and smooth it."""
    speed = max(speed, 0.0)
    speed_ahead = max(speed_ahead, 0.0)
    error = min(gap, c.max_gap) - steady_gap(speed, c.max_gap)
    cruise = GAP_GAIN * error + SPEED_GAIN * (speed_ahead - speed)
    w = memory[X + WAVES]
    wanted = (1.0 - w) * cruise + w * learned
    wanted = max(wanted, floor(c, gap, speed, speed_ahead, memory[ACCELERATION_AHEAD]))
    wanted = min(wanted, ceiling(c, gap, speed, speed_ahead, memory[ACCELERATION_AHEAD]))
    last = memory[COMMAND]
    smoothing = c.smoothing + SMOOTHING + w * WAVE_SMOOTHING
    command = follow(last, max(wanted, -c.max_brake), smoothing, c.dt)
    memory[COMMAND] = min(max(command, last - MAX_JERK * c.dt), last + MAX_JERK * c.dt)
    return memory[COMMAND]


@inlined
def floor(
    c: PilotConstants, gap: float, speed: float, speed_ahead: float, acceleration_ahead: float
) -> float:
    """Return the least acceleration: to keep the cap, to move off, and to brake gently."""
    beyond = max(gap - c.max_gap, 0.0)
    opening = speed_ahead - speed + catching_up(beyond)
    room = c.max_gap - MARGIN - (gap - beyond)
    keeps_cap = least_acceleration(room, opening, APPROACH, acceleration_ahead, STIFFNESS)
    # This cruise control is above 0 only at a walking pace.
    moves_off = CREEP_SHARE * speed_ahead + CREEP_GAIN * max(gap - beyond - CREEP_GAP, 0.0) - speed
    return max(keeps_cap, moves_off, -EASY_BRAKING)


@inlined
def catching_up(beyond: float) -> float:
    """Return the m/s by which a car beyond the cap counts as faster, and as being at the cap.

    That is about the speed that braking at 0.5 m/s^2 would shed on the way there.
    """
    return beyond / math.sqrt(beyond + CATCH_UP_GAP)


@inlined
def ceiling(
    c: PilotConstants, gap: float, speed: float, speed_ahead: float, acceleration_ahead: float
) -> float:
    """Return the highest acceleration: to keep the least gap, and to brake in time."""
    room = gap - LEAST_GAP - LEAST_TIME_GAP * speed
    keeps_gap = max(ROOM_GAIN * room + (speed_ahead - speed), -GENTLE_BRAKING)
    lasting = FORESIGHT * acceleration_ahead
    return min(keeps_gap, brakes_in_time(gap, speed, speed_ahead, lasting, c.max_accel, ONSET))


@inlined
def brakes_in_time(
    gap: float, speed: float, speed_ahead: float, lasting: float, max_accel: float, onset: float
) -> float:
    """Return max(max_accel (1 - b / onset), -1.1 b), for the braking b that is needed.

    The car ahead is taken to keep the acceleration `lasting`, if that is a braking.
    """
    room = max(gap - BRAKING_GAP - BRAKING_TIME_GAP * speed, 1.0)
    needed = needed_braking(room, speed, speed_ahead, max(-lasting, 0.0))
    return max(max_accel * (1.0 - needed / onset), -OVERBRAKING * needed)
