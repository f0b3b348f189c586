"""The limits of a gentle ride, to which pilots, their baselines and the limit are all held."""

from mixed_traffic_env.support.numerics import inlined

EASY_BRAKING = 2.0  # m/s^2
EASY_JERK = 0.2  # m/s^3, as the root mean square over a drive
TIME_GAP, TIME_GAP_SPEED = 0.85, 7.0  # s and m/s: above that speed, a shorter gap is too short
SHORT_GAP = 3.3  # m, and so is a gap below this


@inlined
def shortfall(gap: float, speed: float) -> float:
    """Return by how much a gap is too short, in m; below 0 if it is not."""
    return (TIME_GAP * speed if speed > TIME_GAP_SPEED else SHORT_GAP) - gap
