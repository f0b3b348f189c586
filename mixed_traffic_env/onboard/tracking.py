"""From the radar's readings to the car that is followed. Units are m and s.

The tracker keeps two *targets*, as a radar that flickers shows two cars by turns. A reading that
fits neither starts a new one, which is answered at once. If the radar then shows something else,
a target is held for a time that grows with its sightings, and one that was seen once not at all.
Of two targets, the one that calls for more braking is followed.
"""

from mixed_traffic_env.onboard.cruise import (
    AT_RISK,
    BRAKING_AHEAD,
    BRIDGE,
    FAR,
    FOLLOWING,
    GAP,
    LEAST_GAP,
    RANGE,
    RELEASE,
    RELEASE_TIME,
    SPEED,
    SPEED_AHEAD,
    TOP_SPEED,
    TROUBLE,
    Cruising,
)
from mixed_traffic_env.onboard.motion import MOTION_PLACES
from mixed_traffic_env.support.braking import needed_braking
from mixed_traffic_env.support.numerics import Array, compiled

# Places in a target.
NUMBER = 0  # counts the targets from 1; 0 if there is none
SIGHTINGS = 1
UNSEEN = 2  # s since the last one
MISSED = 3  # s since then in which the radar has shown something else
FLICKERS = 4  # 1 if it has ever come back after such a time
LAST_GAP, LAST_SPEED = 5, 6  # as they were read
EXPECTED_GAP, EXPECTED_SPEED = 7, 8
BRAKING = 9
SOONEST_STOP = 10  # the way to where it stands, if it has braked fully since the last sighting
EXCESS = 11  # by how much the gap reads longer than the speeds have made it
REPEATED = 12  # 1 if the gap read exactly as before
FROZEN = 13  # 1 from a contradiction until the reading of the gap moves again
FROZEN_AT = 14
BIAS = 15  # m/s by which the gap falls faster than the speeds explain
OVERBRAKED = 16  # m/s that it has lately lost beyond its stated braking
TARGET_PLACES = 17

# Places in the memory, after those of `motion`. A new target always takes the second.
COUNT = MOTION_PLACES
TENTATIVE = COUNT + 1  # 1 if the followed target was seen only once
SUSPECT = COUNT + 2  # 1 if its speed is not as it was read, or falls faster than stated
FIRST = COUNT + 3
SECOND = FIRST + TARGET_PLACES
TRACKING_PLACES = SECOND + TARGET_PLACES

ROUNDING = 1e-6  # s
HOLD = 0.25  # s for each sighting, up to BRIDGE
SMOOTHING = 0.4  # s over which a target's braking and bias are averaged
SPEED_SLACK = 0.3  # m/s by which the speeds may differ from the gap's change, if noise is less
FULL_SLACK_SPEED = 10.0  # m/s; lasting errors of a speed shrink with it
SMALL_BIAS, LARGE_BIAS = 0.05, 0.5  # m/s
PANIC_BRAKING = 9.0  # m/s^2 that is expected of a target that brakes harder than stated
USUAL_BRAKING = 1.0  # m/s^2 that is expected of any target, to compare two


@compiled
def track(
    c: Cruising, memory: Array, gap: float, speed_ahead: float, own_speed: float, own_read: bool
) -> bool:
    """Put the car to follow in the memory. Return whether the readings show it, and soundly.

    `own_speed` is the car's mean speed since the last step, which is a guess unless `own_read`.
    """
    first, second = memory[FIRST:SECOND], memory[SECOND:TRACKING_PLACES]
    has_gap, has_speed = -RANGE < gap <= RANGE, abs(speed_ahead) < TOP_SPEED
    radar_works = gap > -RANGE  # it shows a car, or a free road
    predict(c, first, own_speed, radar_works)
    predict(c, second, own_speed, radar_works)
    if has_gap and fits(c, first, gap, speed_ahead):
        update(c, first, gap, speed_ahead)
    elif has_gap and fits(c, second, gap, speed_ahead):
        update(c, second, gap, speed_ahead)
    elif has_gap:
        if is_worth_more(second, first, memory[SPEED]):
            for i in range(TARGET_PLACES):
                first[i] = second[i]
        memory[COUNT] += 1.0
        begin(c, second, memory[COUNT], gap, speed_ahead if has_speed else memory[SPEED])

    has_speeds = has_speed and own_read
    memory[AT_RISK] = min(
        way_at_risk(first, has_speeds, radar_works), way_at_risk(second, has_speeds, radar_works)
    )
    if prefers_second(memory):
        follow(c, memory, second)
        return has_speeds and is_fresh(second)
    if is_kept(first):
        follow(c, memory, first)
        return has_speeds and is_fresh(first)
    hand_over(memory, 0.0, False)
    memory[SUSPECT] = 0.0
    return own_read and gap > RANGE


