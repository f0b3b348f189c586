"""Linear bounds on the state that keep a road in its region, its gaps open and its limits idle."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from flint import fmpq

from hinf_pi.maths.exact import rational, round_down
from hinf_pi.models import ovm
from hinf_pi.models.plant import Matrix
from hinf_pi.models.traffic import Cav, Linearised, Ovm, Traffic

Row = tuple[Matrix, fmpq]


@dataclass(frozen=True)
class Limits:
    """Each (row, bound) stands for |row . x| <= bound on the observed state, in exact numbers.

    Attributes:
        rows: What keeps x in the "region", the "gaps" positive, and the humans' "limits" idle.
        head_bound: The limits also need |w| to be at most this.
        command: The limits also need each CAV's |u| to be at most this.
    """

    rows: dict[str, list[Row]]
    head_bound: float
    command: fmpq


def state_limits(traffic: Traffic, radius: float) -> Limits:
    """Return bounds that are sufficient for each promise.

    With |v~| <= v* / 2 and |a| <= v* / 2 dt, no car stops within a step. A human brakes in an
    emergency when (v - v_ahead)(v + v_ahead + 2 b dt) > 2 b s, which |s~| <= s* / 2 and
    |v - v_ahead| <= b s* / (3 v* + 2 b dt) rule out. Where w enters a bound, it gets half.
    """
    speed, dt, brake = map(rational, (traffic.speed, traffic.dt, traffic.max_brake))
    command = min(rational(traffic.max_accel), brake, speed / (2 * dt))
    unit = np.eye(2 * len(traffic.vehicles), dtype=object)
    rows: dict[str, list[Row]] = {"region": [], "gaps": [], "limits": []}
    head_bounds = []
    for i, car in enumerate(traffic.vehicles):
        s, v = unit[2 * i], unit[2 * i + 1]
        gap = rational(ovm.smallest_gap(car, traffic.speed) if isinstance(car, Ovm) else car.gap)
        rows["gaps"].append((s, gap))
        rows["limits"].append((v, speed / 2))
        if isinstance(car, Cav):
            continue
        if isinstance(car, Ovm):
            rows["region"].append((s, rational(radius)))
        closing, fastest, hardest = -v, brake * gap / (3 * speed + 2 * brake * dt), command
        corners = _corners(car, traffic.speed, radius)
        if i == 0 and not traffic.ring:
            fastest, hardest = fastest / 2, hardest / 2
            head_bounds += [speed / 2, fastest, *(hardest / abs(c) for *_, c in corners if c)]
        else:
            closing = closing + unit[2 * i - 1]
        if i + 1 == traffic.disturbed:
            hardest = hardest / 2
            head_bounds.append(hardest)
        rows["limits"] += [(s, gap / 2), (closing, fastest)]
        rows["limits"] += [(s * a - v * b + closing * c, hardest) for a, b, c in corners]
    return Limits(rows, max(min(map(round_down, head_bounds), default=math.inf), 0.0), command)


def _corners(driver: Ovm | Linearised, speed: float, radius: float) -> list[tuple[fmpq, ...]]:
    """The extreme coefficients of s~, -v~ and the closing speed in a driver's acceleration."""
    if isinstance(driver, Linearised):
        intervals = driver.on_gap, driver.on_speed, driver.on_closing
    else:
        intervals = ovm.sector(driver, speed, radius), driver.alpha, driver.beta
    corners = itertools.product(*(map(rational, set(ends)) for ends in intervals))
    return [(a * b, b, c) if isinstance(driver, Ovm) else (a, b, c) for a, b, c in corners]
