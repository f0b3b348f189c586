"""What a claim says of its model, with every number that it depends on, in words."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

from hinf_pi.maths.polynomial import Polynomial
from hinf_pi.models import idm
from hinf_pi.models.system import System
from hinf_pi.models.traffic import Cav, Idm, Ovm, Traffic, Vehicle

_OVM = (
    ". Each adjusts its speed at the rate alpha (1/s) towards one that rises from 0 at the gap "
    "s_st (m) to v_max (m/s) at s_go, and at the rate beta towards that of the car ahead"
)
_IDM = (
    ". Each wants the speed v0 (m/s) and a gap of s0 (m) plus T (s) times its speed, and speeds up "
    "at a and brakes at b (m/s^2)"
)


def road_facts(road: Traffic, radius: float, region: str) -> dict[str, Any]:
    """Return the fields of a `Claim` about a road, for a region of `radius` m in these words."""
    bounds = {Ovm: (radius, np.inf), Idm: (radius, radius * idm.SPEED_PER_M)}
    push = f"an acceleration added to vehicle {road.disturbed}'s, in m/s^2"
    return {
        "model": road.describe(),
        "region": region if road.nonlinear else "every state, as the model is linear",
        "bounds": np.ravel([bounds.get(type(car), (np.inf, np.inf)) for car in road.vehicles]),
        "disturbance": push if road.ring else "the head's speed deviation in m/s",
        "premises": _of_road(road),
        "largest_command": min(road.max_accel, road.max_brake),
    }


def _of_road(road: Traffic) -> dict[str, str]:
    cars = {"CAVs (automated cars)": _cars(road, road.cavs), "Humans": _cars(road, road.humans)}
    if any(isinstance(car, Ovm) for car in road.vehicles):
        cars["Humans"] += _OVM
    if any(isinstance(car, Idm) for car in road.vehicles):
        cars["Humans"] += _IDM
    return {label: words for label, words in cars.items() if words} | {
        "Equilibrium": f"every car at {road.speed:.10g} m/s and its steady gap, with no error",
        "Cost": f"({road.theta_s:.10g} x gap error)^2 + ({road.theta_v:.10g} x speed error)^2 for "
        f"each car, and ({road.theta_u:.10g} x acceleration)^2 for each CAV",
        "Limits": f"accelerations from -{road.max_brake:.10g} to {road.max_accel:.10g} m/s^2, in "
        f"steps of {road.dt:.10g} s",
    }


def _cars(road: Traffic, numbers: Sequence[int]) -> str:
    """List the vehicles, with those that are alike together."""
    alike: dict[Vehicle, list[int]] = defaultdict(list)
    for number in numbers:
        alike[road.vehicles[number - 1]].append(number)
    kinds = []
    for car, places in alike.items():
        who = "all" if len(alike) == 1 else f"no. {', '.join(map(str, places))}"
        if isinstance(car, Cav):
            values = f"a steady gap of at least {car.gap:.6g} m"
        else:
            values = ", ".join(f"{name} {_span(value)}" for name, value in car if name != "kind")
        kinds.append(f"{who} with {values}")
    return "; ".join(kinds)


def _span(value: float | tuple[float, float]) -> str:
    ends = value if isinstance(value, tuple) else (value,)
    return " to ".join(dict.fromkeys(f"{end:.6g}" for end in ends))


def system_premises(system: System) -> dict[str, str]:
    """Return labelled phrases for `Claim.premises`."""

    def listed(entries: Sequence[Polynomial]) -> str:
        return f"[{', '.join(entry.written(system.names) for entry in entries)}]"

    fields = (
        f"{name} = {' and '.join(map(listed, columns))}"
        for name, columns in (("f", [system.f]), ("g", system.g), ("k", system.k))
    )
    words = {
        "Dynamics": f"f + g u + k w, with {'; '.join(fields)}",
        "Cost": f"{system.cost.written(system.names)} + u'Ru, with R = {[*map(list, system.R)]}",
    }
    for count, (direction, argument, low, high) in enumerate(system.sectors, 1):
        words[f"Sector {count}"] = (
            f"the dynamics add {listed(direction)} e, for any e from {low:.6g} to {high:.6g} "
            f"times ({argument.written(system.names)})"
        )
    return words
