"""Checking units: a distance must change as fast as the speeds say."""

import numpy as np

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.recordings.labels import GAP, SPEED
from mixed_traffic_env.recordings.messages import option
from mixed_traffic_env.recordings.signals.recording import Recording
from mixed_traffic_env.recordings.tables.table import Column
from mixed_traffic_env.support.numerics import Array

_SPAN = 2.0  # s over which a distance's change is compared with the speeds.
_FRAME_RATES = np.array([1, 2, 5, 10, 12.5, 15, 20, 24, 25, 30, 50, 60])  # Hz
_CLOSE = 0.03


def change_ratios(time: Array, distance: Array, rate: Array) -> Array:
    """Return a distance's change over what `rate` implies, for each span in which that tells."""
    steps = np.diff(time)
    if not steps.size:
        return steps
    implied = np.where(steps <= _SPAN, steps * (rate[1:] + rate[:-1]) / 2, np.nan)
    count = max(1, round(_SPAN / np.median(steps)))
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


def check_published_units(
    recording: Recording, speed: Column, clock: Column | None, ratios: Array
) -> None:
    """Refuse a data set's copy in other units or at another frame rate, if positions show it.

    `ratios` are those of the vehicles' positions to their speeds.
    """
    position, unit = recording.role("position"), recording.required_unit(speed, SPEED)
    start = f"{recording.name}: {position} changes"
    if recording.data_set.converted and (other := better_unit(np.abs(ratios), unit)):
        raise InputError(
            f"{start} as if {speed} were in {other}, not {unit}; give "
            f"{option('speed_unit', other)}, or correct the positions' unit in the header"
        )
    if clock == recording.role("frame") and recording.data_set.frame:
        step = recording.options.time_step or recording.data_set.frame
        for rate in _FRAME_RATES[np.abs(_FRAME_RATES * step - 1) > 2 * _CLOSE]:
            if _is_about(np.abs(ratios), 1 / (rate * step)):
                raise InputError(
                    f"{start} as if there were {rate:g} frames a second, not {1 / step:.3g}; give "
                    f"{option('time_step', round(float(1 / rate), 7))}"
                )


def checked_position(recording: Recording) -> Column | None:
    """Return the positions against which a data set's units can be checked, if they need to be."""
    column = recording.role("position") if recording.data_set.frame else None
    return column if column and column.sample and recording.stated_unit(column, GAP) else None


def _is_about(ratios: Array, value: float) -> bool:
    """Whether the median is close to `value`, and surely closer to it than to 1."""
    if len(ratios) < 3:
        return False
    median = np.median(ratios)
    error = 2 * np.median(np.abs(ratios - median)) / np.sqrt(len(ratios))
    return bool(abs(median / value - 1) < _CLOSE and abs(median - 1) > 4 * error)
