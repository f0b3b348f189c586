"""One step of the trip guard, in the words of `hinf_pi.budget` and with the cars of `bounds`.

The virtual car closes on the smooth one at d = p - q, with room r. A *plan* with a share k names
the braking that this state calls for, and has a storage in proportion to it:

    b = d (d / 2 + k q) / r,    V = lambda b d.

With k = 1, b is the braking at which both cars would stop with no room left. A plan applies while
b <= k brake, and its fallback law keeps b as it is. The *region* is where a plan applies or the CAV
is not closing in. There the guard follows the plan with the least storage.

If the car ahead can brake harder than the CAV, r is the room less `reserve` min(p, q)^2, which is
how much longer the CAV's stop is.
"""

import math

from hinf_pi.budget import budget_of, earnings
from hinf_pi.trip_guard.bounds import (
    BALANCE,
    BUDGET,
    CATCH_UP,
    DOUBT,
    FOLLOWING,
    OVERRIDDEN,
    ROOM,
    RUNNING,
    SMOOTH,
    SPEED,
    Constants,
    move_on,
    smooth_acceleration,
    take_readings,
)
from hinf_pi.trip_guard.outside import TINY, for_hardest_stop, returning
from mixed_traffic_env.support.laws import COVERED, DEMAND, GAP_COVERED, LEAVE, TRACKED
from mixed_traffic_env.support.numerics import Array, compiled

MARGIN = 1e-3  # m that a proposal must leave of the region, so that rounding cannot cross its edge
SPENDING_TIME = 1.0  # s; a controller spends the budget no faster, so that it runs out smoothly
HALVINGS = 10  # of the way from the fallback law's command to the proposed one
FREE_EARNINGS = 1.0  # m^2/s^4 that a free road adds to the budget, for a smooth hand-over


@compiled
def step(
    c: Constants, memory: Array, proposed: float, gap: float, speed: float, speed_ahead: float
) -> float:
    """Return the command that the car must get: the proposed one, as far as it is allowed."""
    command = decide(c, memory, proposed, gap, speed, speed_ahead)
    command = pay(c, memory, command)
    return command


@compiled
def decide(
    c: Constants, memory: Array, proposed: float, gap: float, speed: float, speed_ahead: float
) -> float:
    """Take the readings, settle the budget, and choose the command."""
    complete = take_readings(c, memory, gap, speed, speed_ahead)
    if math.isnan(proposed):
        proposed = 0.0
    # The virtual car does not reverse.
    lowest = max(-c.brake, -memory[SPEED] / c.dt) if memory[TRACKED] > 0.0 else -c.brake
    proposed = min(max(proposed, lowest), c.accel)

    stored = storage(c, memory[SPEED] - memory[SMOOTH], memory[SMOOTH], memory[ROOM])
    if memory[FOLLOWING] == 0.0 or not complete or stored == math.inf:
        memory[COVERED], memory[GAP_COVERED], memory[RUNNING] = 0.0, 0.0, 0.0
        if memory[FOLLOWING] == 0.0:
            return proposed
        highest = returning(c, memory) if complete else -max(for_hardest_stop(c, memory), 0.0)
        return max(min(proposed, highest), -c.brake if c.wary > 0.0 else lowest)

    settle(c, memory, stored)
    allowed = nearest_allowed(c, memory, stored, proposed, lowest)
    command = overridden(c, memory, allowed, proposed)
    memory[CATCH_UP] += max(allowed - command, 0.0) * c.dt  # speed given up on demand may come back
    memory[OVERRIDDEN] = 1.0 if command != allowed else 0.0
    memory[GAP_COVERED] = 1.0 if memory[DOUBT] == 0.0 else 0.0
    memory[COVERED] = memory[GAP_COVERED] if command == allowed else 0.0
    return command


@compiled
def settle(c: Constants, memory: Array, stored: float) -> None:
    """Take the budget from the balance. Where the claim on the gain starts, it gains nothing."""
    slower_by = max(memory[SMOOTH] - memory[SPEED], 0.0)
    if memory[RUNNING] == 0.0:
        memory[CATCH_UP] = slower_by
    elif memory[OVERRIDDEN] > 0.0:
        memory[CATCH_UP] = min(memory[CATCH_UP], slower_by)
    else:
        memory[BUDGET] = max(budget_of(memory[BALANCE], stored, c.largest_budget), 0.0)
    memory[BALANCE], memory[RUNNING] = stored + memory[BUDGET], 1.0


@compiled
def overridden(c: Constants, memory: Array, allowed: float, proposed: float) -> float:
    """Return the `allowed` command, or as much of the proposed one as ranks above the gain.

    More braking never leaves the region, and speeding up is checked.
    """
    if memory[DEMAND] > 0.0:
        return min(allowed, max(proposed, -memory[DEMAND]))
    wish = min(proposed, memory[LEAVE])
    if wish > max(allowed, 0.0) and outlay(c, memory, wish) < math.inf:
        return wish
    return allowed


