"""A car's own log: its speed and its radar's gap, to whichever car was ahead."""

import numpy as np
from numpy.typing import NDArray

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.recordings.labels import SPEED
from mixed_traffic_env.recordings.messages import notify
from mixed_traffic_env.recordings.platoon_log import PlatoonLog
from mixed_traffic_env.recordings.signals import columns, vehicles
from mixed_traffic_env.recordings.signals.recording import Recording
from mixed_traffic_env.recordings.signals.speeds import read_speeds
from mixed_traffic_env.recordings.signals.times import read_times
from mixed_traffic_env.recordings.tables.numbers import small_numbers
from mixed_traffic_env.recordings.tables.table import Column
from mixed_traffic_env.support.numerics import Array

_RANGE = 150.0  # m; a radar that has no target often logs a larger number
_SPAN = 1.5  # s before and after a sample, over which the gap's change is taken
_JUMP, _FASTEST_CLOSING = 2.0, 15.0  # m that no speed explains, and m/s
_LEAST_KEPT = 0.3


def radar_log(recording: Recording, gap_column: Column) -> PlatoonLog:
    """Return the car and the one ahead. Where that changes or is lost, its gap and speed are NaN.

    The speed ahead is the car's own plus the logged difference, or else plus the gap's rate.
    """
    recording.refuse_length(gap_column)
    own = columns.speed_source(recording)[1]
    logged = [c for c in recording.holding("difference") if recording.stated_unit(c, SPEED)]
    recording.table.load([*own, gap_column, *logged])
    seconds, speed = read_times(recording, *own).seconds, read_speeds(recording, *own)
    kept = vehicles.one_row_a_time(recording, recording.groups(), seconds, speed)
    time, speed, gap = seconds[kept], speed[kept], recording.distances(gap_column)[kept]
    gap[(gap <= 0) | (gap > _RANGE)] = np.nan

    rate = _change(time, gap) / (2 * _SPAN)
    jumps = np.r_[False, ~(np.abs(np.diff(gap)) < _JUMP + _FASTEST_CLOSING * np.diff(time))]
    lost = _near(time, jumps) | np.isnan(rate)
    if logged and logged[0].sample:
        size = SPEED.size(recording.stated_unit(logged[0], SPEED)[0])
        difference = size * small_numbers(recording.table, logged[0])[kept]
        travelled = np.nancumsum(difference * np.gradient(time))
        lost |= ~(np.abs(_change(time, gap - travelled)) < _JUMP) | np.isnan(difference)
        if np.nansum((rate * difference)[~_near(time, jumps)]) < 0:
            raise InputError(
                f"{recording.name}: {logged[0]} runs against the change in {gap_column}; turn its "
                "sign, so that it is the speed ahead less the car's own"
            )
        rate = difference
    if lost.mean() > 1 - _LEAST_KEPT:
        raise InputError(
            f"{recording.name}: {gap_column} follows one car in only {1 - lost.mean():.0%} of the "
            "rows; check the units of time, speed and gap"
        )
    if lost.mean() > 0.05:
        notify(f"{recording.name}: the radar loses its target in {lost.mean():.0%} of the rows")
    ahead, gap = np.where(lost, np.nan, [np.maximum(speed + rate, 0), gap])
    return PlatoonLog(time, np.c_[ahead, speed], gap[:, None], name=recording.name)


def _change(time: Array, values: Array) -> Array:
    """Return the change over the span about each sample; NaN where it passes an end."""
    before, after = np.interp([time - _SPAN, time + _SPAN], time, values, np.nan, np.nan)
    return np.asarray(after - before)


def _near(time: Array, events: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Return the samples that have an event within their span."""
    return _change(time, np.cumsum(events, dtype=float)) != 0
