"""The platoons of a file, whichever its form, with their units checked against their gaps."""

import numpy as np

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.recordings.labels import SPEED
from mixed_traffic_env.recordings.messages import listing, notify, option
from mixed_traffic_env.recordings.options import ReadOptions
from mixed_traffic_env.recordings.platoon_log import PlatoonLog
from mixed_traffic_env.recordings.platoons.long import traffic_logs
from mixed_traffic_env.recordings.platoons.wide import WideColumns, wide_logs
from mixed_traffic_env.recordings.signals.kinematics import better_unit, change_ratios
from mixed_traffic_env.recordings.signals.recording import Recording
from mixed_traffic_env.recordings.signals.vehicles import has_several, id_column
from mixed_traffic_env.support.files import PathLike

_FEWEST_SPANS = 10
_RACING = 45.0  # m/s


def find_platoons(path: PathLike, options: ReadOptions) -> list[tuple[str, PlatoonLog]]:
    """Return each log with the ID under which the file has it, the longest first."""
    recording = Recording(path, options)
    ids = id_column(recording)
    cars = None if recording.data_set.anchor else WideColumns(recording)
    if cars and cars.followers:
        found = wide_logs(recording, cars, ids)
    elif ids and (not cars or options.vehicle is not None or has_several(recording, ids)):
        found = traffic_logs(recording, ids)
    else:
        raise InputError(
            f"{recording.name} has no gap with the speeds of the cars on both sides of it, among "
            f"{listing(map(str, recording.columns))}; give one row for each time, with columns "
            "such as time_s, speed0_mps (the front car), speed1_mps, gap1_m (ahead of car 1), or "
            "one for each vehicle and time, with a vehicle_column (--vehicle-column)"
        )
    logs = [log for _, log in found]
    is_told = bool(options.speed_unit) and not any(
        recording.stated_unit(column, SPEED) for column in recording.columns
    )
    for follower in range(logs[0].gap.shape[1]):
        _check_gaps(recording, logs, follower, options.speed_unit if is_told else None)
    if is_told and (top := np.nanmax(logs[0].speed, initial=0)) > _RACING:
        notify(f"{recording.name}: speeds reach {top:.0f} m/s; check that the file is not in feet")
    return sorted(found, key=lambda entry: -len(entry[1].time))


def _check_gaps(recording: Recording, logs: list[PlatoonLog], place: int, unit: str | None) -> None:
    """Refuse gaps that do not change as the speeds say: a wrong unit, or a wrong car.

    `unit` is that of the speeds if only the user vouches for it. It is then held to more.
    """
    ratios = np.concatenate(
        [
            change_ratios(
                log.time, log.gap[:, place], log.speed[:, place] - log.speed[:, place + 1]
            )
            for log in logs
        ]
    )
    other = better_unit(ratios, unit) if unit else None
    if not other and (len(ratios) < _FEWEST_SPANS or 0.67 < np.median(ratios) < 1.5):
        return
    car = logs[0].front + place + 1
    remedy = "check the units of time, speed and gap, and that the cars are numbered from the front"
    if other:
        remedy = f"with this unit for the gaps, they fit {option('speed_unit', other)}"
    raise InputError(
        f"{recording.name}: the gap ahead of car {car} changes {np.median(ratios):.2g} times as "
        f"fast as the speeds of cars {car - 1} and {car} imply; {remedy}"
    )
