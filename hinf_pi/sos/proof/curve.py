"""Polynomial fits to a driver's desired-speed curve, with rigorous bounds on their error.

Here the curve is D(s) = V(s* + s) - v*, in m/s: the true piecewise one, about the exact equilibrium
gap. A fit is s (c[0] + c[1] s + ...), so that it keeps that equilibrium.
"""

import math
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
from flint import arb

from hinf_pi.models.ovm import above, below
from mixed_traffic_env.road.drivers import ovm, ovm_gap

PIECES = 4096


@dataclass(frozen=True)
class Curve:
    """The optimal velocity model's curve about the speed v* = `speed`, with 0 < v* < v_max."""

    speed: float
    s_st: float
    s_go: float
    v_max: float


PAPER_CURVE = Curve(speed=15.0, s_st=5.0, s_go=35.0, v_max=30.0)
PAPER_QUINTIC = (1.653612, 0.0, -0.004058374, 0.0, 0.000005126368)


def fit(curve: Curve, radius: float, degree: int) -> tuple[float, ...]:
    """Return the c of `degree` whose D(s) / s is nearest the true one on |s| <= `radius`."""
    shape = (curve.s_st, curve.s_go, curve.v_max)
    gap = ovm_gap(curve.speed, 1.0, 0.0, *shape)
    nodes = np.polynomial.chebyshev.chebpts1(64) * radius
    slopes = [ovm(gap + s, curve.speed, 0.0, 1.0, 0.0, *shape) / s for s in nodes]
    odd_curve = 2 * curve.speed == curve.v_max
    powers = list(range(0, degree, 2 if odd_curve else 1))
    return tuple(np.polynomial.polynomial.polyfit(nodes, slopes, powers).tolist())


@cache
def error_slopes(curve: Curve, radius: float, c: tuple[float, ...]) -> tuple[float, float]:
    """Return (low, high) with low <= (D(s) - fit(s)) / s <= high for 0 < |s| <= `radius`.

    Ball arithmetic encloses the quotient on each of many short pieces, rounding included.
    """
    low, high = math.inf, -math.inf
    edges = np.linspace(-radius, radius, PIECES + 1).tolist()
    for left, right in pairwise(edges):
        s = arb(left).union(arb(right))
        fitted = arb(0)
        for coefficient in reversed(c):
            fitted = fitted * s + coefficient
        for slope in _chord_slopes(curve, s):
            error = slope - fitted
            if not error.is_finite():
                return -math.inf, math.inf
            low, high = min(low, below(error)), max(high, above(error))
    return low, high


def _chord_slopes(curve: Curve, s: arb) -> list[arb]:
    """Enclose D(s) / s on each branch of the curve that the ball `s` may touch."""
    speed, v_max = arb(curve.speed), arb(curve.v_max)
    rate = arb.pi() / (arb(curve.s_go) - curve.s_st)
    start = (1 - 2 * speed / v_max).acos()
    angle, half = start + rate * s, rate * s / 2
    slopes = []
    if not angle > 0:
        slopes.append(-speed / s)
    if not angle < arb.pi():
        slopes.append((v_max - speed) / s)
    if not (angle < 0 or angle > arb.pi()):
        slopes.append(v_max / 2 * rate * half.sinc() * (start + half).sin())
    return slopes
