"""Rigorous bounds on the optimal velocity model's desired speed, in ball arithmetic.

With L = s_go - s_st, the angle theta = acos(1 - 2 v* / v_max) and phi = pi d / L, the secant slope
from the equilibrium to a gap d further is

    k(d) = v_max pi / 2L  *  sin(theta + phi / 2)  *  sinc(phi / 2)

until the curve saturates, and falls with |d| from there. So k is log-concave and then falling: its
minimum over |d| <= r is at an end. For each d it rises with v_max and falls with L, so two corners
of the parameters' box bound it.

A polynomial fit to the curve is v* + d (c[0] + c[1] d + ...), so that it keeps the equilibrium.
"""

import math
from functools import lru_cache
from itertools import pairwise

import numpy as np
from flint import arb

from hinf_pi.models.traffic import Ovm
from mixed_traffic_env.road.drivers import ovm, ovm_gap

_PIECES = 4096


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


def shape(driver: Ovm) -> tuple[float, float, float]:
    """Return s_st, s_go and v_max of a driver who is known, with no ranges."""
    return driver.s_st[0], driver.s_go[0], driver.v_max[0]


def fit(driver: Ovm, speed: float, radius: float, degree: int) -> tuple[float, ...]:
    """Return the c of `degree` whose secant slope is nearest a known driver's on |d| <= radius."""
    gap = ovm_gap(speed, 1.0, 0.0, *shape(driver))
    nodes = np.polynomial.chebyshev.chebpts1(64) * radius
    slopes = [ovm(gap + d, speed, 0.0, 1.0, 0.0, *shape(driver)) / d for d in nodes]
    odd_curve = 2 * speed == driver.v_max[0]
    powers = list(range(0, degree, 2 if odd_curve else 1))
    return tuple(np.polynomial.polynomial.polyfit(nodes, slopes, powers).tolist())


@lru_cache(maxsize=4096)
def error_slopes(
    driver: Ovm, speed: float, radius: float, c: tuple[float, ...]
) -> tuple[float, float]:
    """Return (low, high) with low <= (V(s* + d) - its fit) / d <= high for 0 < |d| <= radius.

    Ball arithmetic encloses the quotient on each of many short pieces, rounding included.
    """
    low, high = math.inf, -math.inf
    for left, right in pairwise(np.linspace(-radius, radius, _PIECES + 1).tolist()):
        d = arb(left).union(arb(right))
        fitted = arb(0)
        for coefficient in reversed(c):
            fitted = fitted * d + coefficient
        for slope in _secant_slopes(driver, arb(speed), d):
            error = slope - fitted
            if not error.is_finite():
                return -math.inf, math.inf
            low, high = min(low, below(error)), max(high, above(error))
    return low, high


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


def _secant_slopes(driver: Ovm, speed: arb, d: arb) -> list[arb]:
    """Enclose k(d) on each branch of the curve that the ball `d` may touch."""
    s_st, s_go, v_max = map(arb, shape(driver))
    theta, rate = (1 - 2 * speed / v_max).acos(), arb.pi() / (s_go - s_st)
    angle, half = theta + rate * d, rate * d / 2
    slopes = []
    if not angle > 0:
        slopes.append(-speed / d)
    if not angle < arb.pi():
        slopes.append((v_max - speed) / d)
    if not (angle < 0 or angle > arb.pi()):
        slopes.append(v_max / 2 * rate * half.sinc() * (theta + half).sin())
    return slopes
