"""A column of speeds in m/s, checked against what a road vehicle can do."""

import numpy as np

from mixed_traffic_env.recordings.columns import required_unit
from mixed_traffic_env.recordings.labels import SPEED
from mixed_traffic_env.recordings.messages import notify
from mixed_traffic_env.recordings.tables.numbers import small_numbers
from mixed_traffic_env.recordings.tables.table import Column, Table
from mixed_traffic_env.support.numerics import Array

_TOP_SPEED = 120.0  # m/s
_NOISE_AT_REST = 0.25  # m/s
_NEGATIVE_SHARE = 0.1


def read_speeds(table: Table, column: Column, unit: str | None) -> Array:
    """Return speeds in m/s, NaN where there is none.

    Noise just below 0 is standstill. A few speeds well below 0 are reversing or a logger's mark
    for "no fix": either way, the line between their neighbours is the best that a head can play.
    """
    unit = required_unit(table, column, SPEED, unit)
    speed = small_numbers(table, column) * SPEED.size(unit)
    if (fast := np.flatnonzero(speed > _TOP_SPEED)).size:
        problem = f"is above {_TOP_SPEED:g} m/s if it is in {unit}; check the unit, or blank it"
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


def peak_acceleration(time: Array, speed: Array) -> tuple[float, float]:
    """Return the largest |acceleration| in m/s^2 over about a second, and its time in s."""
    end = np.minimum(np.searchsorted(time, time[:-1] + 1.0), len(time) - 1)
    spans = np.maximum(time[end] - time[:-1], min(1.0, time[-1] - time[0]))
    rates = np.abs(speed[end] - speed[:-1]) / spans
    return float(rates.max()), float(time[rates.argmax()] - time[0])
