"""The cap on a CAV's gap. Long gaps buy the saving on a trip, so all controllers get the same."""

from typing import Any

from mixed_traffic_env import Config
from mixed_traffic_env.road.fields import GAP_RANGE, MAX_GAP
from mixed_traffic_env.support.checks import number
from mixed_traffic_env.support.numerics import compiled

STIFFNESS = 2.0  # 1/s


def checked_gap(max_gap: Any, config: Config | None = None) -> float:
    """Return the cap in metres. For None it is the road's own, or without a road `MAX_GAP`."""
    if max_gap is None:
        return MAX_GAP if config is None else config.gap_cap
    return number("max_gap", max_gap, *GAP_RANGE, "m")


@compiled
def least_acceleration(
    room: Any, opening: Any, approach: Any, reserve: Any, stiffness: Any = STIFFNESS
) -> Any:
    """Return the acceleration below which a gap might pass its cap: a barrier of second order.

    With at least this, room'' + (K + k) room' + K k room >= 0 for K = `stiffness`. So the room
    stays positive, as long as the car can follow the command.

    Args:
        room: The cap minus the gap, in m.
        opening: The speed ahead minus the CAV's, in m/s.
        approach: k, in 1/s: the room may shrink by this share of itself in a second.
        reserve: The most that the car ahead is taken to accelerate, in m/s^2.
        stiffness: K, in 1/s.
    """
    return reserve + (stiffness + approach) * opening - stiffness * approach * room
