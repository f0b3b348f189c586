"""From a recording to one vehicle's speed over time."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.recordings.labels import SPEED
from mixed_traffic_env.recordings.messages import listing, notify, option, readable
from mixed_traffic_env.recordings.options import ReadOptions
from mixed_traffic_env.recordings.signals import columns, speeds, vehicles
from mixed_traffic_env.recordings.signals.data_sets import GPX
from mixed_traffic_env.recordings.signals.pauses import pick_trip, report_holes, stop_in_pauses
from mixed_traffic_env.recordings.signals.recording import Recording
from mixed_traffic_env.recordings.signals.times import (
    TimeGoesBack,
    Times,
    read_times,
    time_candidates,
    which_time_unit,
)
from mixed_traffic_env.recordings.tables.table import Column
from mixed_traffic_env.recordings.trace import Trace
from mixed_traffic_env.support.numerics import Array

_MAX_ACCELERATION = 15.0  # m/s^2
_WALKING = 3.0  # m/s


def read_drive(options: ReadOptions) -> Trace:
    """Do the work of `read_trace`."""
    recording = Recording(options)
    name = Path(re.sub(r"\.(gz|bz2|xz)$", "", readable(options.path))).stem
    name += "" if options.vehicle is None else f" vehicle {options.vehicle}"
    name += "" if options.trip is None else f" trip {options.trip}"
    try:
        kind, source, times = _find(recording)
    except InputError as error:
        may_lack_ids = isinstance(error, TimeGoesBack) or not recording.table.has_header
        if may_lack_ids and not recording.is_long:
            raise vehicles.unnamed_ids(recording) or error from None
        raise
    shares_id = _keep_appearance(recording, times)
    if shares_id:
        times = read_times(recording, *source)
    time, speed = _samples(recording, times, source[0], _speeds(recording, kind, source, times))
    if options.trip is not None and not shares_id:
        samples = pick_trip(recording.name, time, options.trip)
        time, speed = time[samples], speed[samples]
    _check_motion(recording, times, time, speed)
    report_holes(recording.name, time, speed, options.pauses)
    if options.pauses == "stop":
        time, speed = stop_in_pauses(time, speed)
    return Trace(time if time[0] == 0 else (time - time[0]).round(9), speed, name)


def _find(recording: Recording) -> tuple[str, list[Column], Times]:
    """Keep one vehicle's rows, and return the source of their speeds and their times."""
    ids, place = vehicles.id_column(recording), speeds.checked_place(recording)
    if ids and recording.options.vehicle is None:
        if vehicles.has_several(recording, ids):
            raise vehicles.which_vehicle(recording, ids)
    elif ids:
        needed: list[Column] = []
        with suppress(InputError):  # A wrong ID is told first.
            needed = columns.speed_source(recording)[1] if recording.table.has_header else []
        vehicles.keep_vehicle(recording, ids, [*needed, *place])
    kind, source = columns.speed_source(recording)
    if kind != "positions":
        recording.required_unit(source[0], SPEED)  # Ask for it before the long read.
    recording.table.load([*source, *place, *time_candidates(recording)])
    return kind, source, read_times(recording, *source, *filter(None, [ids]))


def _keep_appearance(recording: Recording, times: Times) -> bool:
    """Where several drives share the ID, keep the one that `trip` numbers, and return True."""
    if not recording.is_long:
        return False
    found = vehicles.appearances(recording, times.seconds, np.arange(len(times.seconds)))
    if len(found) < 2:
        return False
    if isinstance(trip := recording.options.trip, bool) or trip not in range(1, len(found) + 1):
        described = (
            f"{number} ({scene + ', ' if scene else ''}{np.ptp(times.seconds[rows]):.0f} s)"
            for number, (scene, rows) in enumerate(found, 1)
        )
        raise InputError(
            f"{recording.name} has {len(found)} trips or vehicles under this ID: "
            f"{listing(described)}; choose one, as in {option('trip', 1)}"
        )
    recording.table.narrow(found[int(trip or 1) - 1][1])
    return True


