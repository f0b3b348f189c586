"""Speeds in m/s: from a column, from components or from positions.

Units are checked by one rule: a distance must change as fast as the speeds say.
"""

from itertools import pairwise, starmap

import numpy as np

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.recordings.labels import SPEED, words
from mixed_traffic_env.recordings.messages import listing, notify, option
from mixed_traffic_env.recordings.signals.columns import measured_place
from mixed_traffic_env.recordings.signals.data_sets import GPX
from mixed_traffic_env.recordings.signals.pauses import trips
from mixed_traffic_env.recordings.signals.recording import TOP_SPEED, Recording
from mixed_traffic_env.recordings.signals.times import Times
from mixed_traffic_env.recordings.tables.numbers import small_numbers
from mixed_traffic_env.recordings.tables.table import Column, Rows
from mixed_traffic_env.support.numerics import Array

_NOISE_AT_REST = 0.25  # m/s
_NEGATIVE_SHARE = 0.1
_WINDOW = 1.0  # s. Loggers repeat a fix until the next, and a shorter span would show its noise.
_EQUATOR, _ECCENTRICITY_SQUARED = 6_378_137.0, 6.69437999014e-3  # WGS 84
_SPAN = 2.0  # s over which a distance's change is compared with the speeds.
_FRAME_RATES = np.array([1, 2, 5, 10, 12.5, 15, 20, 24, 25, 30, 50, 60, 100, 1000])  # Hz
_CLOSE = 0.03
_WRAP = 10.0  # m; no car goes back so far between two samples, and no fix is so noisy.
_NO_SAMPLING = 30.0  # s between samples, which rather shows a wrong unit of time.


def read_speeds(recording: Recording, *columns: Column) -> Array:
    """Return the speeds in one column, or of the components in two; NaN where there is none.

    Noise just below 0 is standstill. A few speeds well below 0 are reversing or a logger's mark
    for "no fix": either way, the line between their neighbours is the best that a head can play.
    """
    table, column = recording.table, columns[0]
    units = [recording.required_unit(each, SPEED) for each in columns]
    parts = [small_numbers(table, c) * SPEED.size(u) for c, u in zip(columns, units, strict=True)]
    speed = np.hypot(*parts) if len(parts) == 2 else parts[0]
    if recording.data_set.anchor and column == recording.role("vx"):  # Half the lanes run to -x.
        speed = np.abs(speed)
    if (fast := np.flatnonzero(speed > TOP_SPEED)).size:
        problem = f"is above {TOP_SPEED:g} m/s if it is in {units[0]}; check the unit, or blank it"
        raise table.bad_cell(column, fast[0], problem)
    if (negative := np.flatnonzero(speed < -_NOISE_AT_REST)).size:
        if negative.size > _NEGATIVE_SHARE * len(speed):
            problem = f"is one of {negative.size} negative speeds; cars here do not reverse, so"
            raise table.bad_cell(column, negative[0], f"{problem} give the speed with no sign")
        notify(
            f"{table.name}: skipped {negative.size} negative speeds in {column}, "
            f"first on line {table.lines[negative[0]]}"
        )
        speed[negative] = np.nan
    return np.maximum(speed, 0.0)


def read_points(recording: Recording, place: list[Column]) -> Array:
    """Return positions in m, shape (axes, rows), from coordinates or from GPS fixes."""
    if place == recording.holding("latitude", "longitude"):
        return _on_globe(recording, *place)
    return np.stack([recording.metres(column) for column in place])


def _on_globe(recording: Recording, latitude: Column, longitude: Column) -> Array:
    """Return GPS fixes as points in m from the earth's centre, shape (3, rows). 0, 0 is no fix."""
    angles = []
    for column, largest in ((latitude, 90), (longitude, 360)):
        values = small_numbers(recording.table, column)
        if (beyond := np.abs(values) > largest).any():
            problem = "is no angle on the globe; give decimal degrees, or a column of speeds"
            raise recording.table.bad_cell(column, beyond.argmax(), problem)
        is_radians = {"rad", "radians"} & {*words(column.label).split()}
        angles.append(values if is_radians else np.radians(values))
    north, east = np.where(np.any(angles, axis=0), angles, np.nan)
    radius = _EQUATOR / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(north) ** 2)
    across = radius * np.cos(north)
    up = radius * (1 - _ECCENTRICITY_SQUARED) * np.sin(north)
    return np.stack([across * np.cos(east), across * np.sin(east), up])


def speeds_from_points(
    recording: Recording, place: list[Column], seconds: Array, tracks: list[Rows] | None = None
) -> Array:
    """Return each row's speed from its position. `tracks` are the rows of each of many vehicles."""
    if recording.data_set is not GPX:
        notify(f"{recording.name}: the speed is worked out from {listing(map(str, place))}")
    points, speed = read_points(recording, place), np.full(len(seconds), np.nan)
    for rows in [np.arange(len(seconds))] if tracks is None else tracks:
        speed[rows] = _speeds_along(seconds[rows], points[:, rows])
    if (fast := speed > TOP_SPEED).any():
        problem = (
            f"is beside a jump at over {TOP_SPEED:g} m/s; remove the bad fix, or check the time"
        )
        raise recording.table.bad_cell(place[0], fast.argmax(), problem)
    return speed


