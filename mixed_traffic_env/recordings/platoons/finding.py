"""The platoons of a file, whichever its form, with their units checked against their gaps."""

import warnings
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.recordings.labels import GAP, SPEED, Quantity
from mixed_traffic_env.recordings.messages import listing, notify, option
from mixed_traffic_env.recordings.options import ReadOptions
from mixed_traffic_env.recordings.platoon_log import PlatoonLog
from mixed_traffic_env.recordings.platoons.long import traffic_logs
from mixed_traffic_env.recordings.platoons.wide import WideColumns, wide_logs
from mixed_traffic_env.recordings.signals.kinematics import better_unit, change_ratios
from mixed_traffic_env.recordings.signals.recording import Recording, UnitUnknown
from mixed_traffic_env.recordings.signals.times import TimeGoesBack
from mixed_traffic_env.recordings.signals.vehicles import has_several, id_column, unnamed_ids
from mixed_traffic_env.support.files import PathLike
from mixed_traffic_env.support.numerics import Array

_FEWEST_SPANS = 10
_RACING = 45.0  # m/s
_CLOSE = 0.04  # The likest pairs of units differ by 9%.


def find_platoons(path: PathLike, options: ReadOptions) -> list[tuple[str, PlatoonLog]]:
    """Return each log with the ID under which the file has it, the longest first."""
    recording = Recording(path, options)
    try:
        found = _logs(recording)
    except TimeGoesBack as error:
        raise unnamed_ids(recording) or error from None
    except UnitUnknown as error:
        raise _which_units(path, recording, error) from None
    logs = [log for _, log in found]
    for follower in range(logs[0].gap.shape[1]):
        _check_gaps(recording, logs, follower)
    if _is_open(recording, SPEED) and (top := np.nanmax(logs[0].speed, initial=0)) > _RACING:
        notify(f"{recording.name}: speeds reach {top:.0f} m/s; check that the file is not in feet")
    return sorted(found, key=lambda entry: -len(entry[1].time))


def _logs(recording: Recording) -> list[tuple[str, PlatoonLog]]:
    cars = None if recording.data_set.anchor else WideColumns(recording)
    if cars and cars.followers:
        return wide_logs(recording, cars, id_column(recording, "scene"))
    ids = id_column(recording)
    if ids and (not cars or recording.options.vehicle is not None or has_several(recording, ids)):
        return traffic_logs(recording, ids)
    raise (recording.table.has_header and not ids and unnamed_ids(recording)) or InputError(
        f"{recording.name} has no gap with the speeds of the cars on both sides of it, among "
        f"{listing(map(str, recording.columns))}; give one row for each time, under a header "
        "such as time_s, speed0_mps (the front car), speed1_mps, gap1_m (ahead of car 1), or "
        "one for each vehicle and time, with a vehicle_column (--vehicle-column)"
    )


def _is_open(recording: Recording, quantity: Quantity) -> bool:
    """Whether the file leaves the unit of this quantity to the user."""
    return not any(recording.stated_unit(column, quantity) for column in recording.columns)


def _ratios(logs: list[PlatoonLog], place: int) -> Array:
    """Return how fast one follower's gap changes, over what the speeds imply."""
    closing = (log.speed[:, place] - log.speed[:, place + 1] for log in logs)
    return np.concatenate(
        [
            change_ratios(log.time, log.gap[:, place], v)
            for log, v in zip(logs, closing, strict=True)
        ]
    )


def _check_gaps(recording: Recording, logs: list[PlatoonLog], place: int) -> None:
    """Refuse gaps that do not change as the speeds say: a wrong unit, or a wrong car.

    A unit of speed for which only the user vouches is held to more.
    """
    ratios, unit = _ratios(logs, place), recording.options.speed_unit
    is_other = unit and _is_open(recording, SPEED) and better_unit(ratios, unit)
    if not is_other and (len(ratios) < _FEWEST_SPANS or 0.67 < np.median(ratios) < 1.5):
        return
    car = logs[0].front + place + 1
    remedy = _fitting_units(recording, logs, ratios) or (
        "check the units of time, speed and gap, and that the cars are numbered from the front"
    )
    raise InputError(
        f"{recording.name}: the gap ahead of car {car} changes {np.median(ratios):.2g} times as "
        f"fast as the speeds of cars {car - 1} and {car} imply; {remedy}"
    )


def _fitting_units(recording: Recording, logs: list[PlatoonLog], ratios: Array) -> str:
    """Advise the units under which gaps and speeds would agree, those with a car's speeds first."""

    def choices(quantity: Quantity) -> list[tuple[list[str], float]]:
        name = f"{quantity.name}_unit"
        if not _is_open(recording, quantity) or not (used := getattr(recording.options, name)):
            return [([], 1.0)]
        return [([option(name, u)], quantity.size(u) / quantity.size(used)) for u in quantity.units]

    ratio, top = np.median(ratios) if len(ratios) else 0, np.nanmax(logs[0].speed, initial=0)
    fits = sorted(
        (top * faster > _RACING, -faster, " with ".join(speed + gap))
        for (speed, faster), (gap, longer) in product(choices(SPEED), choices(GAP))
        if speed + gap and abs(ratio * longer / faster - 1) < _CLOSE
    )
    return "they fit " + ", or ".join(fit[-1] for fit in fits) if fits else ""


def _which_units(path: PathLike, recording: Recording, error: UnitUnknown) -> InputError:
    """Ask for the missing units, and offer only those that the gaps allow."""
    trial: dict[str, Any] = {
        f"{quantity.name}_unit": unit
        for quantity, unit in ((SPEED, "m/s"), (GAP, "m"))
        if _is_open(recording, quantity)
    }
    try:
        with warnings.catch_warnings(action="ignore"):
            recording = Recording(path, replace(recording.options, **trial))
            logs = [log for _, log in _logs(recording)]
    except InputError:
        return error
    ratios = np.concatenate([_ratios(logs, place) for place in range(logs[0].gap.shape[1])])
    advice, question = _fitting_units(recording, logs, ratios), str(error).rpartition("; ")[0]
    return InputError(f"{question}; by how the gaps change, {advice}") if advice else error