@compiled
def predict(c: Cruising, target: Array, own_speed: float, radar_works: bool) -> None:
    """Move a target on by a step. It is missed unless `update` follows, and soon forgotten."""
    if target[NUMBER] == 0.0:
        return
    speed = max(target[EXPECTED_SPEED] - target[BRAKING] * c.dt, min(target[LAST_SPEED], 0.0))
    target[EXPECTED_GAP] += ((target[EXPECTED_SPEED] + speed) / 2.0 - own_speed) * c.dt
    target[EXPECTED_SPEED] = speed
    target[SOONEST_STOP] -= own_speed * c.dt
    target[UNSEEN] += c.dt
    if radar_works:
        target[MISSED] += c.dt
    if target[MISSED] > BRIDGE + ROUNDING:
        target[NUMBER] = 0.0


@compiled
def fits(c: Cruising, target: Array, gap: float, speed_ahead: float) -> bool:
    """Return whether the readings can be of this target. A missing speed fits any."""
    if target[NUMBER] == 0.0:
        return False
    time = target[UNSEEN]
    gap_jump = 2.0 + 2.0 * c.gap_error + 5.0 * c.dt + c.brake_ahead * (time - c.dt) ** 2 / 2.0
    speed_jump = 0.5 + 2.0 * c.speed_error + max(c.brake_ahead, 10.0) * time
    gap_fits = abs(gap - target[EXPECTED_GAP]) <= gap_jump or gap == target[LAST_GAP]
    speed_differs = speed_jump < abs(speed_ahead - target[EXPECTED_SPEED]) < TOP_SPEED
    return gap_fits and not speed_differs


@compiled
def begin(c: Cruising, target: Array, number: float, gap: float, speed: float) -> None:
    """Start a target from its first readings."""
    for i in range(TARGET_PLACES):
        target[i] = 0.0
    target[NUMBER], target[SIGHTINGS] = number, 1.0
    target[LAST_GAP], target[EXPECTED_GAP] = gap, gap
    target[LAST_SPEED], target[EXPECTED_SPEED] = speed, speed
    target[SOONEST_STOP] = gap + max(speed, 0.0) ** 2 / (2.0 * c.brake_ahead)


@compiled
def update(c: Cruising, target: Array, gap: float, speed_ahead: float) -> None:
    """Take a target's new readings."""
    time, has_speed = target[UNSEEN], abs(speed_ahead) < TOP_SPEED
    speed = speed_ahead if has_speed else target[EXPECTED_SPEED]
    if target[SIGHTINGS] > c.delay_steps:  # until then, a simulator may repeat the first reading
        expected = target[EXPECTED_GAP] + (speed - target[EXPECTED_SPEED]) * time / 2.0
        cross_check(c, target, gap, gap - expected)
    braking = (target[LAST_SPEED] - speed) / time
    target[BRAKING] += (braking - target[BRAKING]) * time / (SMOOTHING + time)
    target[OVERBRAKED] = max(target[OVERBRAKED] + (braking - c.brake_ahead) * time, 0.0)
    same_speed = speed == target[LAST_SPEED]

    target[LAST_GAP], target[EXPECTED_GAP] = gap, gap
    target[LAST_SPEED], target[EXPECTED_SPEED] = speed, speed
    stop = believed_gap(target) + max(believed_speed(target), 0.0) ** 2 / (2.0 * c.brake_ahead)
    if same_speed and target[BIAS] > LARGE_BIAS:  # the speed is frozen, so the car may stand
        stop = believed_gap(target)
    elif not has_speed or (same_speed and target[FROZEN] > 0.0):  # it may be braking unseen
        stop = min(stop, target[SOONEST_STOP])
    target[SOONEST_STOP] = stop
    if target[MISSED] > 1.5 * c.dt:  # before this step
        target[FLICKERS] = 1.0
    target[SIGHTINGS], target[UNSEEN], target[MISSED] = target[SIGHTINGS] + 1.0, 0.0, 0.0


@compiled
def cross_check(c: Cruising, target: Array, gap: float, surprise: float) -> None:
    """Add up by how much the gap's readings differ from what the speeds foretold.

    Errors of the speeds are forgiven, unless the gap reads exactly as before. A gap that stays too
    long is frozen. One that falls too fast is believed, and the speed ahead is not.
    """
    time, tolerance = target[UNSEEN], max(2.0, 0.5 + 2.0 * c.gap_error)
    repeated, excess = gap == target[LAST_GAP], target[EXCESS] + surprise
    if not repeated and target[FROZEN] == 0.0:
        share = min(max(target[LAST_SPEED] / FULL_SLACK_SPEED, 0.25), 1.0)
        slack = share * max(SPEED_SLACK, 2.5 * c.speed_error) * time
        slack += c.brake_ahead * (time - c.dt) * time / 2.0
        excess -= min(max(excess, -slack), slack)

    if target[FROZEN] > 0.0 and abs(gap - target[FROZEN_AT]) > tolerance:
        target[FROZEN], excess = 0.0, 0.0
    elif target[FROZEN] == 0.0 and (excess > tolerance or (repeated and excess < -tolerance)):
        target[FROZEN], target[FROZEN_AT] = 1.0, gap
    shortfall = max(-excess - tolerance, 0.0) if target[FROZEN] == 0.0 else 0.0
    target[BIAS] += (shortfall / time - target[BIAS]) * time / (SMOOTHING + time)
    target[EXCESS], target[REPEATED] = excess + shortfall, 1.0 if repeated else 0.0


