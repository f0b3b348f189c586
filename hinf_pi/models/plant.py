"""A road as matrices: a linear system in a loop with bounded, unknown factors."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import linalg

from hinf_pi.maths.exact import Matrix, rational
from hinf_pi.maths.riccati import ContinuousGame
from hinf_pi.models import idm, ovm
from hinf_pi.models.traffic import Cav, Idm, Linearised, Ovm, Traffic

MARGIN = 1e-6  # the share by which Q is raised, so that the inequality is strict after rounding
_MOST_FACTORS = 4  # unknown ones, in one driver's law


@dataclass(frozen=True, eq=False)
class Plant:
    """x' = Ax + Bu + Ew + Gp at the cost x'Qx + u'Ru, where |p| <= |Cx + D[w; p]| row by row.

    Each p is what a nonlinearity or an unknown parameter adds to its middle value. A linear model
    has none.

    A ring's gaps sum to a constant, so its x leaves out one of them. `lift` maps x to the observed
    state [s~1, v~1, ..., s~n, v~n], and `reduce` maps back. In a platoon both are the identity.
    """

    A: Matrix
    B: Matrix
    E: Matrix
    Q: Matrix
    R: Matrix
    G: Matrix
    C: Matrix
    D: Matrix
    lift: Matrix
    reduce: Matrix

    @classmethod
    def linear(cls, A: Matrix, B: Matrix, E: Matrix, Q: Matrix, R: Matrix) -> Self:
        """Return a plant with no p, whose x is observed."""
        C, D, same = np.zeros((0, len(A))), np.zeros((0, E.shape[1])), np.eye(len(A))
        return cls(A, B, E, Q, R, G=C.T, C=C, D=D, lift=same, reduce=same)

    def middle(self) -> Self:
        """Return the linear plant with each unknown at the middle of its range."""
        return replace(self, G=self.G[:, :0], C=self.C[:0], D=self.D[:0, :1])

    @property
    def game(self) -> ContinuousGame:
        """The plant as maps of [x; u; w; p]."""
        (n, m), following = self.B.shape, np.hstack([self.A, self.B, self.E, self.G])
        C = np.hstack([self.C, np.zeros((len(self.C), m), int), self.D])
        outputs = np.eye(n + m, following.shape[1], dtype=following.dtype)
        return ContinuousGame(following, C, outputs, linalg.block_diag(self.Q, self.R), m, MARGIN)


def build_plant(
    traffic: Traffic, radius: float, *, tail: float = 0.0, exact: bool = False
) -> Plant:
    """Return a plant that covers `traffic` while each human's gap is within `radius` m of s*.

    Args:
        traffic: The road.
        radius: With 0, each driver's curve is replaced by its tangent.
        tail: Adds (tail * the last vehicle's v~)^2 to the cost, for passing a wave on.
        exact: Give arrays of rationals with no rounding error, instead of floats.
    """
    number: Callable[[float], Any] = rational if exact else float
    flow, bounds = _linear_forms(traffic, radius, number, object if exact else float)
    n, m = len(flow), len(traffic.cavs)
    weights = [number(traffic.theta_s) ** 2, number(traffic.theta_v) ** 2] * len(traffic.vehicles)
    weights[-1] += number(tail) ** 2
    Q = np.diag(weights)
    A, C, end = flow[:, :n], bounds[:, :n], n + 1 + len(bounds)
    B = np.zeros((n, m), flow.dtype)
    B[[2 * cav - 1 for cav in traffic.cavs], range(m)] = 1
    E, G, D = flow[:, n : n + 1], flow[:, n + 1 : end], bounds[:, n:end]
    R = np.diag(np.full(m, number(traffic.theta_u) ** 2, flow.dtype))
    lift = reduce = np.eye(n, dtype=int)
    if traffic.ring:
        dropped = 2 * (traffic.cavs or (1,))[0] - 2
        kept, lift = np.arange(n) != dropped, lift.copy()
        lift[dropped, 0::2] = -1
        lift = lift[:, kept]
        reduce = np.linalg.pinv(lift)
        A, B, E, G, C, Q = A[kept] @ lift, B[kept], E[kept], G[kept], C @ lift, lift.T @ Q @ lift
    return Plant(A, B, E, Q, R, G, C, D, lift, reduce)


def _linear_forms(
    traffic: Traffic, radius: float, number: Callable[[float], Any], dtype: type
) -> tuple[Matrix, Matrix]:
    """Return each derivative, and each bound on a p, as a row over [x; w; p] and some padding."""
    n = 2 * len(traffic.vehicles)
    units: Matrix = np.eye(n + 1, n + 1 + _MOST_FACTORS * len(traffic.vehicles), dtype=dtype)
    *x, w = units
    flow: list[Matrix] = []
    bounds: list[Matrix] = []

    def times(interval: tuple[float, float], form: Matrix) -> Matrix:
        """Multiply by an unknown in `interval`: by its middle, plus a new p."""
        low, high = map(number, interval)
        product: Matrix = form * ((low + high) / 2)
        if low < high:
            product[n + 1 + len(bounds)] = 1
            bounds.append(form * ((high - low) / 2))
        return product

    ahead = x[-1] if traffic.ring else w
    cars: tuple[Cav | Ovm | Idm | Linearised, ...] = traffic.vehicles
    for i, car in enumerate(cars):
        gap, speed = x[2 * i], x[2 * i + 1]
        closing = ahead - speed
        match car:
            case Cav():
                acceleration = 0 * speed
            case Ovm():
                desired = times(_slopes(car, traffic.speed, radius), gap)
                acceleration = times(car.alpha, desired - speed)
                acceleration += times(car.beta, closing)
            case Idm():
                g, t, h, f = idm.factors(car, traffic.speed, radius)
                room = gap - times(t, speed)
                acceleration = times(g, room + times(h, closing))
                acceleration -= times(f, speed)
            case Linearised():
                acceleration = times(car.on_gap, gap) - times(car.on_speed, speed)
                acceleration += times(car.on_closing, closing)
        if i + 1 == traffic.disturbed:
            acceleration = acceleration + w
        flow += [closing, acceleration]
        ahead = speed
    return np.array(flow), np.array(bounds, dtype).reshape(-1, len(w))


def _slopes(driver: Ovm, speed: float, radius: float) -> tuple[float, float]:
    low, high = ovm.sector(driver, speed, radius)
    known = all(ends[0] == ends[1] for ends in (driver.s_st, driver.s_go, driver.v_max))
    return ((low + high) / 2,) * 2 if radius == 0 and known else (low, high)
