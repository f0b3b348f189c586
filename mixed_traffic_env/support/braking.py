"""How hard a car must brake for the car ahead. Units are m and s."""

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
