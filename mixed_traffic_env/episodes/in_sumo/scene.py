"""A configuration as SUMO's road and cars, and what of it SUMO cannot apply."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.road.config import Config
from mixed_traffic_env.support.checks import require
from mixed_traffic_env.support.numerics import Array

EMISSION_CLASS = "HBEFA4/PC_petrol_Euro-4"
_NO_LIMIT = 1000  # m/s
# Overtaking on either side and no duty to keep right, as on a US motorway.
LANE_CHANGES = 'lcKeepRight="0" lcOvertakeRight="1" lcSpeedGainRight="1" lcStrategic="-1"'
# These bring the cut-ins near those of the I-24 drives; see `scripts/sumo_savings.py rates`.
ASSERTIVE = 3  # a human accepts a gap this many times shorter than SUMO holds safe
SPEED_GAIN = 0.2  # the eagerness to change lanes for speed; SUMO's default is 1


def check(config: Config, lanes: int) -> None:
    """Refuse a setting that SUMO would not apply."""
    needs = {
        "road": "platoon",
        "cruise_share": 0,
        "ideal": False,
        "integrator": "rk4",
        "reaction_delay": 0,
        "warmup": 0,
    }
    for name, value in needs.items():
        if (found := getattr(config, name)) != value:
            raise InputError(f"SUMO cannot apply {name}={found!r}; use {value!r}, as 'i24' does")
    if config.driver not in ("idm", "idm-2d"):
        raise InputError(f"SUMO cannot apply driver={config.driver!r}; use 'idm' or 'idm-2d'")
    if not config.vehicle_length:
        raise InputError("SUMO cannot apply vehicle_length=0; give the cars a length, such as 5")
    if abs(1000 * config.dt - round(1000 * config.dt)) > 1e-6:
        raise InputError(f"SUMO cannot apply dt={config.dt:g}; use whole milliseconds")
    if lanes > 1 and 1 in np.diff(config.cavs):
        raise InputError("on two lanes no two CAVs may have numbers in a row; change cavs")
    require("SUMO", "sumo")


def write(
    folder: Path, config: Config, drivers: Mapping[str, Array], places: Array, lanes: int
) -> list[str]:
    """Write the scene's files, and return SUMO's options for them.

    Args:
        drivers: Each IDM parameter for each follower.
        places: The front bumpers: a head for each lane, then the followers, dealt to the lanes.
    """
    length = 1e7  # m; far more than an episode that fits in memory can cover
    network = "".join(
        f'<lane id="road_{k}" index="{k}" speed="{_NO_LIMIT}" length="{length}" '
        f'shape="0,{4 * k} {length},{4 * k}"/>'
        for k in range(lanes)
    )
    ends = "".join(
        f'<junction id="{name}" type="dead_end" x="{x}" y="0" incLanes="" intLanes=""/>'
        for name, x in (("a", 0), ("b", length))
    )
    (folder / "net.xml").write_text(
        f'<net version="1.20"><edge id="road" from="a" to="b">{network}</edge>{ends}</net>'
    )
    cars = ['<route id="along" edges="road"/>']
    for car, place in enumerate(places):
        v0, T, a, b, s0 = (drivers[p][max(car - lanes, 0)] for p in ("v0", "T", "a", "b", "s0"))
        steered = car < lanes or car - lanes + 1 in config.cavs
        cars.append(
            f'<vType id="t{car}" carFollowModel="IDM" stepping="{config.dt}" speedDev="0" '
            f'maxSpeed="{_NO_LIMIT if steered else v0}" tau="{T}" accel="{a}" decel="{b}" '
            f'minGap="{s0}" emergencyDecel="{config.max_brake}" length="{config.vehicle_length}" '
            f'emissionClass="{EMISSION_CLASS}" {LANE_CHANGES} '
            f'lcAssertive="{ASSERTIVE}" lcSpeedGain="{SPEED_GAIN}"/>'
            f'<vehicle id="{car}" type="t{car}" route="along" depart="0" departSpeed="0" '
            f'departLane="{car % lanes}" departPos="{place}" insertionChecks="none"/>'
        )
    (folder / "cars.xml").write_text(f"<routes>{''.join(cars)}</routes>")
    return [
        *("--net-file", str(folder / "net.xml"), "--route-files", str(folder / "cars.xml")),
        *("--step-length", str(config.dt), "--step-method.ballistic"),
        *("--collision.action", "none", "--time-to-teleport", "-1"),
        *("--no-step-log", "--no-warnings", "--xml-validation", "never"),
    ]
