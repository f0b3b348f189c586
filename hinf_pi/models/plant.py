"""A road as matrices: a linear system in a loop with bounded, unknown factors."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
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

    @cached_property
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
    rows = _Rows(traffic, radius, number, object if exact else float)
    n, m = rows.size, len(traffic.cavs)
    weights = [number(traffic.theta_s) ** 2, number(traffic.theta_v) ** 2] * len(traffic.vehicles)
    weights[-1] += number(tail) ** 2
    flow, Q = np.array(rows.flow), np.diag(weights)
    bounds = np.array(rows.bounds, flow.dtype).reshape(-1, flow.shape[1])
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


class _Rows:
    """Each derivative (`flow`) and each bound on a p (`bounds`), as a linear form in [x; w; p]."""

    def __init__(
        self, traffic: Traffic, radius: float, number: Callable[[float], Any], dtype: type
    ) -> None:
        self.size, self._number, self._dtype = 2 * len(traffic.vehicles), number, dtype
        self._width = self.size + 1 + _MOST_FACTORS * len(traffic.vehicles)
        self.flow: list[Matrix] = []
        self.bounds: list[Matrix] = []
        w = self._unit(self.size)
        ahead = self._unit(self.size - 1) if traffic.ring else w
        cars: tuple[Cav | Ovm | Idm | Linearised, ...] = traffic.vehicles
        for i, car in enumerate(cars):
            gap, speed = self._unit(2 * i), self._unit(2 * i + 1)
            closing = ahead - speed
            match car:
                case Cav():
                    acceleration = 0 * speed
                case Ovm():
                    desired = self._times(_slopes(car, traffic.speed, radius), gap)
                    acceleration = self._times(car.alpha, desired - speed)
                    acceleration += self._times(car.beta, closing)
                case Idm():
                    g, t, h, f = idm.factors(car, traffic.speed, radius)
                    room = gap - self._times(t, speed)
                    acceleration = self._times(g, room + self._times(h, closing))
                    acceleration -= self._times(f, speed)
                case Linearised():
                    acceleration = self._times(car.on_gap, gap) - self._times(car.on_speed, speed)
                    acceleration += self._times(car.on_closing, closing)
            if i + 1 == traffic.disturbed:
                acceleration = acceleration + w
            self.flow += [closing, acceleration]
            ahead = speed

    def _unit(self, column: int) -> Matrix:
        form: Matrix = np.zeros(self._width, self._dtype)
        form[column] = 1
        return form

    def _times(self, interval: tuple[float, float], form: Matrix) -> Matrix:
        """Multiply by an unknown in `interval`: by its middle, plus a new p."""
        low, high = map(self._number, interval)
        product: Matrix = form * ((low + high) / 2)
        if low < high:
            product[self.size + 1 + len(self.bounds)] = 1
            self.bounds.append(form * ((high - low) / 2))
        return product


def _slopes(driver: Ovm, speed: float, radius: float) -> tuple[float, float]:
    low, high = ovm.sector(driver, speed, radius)
    known = all(ends[0] == ends[1] for ends in (driver.s_st, driver.s_go, driver.v_max))
    return ((low + high) / 2,) * 2 if radius == 0 and known else (low, high)
