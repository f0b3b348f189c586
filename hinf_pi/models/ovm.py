"""Rigorous bounds on the optimal velocity model's desired speed, in ball arithmetic.

With L = s_go - s_st, the angle theta = acos(1 - 2 v* / v_max) and phi = pi d / L, the secant slope
from the equilibrium to a gap d further is

    k(d) = v_max pi / 2L  *  sin(theta + phi / 2)  *  sinc(phi / 2)

until the curve saturates, and falls with |d| from there. So k is log-concave and then falling: its
minimum over |d| <= r is at an end. For each d it rises with v_max and falls with L, so two corners
of the parameters' box bound it.
"""

import math
from functools import lru_cache

from flint import arb

from hinf_pi.models.traffic import Ovm


@lru_cache(maxsize=4096)
def sector(driver: Ovm, speed: float, radius: float) -> tuple[float, float]:
    """Return (low, high) with low <= (V(s* + d) - v*) / d <= high for 0 < |d| <= radius, in 1/s.

    A radius of 0 gives the range of the tangent's slope.
    """
    longest, shortest = arb(driver.s_go[1]) - driver.s_st[0], arb(driver.s_go[0]) - driver.s_st[1]
    low = _flattest(longest, arb(driver.v_max[0]), speed, radius)
    high = _steepest(shortest, arb(driver.v_max[1]), speed, radius)
    return max(below(low), 0.0), above(high)


def smallest_gap(driver: Ovm, speed: float) -> float:
    """Return a lower bound on the equilibrium gap in m."""
    share = _angle(arb(driver.v_max[1]), speed) / arb.pi()
    return below(driver.s_st[0] * (1 - share) + driver.s_go[0] * share)


def below(ball: arb) -> float:
    """Return a float that is at most every number in `ball`."""
    return math.nextafter(float(ball.lower()), -math.inf)


def above(ball: arb) -> float:
    """Return a float that is at least every number in `ball`."""
    return math.nextafter(float(ball.upper()), math.inf)


def _angle(v_max: arb, speed: float) -> arb:
    return 2 * arb.atan2(arb(speed).sqrt(), (v_max - speed).sqrt())


def _flattest(length: arb, v_max: arb, speed: float, radius: float) -> arb:
    theta, pi = _angle(v_max, speed), arb.pi()
    if radius == 0:
        return v_max * pi / (2 * length) * theta.sin()
    phi = pi * radius / length
    rise = theta.cos() - (theta + phi).min(pi).cos()
    fall = (theta - phi).max(arb(0)).cos() - theta.cos()
    return v_max / 2 * rise.min(fall) / radius


def _steepest(length: arb, v_max: arb, speed: float, radius: float) -> arb:
    """Bound sinc by 1, and the sine by its value at the angle nearest to pi / 2."""
    theta, pi = _angle(v_max, speed), arb.pi()
    distance = (abs(theta - pi / 2) - pi * radius / (2 * length)).max(arb(0))
    return v_max * pi / (2 * length) * distance.cos()