@compiled
def pay(c: Constants, memory: Array, command: float) -> float:
    """Book the command that the car gets, move the bounds on, and return that command."""
    paid = cost(c, memory, command)
    memory[BALANCE] += earnings(c.gamma_squared, smooth_acceleration(c, memory), c.dt) - paid
    memory[CATCH_UP] = max(memory[CATCH_UP] - max(command, 0.0) * c.dt, 0.0)
    if memory[FOLLOWING] > 0.0:
        memory[BUDGET] = max(memory[BUDGET] - paid, 0.0)
    else:
        memory[BUDGET] = min(memory[BUDGET] + FREE_EARNINGS * c.dt, c.largest_budget)
    return move_on(c, memory, command)


@compiled
def cost(c: Constants, memory: Array, command: float) -> float:
    """Return command^2 dt, less the part that only catches up with a faster start."""
    return command * (command * c.dt - min(max(command, 0.0) * c.dt, memory[CATCH_UP]))


@compiled
def storage(c: Constants, closing: float, ahead: float, room: float) -> float:
    """Return the least V of the plans that apply. Outside the region it is infinite."""
    slower = ahead + min(closing, 0.0)
    room -= c.reserve * slower**2
    if closing <= TINY:
        # A stop within one step can overshoot the room by brake dt^2 / 8. At speed, only a CAV
        # that can copy any braking ahead may use that.
        may_overshoot = c.reserve == 0.0 or slower <= c.brake * c.dt
        return 0.0 if room >= (-c.brake * c.dt**2 / 8.0 if may_overshoot else 0.0) else math.inf
    least = math.inf
    for i in range(len(c.shares)):
        need = closing * (closing / 2.0 + c.shares[i] * ahead)  # b r
        if need <= c.shares[i] * c.brake * room:
            least = min(least, c.weights[i] * need)
    return least * closing / max(room, TINY**2)


@compiled
def fallback(c: Constants, memory: Array) -> float:
    """Return the command that keeps b of the best plan, or 0 if that would be speeding up.

    With r(next) = r - (d + d(next)) dt / 2, the next closing speed solves

        d(next)^2 / 2 + (k q(next) + b dt / 2) d(next) = b (r - d dt / 2).
    """
    closing, ahead = memory[SPEED] - memory[SMOOTH], memory[SMOOTH]
    f, closing_next = smooth_acceleration(c, memory), 0.0
    room = memory[ROOM] - c.reserve * ahead**2
    if c.reserve > 0.0:  # `certificate` argues these two cases
        if f < -c.brake:
            return -c.brake
        f = min(f, 0.0)
    if closing > TINY and room > closing * c.dt / 2.0:
        least, share, braking = math.inf, 1.0, c.brake
        for i in range(len(c.shares)):
            need = closing * (closing / 2.0 + c.shares[i] * ahead)
            if need <= c.shares[i] * c.brake * room and c.weights[i] * need < least:
                least, share, braking = c.weights[i] * need, c.shares[i], need / room
        linear = share * (ahead + f * c.dt) + braking * c.dt / 2.0
        constant = braking * (room - closing * c.dt / 2.0)
        closing_next = 2.0 * constant / (linear + math.sqrt(linear**2 + 2.0 * constant))
    return min(f + (closing_next - closing) / c.dt, 0.0)


@compiled
def outlay(c: Constants, memory: Array, command: float) -> float:
    """Return V(next) plus the cost, or infinity outside the region.

    That is the price of `hinf_pi.budget`, plus V(now) and the earnings, which no command changes.
    """
    f, closing = smooth_acceleration(c, memory), memory[SPEED] - memory[SMOOTH]
    closing_next = closing + (command - f) * c.dt
    room = memory[ROOM] - (closing + closing_next) * c.dt / 2.0 - MARGIN
    return storage(c, closing_next, memory[SMOOTH] + f * c.dt, room) + cost(c, memory, command)


@compiled
def nearest_allowed(
    c: Constants, memory: Array, stored: float, proposed: float, lowest: float
) -> float:
    """Move from the fallback law's command towards the proposed one, as far as is allowed."""
    most = stored + memory[BUDGET] * c.dt / SPENDING_TIME
    if outlay(c, memory, proposed) <= most:
        return proposed
    # This step's earnings serve only the fallback law, or noise in them would shake the car.
    allowed, refused = max(fallback(c, memory), lowest), proposed
    earned = earnings(c.gamma_squared, smooth_acceleration(c, memory), c.dt)
    most = max(most, min(outlay(c, memory, allowed), stored + earned))
    if outlay(c, memory, proposed) <= most:
        return proposed
    for _ in range(HALVINGS):
        middle = (allowed + refused) / 2.0
        if outlay(c, memory, middle) <= most:
            allowed = middle
        else:
            refused = middle
    return allowed