def _speeds_along(seconds: Array, points: Array) -> Array:
    """Return the straight distance covered in the second around each sample."""
    known = np.flatnonzero(~np.isnan(seconds + points.sum(axis=0)))
    time, first, place = np.unique(seconds[known], return_index=True, return_inverse=True)
    points, along = points[:, known[first]], np.full(len(time), np.nan)
    starts = {trip.start for trip in trips(time)} if len(time) > 1 else set()
    starts |= set(wraps(points[0])) if len(points) == 1 else set()
    for trip in starmap(slice, pairwise([*sorted(starts), len(time)])):
        if len(span := time[trip]) > 1:
            ends = (span + np.array([[-_WINDOW], [_WINDOW]]) / 2).clip(span[0], span[-1])
            moved = [np.diff(np.interp(ends, span, axis[trip]), axis=0)[0] for axis in points]
            along[trip] = np.linalg.norm(moved, axis=0) / (ends[1] - ends[0])
    speed = np.full(len(seconds), np.nan)
    speed[known] = along[place]
    return speed


def wraps(along: Array) -> Rows:
    """Return the samples at which a position along the road starts again, as round a ring."""
    steps = np.diff(along)
    forwards = np.sign(np.nansum(np.sign(steps)))
    return np.flatnonzero(forwards * steps < -_WRAP) + 1


def change_ratios(time: Array, distance: Array, rate: Array) -> Array:
    """Return a distance's change over what `rate` implies, for each span in which it moves."""
    steps = np.diff(time)
    if not steps.size:
        return steps
    usual = np.median(steps)
    longest = usual if usual > _NO_SAMPLING else _SPAN
    implied = np.where(steps <= longest, steps * (rate[1:] + rate[:-1]) / 2, np.nan)
    count = max(1, round(_SPAN / usual))
    spans = len(implied) // count
    expected = implied[: spans * count].reshape(spans, count).sum(axis=1)
    measured = np.diff(distance[: spans * count + 1 : count])
    moves = (np.abs(expected) > 0.5) & ~np.isnan(measured)
    return measured[moves] / expected[moves]


def better_unit(ratios: Array, unit: str) -> str | None:
    """Return another unit of speed, if the ratios clearly fit it and not this one."""
    for other in SPEED.units:
        if other != unit and _is_about(ratios, SPEED.size(other) / SPEED.size(unit)):
            return other
    return None


def checked_place(recording: Recording) -> list[Column]:
    """Return the positions against which a data set's units can be checked, if they need to be."""
    data_set = recording.data_set
    return measured_place(recording) if data_set.frame or data_set.converted else []


def travel_ratios(time: Array, points: Array, speed: Array) -> Array:
    """Return `change_ratios` for one vehicle's way through points of shape (axes, rows)."""
    way = np.r_[0, np.nancumsum(np.linalg.norm(np.diff(points), axis=0))]
    return change_ratios(time, way, np.where(np.isnan(points[0]), np.nan, speed))


def check_units(recording: Recording, speed: Column, times: Times, ratios: Array) -> None:
    """Refuse a data set's copy in other units, or a count at another rate, if positions show it.

    `ratios` are those of the vehicles' ways to their speeds.
    """
    unit = recording.required_unit(speed, SPEED)
    start = f"{recording.name}: the positions in {listing(map(str, measured_place(recording)))}"
    if recording.data_set.converted and (other := better_unit(ratios, unit)):
        raise InputError(
            f"{start} change as if {speed} were in {other}, not {unit}; give "
            f"{option('speed_unit', other)}, or correct the positions' unit in the header"
        )
    rates = _FRAME_RATES if times.column == recording.role("frame") else _FRAME_RATES[2:]
    for rate in rates[np.abs(rates * times.count - 1) > 2 * _CLOSE] if times.count else ():
        if _is_about(ratios, 1 / (rate * times.count)):
            raise InputError(
                f"{start} change as if {times.column} counted {rate:g} frames a second, not "
                f"{1 / times.count:.3g}; give {option('time_step', round(float(1 / rate), 7))}"
            )


def _is_about(ratios: Array, value: float) -> bool:
    """Whether the median is close to `value`, and surely closer to it than to 1."""
    if len(ratios) < 3:
        return False
    median = np.median(ratios)
    error = 2 * np.median(np.abs(ratios - median)) / np.sqrt(len(ratios))
    return bool(abs(median / value - 1) < _CLOSE and abs(median - 1) > 4 * error)
