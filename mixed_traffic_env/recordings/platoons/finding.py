"""The platoons of a file, whichever its form, with their units checked against their gaps."""

from itertools import product

import numpy as np

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.recordings.labels import GAP, SPEED, Quantity
from mixed_traffic_env.recordings.messages import OR_ARRAYS, listing, notify, option
from mixed_traffic_env.recordings.options import ReadOptions
from mixed_traffic_env.recordings.platoon_log import PlatoonLog
from mixed_traffic_env.recordings.platoons.long import traffic_logs
from mixed_traffic_env.recordings.platoons.radar import radar_log
from mixed_traffic_env.recordings.platoons.wide import WideColumns, wide_logs
from mixed_traffic_env.recordings.signals.recording import Recording
from mixed_traffic_env.recordings.signals.speeds import better_unit, change_ratios
from mixed_traffic_env.recordings.signals.times import TimeGoesBack
from mixed_traffic_env.recordings.signals.vehicles import has_several, id_column, unnamed_ids
from mixed_traffic_env.support.numerics import Array

_FEWEST_SPANS = 10
_TOO_FAST = 45.0  # m/s
_CLOSE = 0.04  # The closest pairs of units differ by 9%.


def find_platoons(options: ReadOptions) -> list[tuple[str, PlatoonLog]]:
    """Return each log with the ID under which the file has it, the longest first."""
    recording = Recording(options)
    try:
        found = _logs(recording)
    except TimeGoesBack as error:
        raise unnamed_ids(recording) or error from None
    logs = [log for _, log in found]
    for follower in range(logs[0].gap.shape[1]):
        _check_gaps(recording, logs, follower)
    if _lacks_unit(recording, SPEED) and (top := np.nanmax(logs[0].speed, initial=0)) > _TOO_FAST:
        notify(f"{recording.name}: speeds reach {top:.0f} m/s; check that the file is not in feet")
    return sorted(found, key=lambda entry: -len(entry[1].time))


def _logs(recording: Recording) -> list[tuple[str, PlatoonLog]]:
    cars = None if recording.data_set.anchor else WideColumns(recording)
    if cars and cars.followers:
        return wide_logs(recording, cars, id_column(recording, "scene"))
    ids = id_column(recording)
    if ids and (not cars or recording.options.vehicle is not None or has_several(recording, ids)):
        return traffic_logs(recording, ids)
    if cars and cars.radar_gap:
        return [("", radar_log(recording, cars.radar_gap))]
    if not recording.table.has_header:
        raise InputError(
            f"{recording.name} has no header to say which column is which; add a first line such "
            f"as time_s, speed0_mps, speed1_mps, gap1_m or position0_m, position1_m, {OR_ARRAYS}"
        )
    if not ids and (error := unnamed_ids(recording)):
        raise error
    raise InputError(
        f"{recording.name} has no gap with the speeds of the cars on both sides of it, among "
        f"{listing(map(str, recording.columns))}; give one row for each time, under a header "
        "such as time_s, speed0_mps (the front car), speed1_mps, gap1_m (ahead of car 1), or "
        f"one for each vehicle and time, with a vehicle_column (--vehicle-column), {OR_ARRAYS}"
    )


def _lacks_unit(recording: Recording, quantity: Quantity) -> bool:
    """Whether the file leaves the unit of this quantity to the user."""
    return not any(recording.stated_unit(column, quantity) for column in recording.columns)


def _check_gaps(recording: Recording, logs: list[PlatoonLog], place: int) -> None:
    """Refuse gaps that do not change as the speeds say: a wrong unit, or a wrong car.

    The check is stricter for a unit of speed that only the user gives.
    """
    measured = []
    for log in logs:
        relative_speed = log.speed[:, place] - log.speed[:, place + 1]
        measured.append(change_ratios(log.time, log.gap[:, place], relative_speed))
    ratios, unit = np.concatenate(measured), recording.options.speed_unit
    is_other = unit and _lacks_unit(recording, SPEED) and better_unit(ratios, unit)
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
        if not _lacks_unit(recording, quantity) or not (used := getattr(recording.options, name)):
            return [([], 1.0)]
        return [([option(name, u)], quantity.size(u) / quantity.size(used)) for u in quantity.units]

    ratio, top = np.median(ratios), np.nanmax(logs[0].speed, initial=0)
    fits = sorted(
        (top * faster > _TOO_FAST, -faster, " with ".join(speed + gap))
        for (speed, faster), (gap, longer) in product(choices(SPEED), choices(GAP))
        if speed + gap and abs(ratio * longer / faster - 1) < _CLOSE
    )
    return "they fit " + ", or ".join(fit[-1] for fit in fits) if fits else ""
