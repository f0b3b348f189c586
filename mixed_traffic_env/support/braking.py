"""What the cruise control, the guard and the laws work out about the car ahead, in m and s."""

from mixed_traffic_env.support.numerics import compiled


@compiled
def needed_braking(room: float, speed: float, speed_ahead: float, braking_ahead: float) -> float:
    """Return the least constant braking with which the gap shrinks by no more than `room`."""
    room, closing = max(room, 0.1), max(speed - speed_ahead, 0.0)
    if 2.0 * room * braking_ahead <= closing * speed_ahead:
        # The speeds meet while both cars move:  b = b_ahead + closing^2 / (2 room).
        return braking_ahead + closing**2 / (2.0 * room)
    # The car ahead stops first:  b = v^2 / (2 room + v_ahead^2 / b_ahead).
    return speed**2 / (2.0 * room + speed_ahead**2 / braking_ahead)


@compiled
def reckoned_gap(
    last: float, gap: float, opening: float, last_opening: float, slack: float, dt: float
) -> float:
    """Return the gap that the speeds can have made of the `last` one, and is nearest to `gap`.

    `opening` is the speed ahead less the car's own, and errs by at most `slack`. If the readings of
    the gap err by at most e, then so does the result, and the two differ by at most 2 e.
    """
    least = last + (min(opening, last_opening) - slack) * dt
    most = last + (max(opening, last_opening) + slack) * dt
    return min(max(gap, least), most)
