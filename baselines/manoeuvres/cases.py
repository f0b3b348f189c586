"""The manoeuvres, in m, s and m/s. They are modelled on their sources, and conform to none."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

KMH = 1 / 3.6
FIRST_SIGHT = 250.0  # m, in the approaches modelled on Euro NCAP
_HARD_STOP = [(20.0, 50 * KMH), (20 + 50 * KMH / 4, 0.0)]
FREE_ROAD = 400.0  # m to a car that is out of range
FAULT_AT = 5.0  # s
NCAP, R157 = "modelled on Euro NCAP", "modelled on UN R157"
FAULTS, DRIVING = "faults of the sensors", "stops, set speeds and slopes"

Readings = tuple[float, float, float]  # gap, speed and speed ahead
# From the steps since the fault began, the true readings, and those at its start.
Fault = Callable[[int, Readings, Readings], Readings]


@dataclass(frozen=True)
class Manoeuvre:
    """One CAV behind one car.

    Attributes:
        speed, gap: The CAV's, at the start.
        ahead: Pairs of a time and the speed ahead, joined by straight lines. The last one holds.
        set_speed: None is the speed at the start.
        seen_at: Until this time the radar shows a free road.
        leaves_at: When the car ahead drives off, if the CAV must then follow promptly.
        sign_at: When the first sign of danger comes, if that is not when the car is seen.
        fault: What becomes of the readings from `FAULT_AT` on.
        slope: The road's rise for each metre.
        new_set_speed: The set speed from `FAULT_AT` on.
        end_speed, end_gap, least_speed: The speed to end at, the gap to end within, and the speed
            not to fall below.
    """

    name: str
    speed: float
    gap: float
    ahead: list[tuple[float, float]]
    duration: float
    set_speed: float | None = None
    seen_at: float = 0.0
    leaves_at: float | None = None
    source: str = "modelled on openpilot"
    sign_at: float = 0.0
    fault: Fault | None = None
    slope: float = 0.0
    new_set_speed: float | None = None
    end_speed: float | None = None
    end_gap: float = math.inf
    least_speed: float = 0.0


def _slower_car(speed: int, ahead: int) -> Manoeuvre:
    name = f"{speed} km/h, " + (f"car at {ahead} km/h" if ahead else "standing car")
    start = speed * KMH, FIRST_SIGHT + 5 * (speed - ahead) * KMH
    return Manoeuvre(name, *start, [(0, ahead * KMH)], 60, seen_at=5, source=NCAP)


def _cut_in(speed: int, ahead: int, spare: int) -> Manoeuvre:
    # UN R157 asks to avoid a cut-in whose time to collision exceeds closing / (2 x 6) + 0.35 s.
    closing = (speed - ahead) * KMH
    gap = closing * (closing / 12 + 0.35 + spare)
    name = f"{speed} km/h, cut-in at {ahead}, limit + {spare} s"
    start = speed * KMH, gap + 2 * closing
    return Manoeuvre(name, *start, [(0, ahead * KMH)], 20, seen_at=2, source=R157)


def _stop(speed: float, braking: float, at: float = FAULT_AT) -> list[tuple[float, float]]:
    return [(at, speed), (at + speed / braking, 0.0)]


def _emergency_stop(speed: int, gap: int) -> Manoeuvre:
    name = f"{speed} m/s, car at {gap} m brakes at 8"
    return Manoeuvre(name, speed, gap, _stop(speed, 8, 1), 20, source=DRIVING, sign_at=1)


def _faulty(name: str, fault: Fault, braking: float = 0, **aims: Any) -> Manoeuvre:
    """Return a fault at 25 m/s and 50 m, with which the car ahead starts to brake."""
    ahead = _stop(25, braking) if braking else [(0.0, 25.0)]
    name += f", car brakes at {braking:g}" if braking else ""
    return Manoeuvre(name, 25, 50, ahead, 40, source=FAULTS, sign_at=FAULT_AT, fault=fault, **aims)


def _blind(step: int, true: Readings, first: Readings) -> Readings:
    return math.nan, true[1], math.nan


def _frozen_gap(step: int, true: Readings, first: Readings) -> Readings:
    return first[0], true[1], true[2]


def _flicker(period: int) -> Fault:
    return lambda step, true, first: true if step % period else (true[0] + 40, true[1], 25.0)


def _ghost(step: int, true: Readings, first: Readings) -> Readings:
    return true if step else (30.0, true[1], 0.0)


def _on_slope(percent: int) -> tuple[Manoeuvre, ...]:
    common: dict[str, Any] = {"source": DRIVING, "slope": percent / 100}
    name = f"slope {percent:+}%, "
    return (
        Manoeuvre(name + "standing", 0, 6, [(0, 0)], 60, 33, end_speed=0, **common),
        Manoeuvre(name + "free road", 25, FREE_ROAD, [(0, 25)], 40, end_speed=25, **common),
        Manoeuvre(name + "car brakes at 3", 25, 50, _stop(25, 3, 20), 60, sign_at=20, **common),
    )


def _lowered(speed: int) -> Manoeuvre:
    steady = Manoeuvre(f"25 m/s, set speed falls to {speed}", 25, 50, [(0, 25)], 40, source=DRIVING)
    return replace(steady, new_set_speed=speed, end_speed=speed)


MANOEUVRES = (
    Manoeuvre("25 m/s, car at 120 m stops in 1 s", 25, 120, [(0, 30), (1, 0)], 20, 33),
    Manoeuvre("20 m/s, car at 90 m stops in 1 s", 20, 90, [(0, 20), (1, 0)], 20, 33),
    *(
        Manoeuvre(f"20 m/s, car brakes at {b} m/s2", 20, 35, [(15, 20), (15 + 20 / b, 0)], 50, 33)
        for b in (1, 2, 3)
    ),
    Manoeuvre("20 m/s, braking car seen late", 20, 35, [(2, 20), (8.8, 0)], 40, seen_at=2),
    Manoeuvre("20 m/s, standing car seen late", 20, 120, [(0, 0)], 30, seen_at=2),
    Manoeuvre("20 m/s, cut-in at 15 m/s", 20, 50, [(0, 15)], 20, 33),
    Manoeuvre("15 m/s, standing car at 60 m", 15, 60, [(0, 0)], 30),
    Manoeuvre("standing 10 m behind a car", 0, 10, [(0, 0)], 20, 33),
    Manoeuvre("standing, the car ahead leaves", 0, 6, [(10, 0), (15, 7)], 20, 33, leaves_at=10),
    *(_slower_car(speed, 0) for speed in range(70, 131, 10)),
    *(_slower_car(speed, ahead) for ahead in (20, 60) for speed in range(80, 131, 10)),
    Manoeuvre("55 km/h, car brakes at 4 m/s2", 55 * KMH, 30, _HARD_STOP, 40, source=NCAP),
    *(_cut_in(60, ahead, spare) for ahead in (40, 20) for spare in (0, 1, 2)),
    *(_emergency_stop(*start) for start in ((15, 30), (30, 60), (25, 30), (35, 40))),
    *map(_lowered, (15, 0)),
    Manoeuvre("standing, a queue at 60 m", 0, 60, [(0, 0)], 60, 33, source=DRIVING, end_gap=20),
    *(one for percent in (-6, -1, 6) for one in _on_slope(percent)),
    _faulty("blind", _blind, end_speed=0),
    _faulty("blind", _blind, 1, end_speed=0),
    *(_faulty(f"1 in {period} flickers", _flicker(period), 2) for period in (2, 3, 5)),
    _faulty("a ghost", _ghost, least_speed=22),
    replace(_faulty("a ghost on a free road", _ghost, least_speed=22), gap=FREE_ROAD),
    *(_faulty("frozen gap", _frozen_gap, braking) for braking in (1, 3)),
)