def _speeds(recording: Recording, kind: str, source: list[Column], times: Times) -> Array:
    if kind == "positions":
        return speeds.speeds_from_points(recording, source, times.seconds)
    speed = speeds.read_speeds(recording, *source)
    if recording.data_set is GPX:
        return _checked_gpx_speeds(recording, source[0], times.seconds, speed)
    place = speeds.checked_place(recording)
    if times.bare and times.count:
        place = columns.measured_place(recording)
    try:
        points = np.array([recording.metres(column) for column in place])
    except InputError:  # The drive needs no positions.
        return speed
    if place:
        rows = np.unique(times.seconds, return_index=True)[1]
        rows = rows[~np.isnan(times.seconds[rows])]
        ratios = speeds.travel_ratios(times.seconds[rows], points[:, rows], speed[rows])
        speeds.check_units(recording, source[0], times, ratios)
    return speed


def _checked_gpx_speeds(
    recording: Recording, column: Column, seconds: Array, speed: Array
) -> Array:
    """Check a GPX track's speeds, which some apps write in another unit, or leave at 0."""
    place = recording.holding("latitude", "longitude")
    try:
        moved = speeds.speeds_from_points(recording, place, seconds)
    except InputError:
        return speed
    moving, unit = (moved > _WALKING) & (speed > 0), recording.required_unit(column, SPEED)
    if other := speeds.better_unit(moved[moving] / speed[moving], unit):
        raise InputError(
            f"{recording.name}: the positions change as if {column} were in {other}, not {unit}; "
            f"give {option('speed_unit', other)}"
        )
    if moving.sum() < 0.1 * (moved > _WALKING).sum():
        notify(f"{recording.name}: {column} is mostly blank or 0, so the positions give the speed")
        return moved
    return speed


def _samples(
    recording: Recording, times: Times, column: Column, speed: Array
) -> tuple[Array, Array]:
    """Return the complete rows in rising order, with one speed for each time."""
    table, complete = recording.table, ~np.isnan(times.seconds + speed)
    seconds, speed = times.seconds[complete], speed[complete]
    if not seconds.size or not np.ptp(seconds):
        raise InputError(
            f"{table.name} has fewer than 2 rows with both {times.column or 'a time'} and "
            f"{column}; give more rows, or choose another speed_column (--speed-column)"
        )
    if not complete.all():
        notify(
            f"{table.name}: skipped {(~complete).sum()} of {len(complete)} rows that lack a time "
            f"or a speed, first on line {table.lines[complete.argmin()]}"
        )
    if (np.diff(seconds) > 0).all() or times.column is None:
        return seconds, speed
    time, place, counts = np.unique(seconds, return_inverse=True, return_counts=True)
    mean = np.bincount(place, speed) / counts
    if (differs := ~np.isclose(mean[place], speed)).any():
        if error := vehicles.unnamed_ids(recording, column):
            raise error
        row, step = np.flatnonzero(complete)[differs.argmax()], np.median(np.diff(time))
        is_coarse = abs(step - 1) < 0.001 or (step < 1 and np.median(counts) == 1)
        if not is_coarse or recording.data_set.anchor or np.median(abs(mean[place] - speed)) > 0.5:
            raise table.bad_cell(
                times.column,
                row,
                "is the time of several different speeds; give one vehicle's rows, and save "
                "the times with their seconds and decimals",
            )
        notify(f"{table.name}: averaged speeds that share a time, first on line {table.lines[row]}")
    return time, mean


def _check_motion(recording: Recording, times: Times, time: Array, speed: Array) -> None:
    is_unnamed = times.column and not times.column.name
    if is_unnamed and times.bare and times.count and len(time) == time[-1] + 1 > 2:
        notify(
            f"{recording.name}: {times.column} counts 0, 1, 2 and is read as a cycle's seconds; "
            "if it counts rows or frames, give time_step (--time-step)"
        )
    if (np.abs(np.diff(speed)) <= _MAX_ACCELERATION * np.diff(time)).all():
        return
    # The largest |acceleration| over about a second.
    end = np.minimum(np.searchsorted(time, time[:-1] + 1.0), len(time) - 1)
    spans = np.maximum(time[end] - time[:-1], min(1.0, time[-1] - time[0]))
    rates = np.abs(speed[end] - speed[:-1]) / spans
    peak, when = rates.max(), time[rates.argmax()] - time[0]
    if peak <= _MAX_ACCELERATION:
        return
    if times.bare:
        raise which_time_unit(recording, times.column, f"seconds would give {peak:.0f} m/s^2")
    notify(
        f"{recording.name}: the speed changes by {peak:.0f} m/s^2 at {when:.0f} s, which no car "
        "can; check the units and that sample"
    )