@compiled
def believed_gap(target: Array) -> float:
    """Return the gap as read, or as the speeds have it if that reading is no news."""
    stale = target[REPEATED] > 0.0 or target[FROZEN] > 0.0
    return target[EXPECTED_GAP] - (max(target[EXCESS], 0.0) if stale else 0.0)


@compiled
def believed_speed(target: Array) -> float:
    """Return the speed as read, less what the gap shows to be too much."""
    return target[EXPECTED_SPEED] - (target[BIAS] if target[BIAS] > SMALL_BIAS else 0.0)


@compiled
def is_kept(target: Array) -> bool:
    """Return whether a target still counts as a car ahead."""
    if target[NUMBER] == 0.0 or target[MISSED] == 0.0:
        return target[NUMBER] > 0.0
    return target[SIGHTINGS] >= 2.0 and target[MISSED] <= HOLD * target[SIGHTINGS] + ROUNDING


@compiled
def is_worth_more(target: Array, other: Array, own_speed: float) -> bool:
    """Return whether `other` should make way for a new target, rather than this one."""
    if target[NUMBER] == 0.0 or other[NUMBER] == 0.0:
        return target[NUMBER] > 0.0
    if min(target[SIGHTINGS], 2.0) != min(other[SIGHTINGS], 2.0):
        return target[SIGHTINGS] > other[SIGHTINGS]
    return urgency(target, own_speed) > urgency(other, own_speed)


@compiled
def prefers_second(memory: Array) -> bool:
    """Return whether the second target is held, and the first is not or matters less."""
    first, second = memory[FIRST:SECOND], memory[SECOND:TRACKING_PLACES]
    if not (is_kept(first) and is_kept(second)):
        return is_kept(second)
    return urgency(second, memory[SPEED]) > urgency(first, memory[SPEED])


@compiled
def urgency(target: Array, own_speed: float) -> float:
    """Return the braking that a target calls for. At rest, the nearer one calls for more."""
    braking = max(target[BRAKING], 0.0) + USUAL_BRAKING
    room, speed = believed_gap(target) - LEAST_GAP, max(believed_speed(target), 0.0)
    return needed_braking(room, max(own_speed, 0.0), speed, braking) - room / RANGE


@compiled
def is_fresh(target: Array) -> bool:
    """Return whether the radar has just given news of this target."""
    return target[UNSEEN] == 0.0 and target[FROZEN] == 0.0


@compiled
def way_at_risk(target: Array, has_speeds: bool, radar_works: bool) -> float:
    """Return the way to a target's soonest stop if a fault may hide that stop, or else FAR."""
    sound = has_speeds and is_fresh(target) and target[BIAS] <= SMALL_BIAS
    # A car that vanishes for the first time has most likely left the lane.
    has_left = radar_works and target[MISSED] > 0.0 and target[FLICKERS] == 0.0
    return target[SOONEST_STOP] if is_kept(target) and not (sound or has_left) else FAR


@compiled
def follow(c: Cruising, memory: Array, target: Array) -> None:
    """Make this target the car ahead."""
    hand_over(memory, target[NUMBER], target[SIGHTINGS] < 2.0)
    too_harsh = target[OVERBRAKED] > 2.0 * (c.speed_error + SMALL_BIAS)
    memory[GAP], memory[SPEED_AHEAD] = believed_gap(target), believed_speed(target)
    memory[BRAKING_AHEAD] = max(target[BRAKING], PANIC_BRAKING) if too_harsh else target[BRAKING]
    memory[SUSPECT] = 1.0 if too_harsh or target[BIAS] > SMALL_BIAS else 0.0


@compiled
def hand_over(memory: Array, number: float, tentative: bool) -> None:
    """Note which target is followed. Braking for one that was seen only once ends quickly."""
    if number != memory[FOLLOWING] and memory[TENTATIVE] > 0.0:
        memory[RELEASE], memory[TROUBLE] = RELEASE_TIME, max(memory[TROUBLE], RELEASE_TIME)
    memory[FOLLOWING], memory[TENTATIVE] = number, 1.0 if tentative else 0.0
