"""Checking units: a distance must change as fast as the speeds say."""

import numpy as np

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.recordings.labels import SPEED
from mixed_traffic_env.recordings.messages import listing, option
from mixed_traffic_env.recordings.signals.columns import measured_place
from mixed_traffic_env.recordings.signals.recording import Recording
from mixed_traffic_env.recordings.signals.times import Times
from mixed_traffic_env.recordings.tables.table import Column
from mixed_traffic_env.support.numerics import Array

_SPAN = 2.0  # s over which a distance's change is compared with the speeds.
_FRAME_RATES = np.array([1, 2, 5, 10, 12.5, 15, 20, 24, 25, 30, 50, 60, 100, 1000])  # Hz
_CLOSE = 0.03
_NO_SAMPLING = 30.0  # s between samples, which rather shows a wrong unit of time.


def change_ratios(time: Array, distance: Array, rate: Array) -> Array:
    """Return a distance's change over what `rate` implies, for each span in which that tells."""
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
    telling = (np.abs(expected) > 0.5) & ~np.isnan(measured)
    return measured[telling] / expected[telling]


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
