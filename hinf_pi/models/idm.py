"""The intelligent driver model on a region, as a linear law with bounded factors.

Let c = v_ahead - v, and let r be the wanted gap s0 + max(v T - v c / 2 sqrt(ab), 0) over the gap s.
At the equilibrium r is r* = sqrt(1 - (v* / v0)^4). Then the law is exactly

    acceleration = g (s~ - t v~ + h c) - f v~,

    g = a r* (r* + r) / s,    h = v min(1 / 2 sqrt(ab), T / c if c > 0) / r*,
    t = T / r*,               f = a (v + v*)(v^2 + v*^2) / v0^4.

Each factor is monotone in each of its arguments, so corners bound it, in ball arithmetic.
"""

from functools import lru_cache
from typing import NamedTuple

from flint import arb

from hinf_pi.maths.polynomial import Interval
from hinf_pi.models.ovm import above, below
from hinf_pi.models.traffic import Idm

# For each m of the radius, the region allows this many m/s of speed error and of closing speed.
SPEED_PER_M, CLOSING_PER_M = 0.75, 0.4
LEAST_GAP = 0.01  # m; the env's law divides by no less than a tenth of this
LOW, HIGH = 0, 1


class Factors(NamedTuple):
    """The bounds on g, t, h and f."""

    g: Interval
    t: Interval
    h: Interval
    f: Interval


def widest_radius(driver: Idm, speed: float) -> float:
    """Return the radius at which the region reaches a closed gap or a standstill."""
    return min(below(_gap(driver, speed, LOW) - LEAST_GAP), below(arb(speed) / SPEED_PER_M))


@lru_cache(maxsize=4096)
def factors(driver: Idm, speed: float, radius: float) -> Factors:
    """Bound the factors on the region of this radius, which must not pass `widest_radius`."""
    lows, highs = (_corner(driver, speed, radius, end) for end in (LOW, HIGH))
    g, t, h, f = zip(map(below, lows), map(above, highs), strict=True)
    if driver.T[LOW] == driver.T[HIGH] and driver.v0[LOW] == driver.v0[HIGH]:
        # t is known but for its rounding, which f takes up.
        t, f = (t[LOW], t[LOW]), (f[LOW], above(f[HIGH] + g[HIGH] * (arb(t[HIGH]) - t[LOW])))
    return Factors(g, t, h, f)


def _corner(driver: Idm, speed: float, radius: float, end: int) -> tuple[arb, arb, arb, arb]:
    """The lowest or the highest g, t, h and f."""
    other, sign = 1 - end, 1 if end == HIGH else -1
    v, closing = speed + sign * arb(radius) * SPEED_PER_M, arb(radius) * CLOSING_PER_M
    gap = _gap(driver, speed, other) - sign * radius
    a, T = arb(driver.a[end]), arb(driver.T[end])
    ratio, other_ratio = _ratio(driver.v0[end], speed), _ratio(driver.v0[other], speed)
    sharpest, gentlest = (1 / (2 * (arb(driver.a[i]) * driver.b[i]).sqrt()) for i in (LOW, HIGH))
    wanted = driver.s0[end] + v * (T + sign * closing * sharpest).max(arb(0))
    if radius:
        gentlest = gentlest.min(T / closing)
    return (
        a * ratio * (ratio + wanted / gap) / gap,
        T / other_ratio,
        v * (sharpest if end == HIGH else gentlest) / other_ratio,
        a * (v + speed) * (v * v + arb(speed) ** 2) / arb(driver.v0[other]) ** 4,
    )


def _ratio(v0: float, speed: float) -> arb:
    return (1 - (arb(speed) / v0) ** 4).sqrt()


def _gap(driver: Idm, speed: float, end: int) -> arb:
    """The shortest or the longest equilibrium gap."""
    return (driver.s0[end] + arb(speed) * driver.T[end]) / _ratio(driver.v0[1 - end], speed)
