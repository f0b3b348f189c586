"""From a recorded platoon to its drivers, and to a set-up in which they follow CAVs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from tqdm import tqdm

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.humans.driver_fit import TOP_SPEEDS, Driver, fit_driver
from mixed_traffic_env.humans.replay import Pair, pairs
from mixed_traffic_env.recordings import PlatoonLog
from mixed_traffic_env.recordings.messages import notify
from mixed_traffic_env.road.config import Config

SHORTEST = (20.0, 5.0)  # s, to fit on and to judge on.
_STEADY = 0.1  # m/s: a car ahead whose speed varies less shows nothing of its follower.
_MOVING = 1.0  # m/s


@dataclass(frozen=True)
class Calibration:
    """The drivers of a recording.

    Attributes:
        drivers: From the front.
        config: The set-up: these drivers and the CAVs, with a range around each parameter.
        split: The time in s from which the recording was held out.
    """

    drivers: tuple[Driver, ...]
    config: Config
    split: float


def calibrate(
    log: PlatoonLog,
    base: Config,
    *,
    cavs: Sequence[int] = (1,),
    holdout: float = 0.3,
    tolerance: float = 0.1,
    progress: bool = False,
) -> Calibration:
    """Fit every follower of `log` on its start, and judge it on the last share, `holdout`.

    `base` gives the driver model, its nominal parameters, the limits and all else in the set-up.
    The CAVs are added to the drivers, at the places `cavs`. Each parameter's range is its value
    plus and minus the share `tolerance`.
    """
    check_settings(base, holdout, tolerance)
    split = (1 - holdout) * log.duration
    usable = _usable(log, split)
    check_places(cavs, len(usable))
    drivers = fit_all(usable, base, max(1, max(cavs) - len(cavs)), progress)
    tops = [d.parameters[name] for d in drivers for name in TOP_SPEEDS if name in d.parameters]
    speed = design_speed([part for part, _ in usable], [(1 - tolerance) * top for top in tops])
    return Calibration(tuple(drivers), _setup(drivers, base, sorted(cavs), speed, tolerance), split)


def fit_all(
    usable: list[tuple[Pair, Pair]], base: Config, fewest: int, progress: bool
) -> list[Driver]:
    """Fit each pair. Ctrl-C keeps the finished drivers, if there are at least `fewest`."""
    drivers: list[Driver] = []
    quiet = None if progress else True  # None: quiet unless on a terminal.
    try:
        bar = tqdm(usable, "fitting", unit="driver", leave=False, disable=quiet)
        for training, held_out in bar:
            drivers.append(fit_driver(training, held_out, base))
    except KeyboardInterrupt:
        if len(drivers) < fewest:
            raise
        notify(f"interrupted: the set-up holds only {len(drivers)} of {len(usable)} drivers")
    return drivers


def check_settings(base: Config, holdout: float, tolerance: float) -> None:
    """Refuse what no recording of cars could be fitted with."""
    check_shares(base, holdout, tolerance)
    for name in ("reaction_delay", "cruise_share"):
        if value := getattr(base, name):
            raise InputError(f"{name}={value:g}: recorded cars are fitted without it; set it to 0")


def check_shares(base: Config, holdout: float, tolerance: float) -> None:
    """Refuse what neither cars nor a field could be fitted with."""
    if not 0 <= tolerance <= 0.5:
        raise InputError(f"--tolerance {tolerance:g}: give a share from 0 to 0.5")
    if not 0.05 <= holdout <= 0.9:
        raise InputError(f"--holdout {holdout:g}: give a share from 0.05 to 0.9")
    if base.road != "platoon":
        raise InputError("--setup names a ring; calibration makes a platoon, so give one")
    for name, values in base.parameters.items():
        if np.median(values) <= 0:
            raise InputError(
                f"driver_params: {name}={np.median(values):g}; parameters are fitted as multiples "
                "of the nominal ones, so give a value above 0"
            )


def check_places(cavs: Sequence[int], drivers: int) -> None:
    """Refuse CAVs that have no place among this many drivers."""
    n = drivers + len(cavs)
    if not cavs or len(set(cavs)) < len(cavs) or not all(1 <= cav <= n for cav in cavs):
        raise InputError(
            f"--cavs {','.join(map(str, cavs))}: give different places from 1 to {n}, "
            f"in a platoon of these CAVs and {drivers} drivers"
        )


def why_unusable(training: Pair, held_out: Pair, shortest: tuple[float, float]) -> str:
    """Return why a follower cannot be fitted, if so. `shortest` is what each part needs, in s."""
    if training.duration < shortest[0] or held_out.duration < shortest[1]:
        return (
            f"has {training.duration:.1f} s to fit on and {held_out.duration:.1f} s to judge on, "
            f"but needs {shortest[0]:g} s and {shortest[1]:g} s, sampled at least every 2 s"
        )
    if training.speed_ahead.std() < _STEADY or training.speed.max() < _MOVING:
        return "stands still, or follows a car at a steady speed"
    return ""


def _usable(log: PlatoonLog, split: float) -> list[tuple[Pair, Pair]]:
    """Return each follower's training and held-out parts, and say why any is left out."""
    usable, reasons = [], []
    for pair in pairs(log):
        if reason := why_unusable(*pair.split(split), SHORTEST):
            reasons.append(f"car {pair.car} {reason}")
        else:
            usable.append(pair.split(split))
    if not usable:
        reason = reasons[0] if reasons else "no row has a gap with both speeds"
        raise InputError(
            f"{log.name} has no driver to fit: {reason}; give a longer recording in which the "
            "speeds change"
        )
    for reason in reasons:
        notify(f"{log.name}: left out, because {reason}")
    return usable


def design_speed(records: list[Pair], tops: list[float]) -> float:
    """Return the median speed while moving, or less if that is near one of these top speeds."""
    speeds = np.concatenate([record.speed for record in records])
    return round(min([float(np.median(speeds[speeds >= _MOVING])), *(0.9 * t for t in tops)]), 1)


def _setup(
    drivers: list[Driver], base: Config, cavs: list[int], speed: float, tolerance: float
) -> Config:
    """Give each car its own ranges. A CAV's car gets the median driver, for the all-human run.

    One range around all of a real platoon's drivers is too wide for any quadratic certificate.
    """
    places, parameters = np.array(cavs) - 1 - np.arange(len(cavs)), {}
    for name in base.driver_model.defaults:
        values = [driver.parameters[name] for driver in drivers]
        parameters[name] = np.insert(values, places, np.median(values)).round(6)
    widths = {name: tolerance * values for name, values in parameters.items()}
    if base.driver == "ovm":  # The ranges of the curve's two ends must not meet.
        room = (parameters["s_go"] - parameters["s_st"]) / 3
        widths |= {name: np.minimum(widths[name], room) for name in ("s_st", "s_go")}
    return base.replace(
        n_vehicles=len(drivers) + len(cavs),
        cavs=cavs,
        speed=speed,
        repeat_drivers=True,
        driver_params={name: values.tolist() for name, values in parameters.items()},
        driver_ranges={
            name: np.c_[values - widths[name], values + widths[name]].round(6).tolist()
            for name, values in parameters.items()
        },
    )
