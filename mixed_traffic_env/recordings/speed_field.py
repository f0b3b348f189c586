"""A lane's speeds over place and time, with the drives and the waves that it holds."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.recordings.trace import Trace
from mixed_traffic_env.support.checks import is_within
from mixed_traffic_env.support.compiling import disk_cached

DRIVE_STEP = 0.5  # s
_DISTANCES = (100.0, 200.0, 400.0)  # m over which waves are followed
_SPAN = 20.0  # s
_STEADY = 0.01  # m/s; smaller changes of speed are no waves
_LEAST_OVERLAP = 0.25
_MOST_PAIRS = 100  # of rows, for each distance
_CANDIDATES = np.geomspace(0.02, 60, 3000)  # m/s, in each direction
_LEAST_CORRELATION = 0.2
_TIE = 0.95  # of the best correlation


@dataclass(frozen=True, eq=False)
class SpeedField:
    """What `read_field` returns.

    Attributes:
        speed: In m/s with no holes, shape (places, times). Row 0 is upstream, where cars enter.
        cell: A row's length in m, and a column's duration in s.
        name: What reports call the field.
    """

    speed: NDArray[np.float32] = field(repr=False)
    cell: tuple[float, float]
    name: str = "field"

    @property
    def length(self) -> float:
        """The length of the measured stretch, in m."""
        return self.speed.shape[0] * self.cell[0]

    @property
    def duration(self) -> float:
        """The time that the field covers, in s."""
        return self.speed.shape[1] * self.cell[1]

    @cached_property
    def wave_speed(self) -> float:
        """The waves' speed along the road in m/s: below 0, or NaN where the field shows none."""
        return wave_speed_of(self.speed, self.cell)

    def drive(self, start: float) -> Trace:
        """Return a *virtual drive*: a car that enters at `start` s and has the field's speed.

        It ends where it leaves the stretch, or when the field ends.
        """
        latest = self.duration - DRIVE_STEP
        if not is_within(start, 0, latest):
            raise InputError(f"start={start!r} lies outside {self.name}; give 0 to {latest:g} s")
        speeds = _drive(self.speed, *self.cell, float(start))
        return Trace(DRIVE_STEP * np.arange(len(speeds)), speeds, f"{self.name} at {start:g} s")


@disk_cached
def _drive(speed: Any, metres: float, seconds: float, time: float) -> Any:
    """Integrate dx/dt = v(x, t) by the midpoint rule, and return the speeds."""
    length, end = speed.shape[0] * metres, speed.shape[1] * seconds
    place, speeds = 0.0, [_speed_at(speed, 0.0, time / seconds)]
    while time + DRIVE_STEP <= end and place <= length:
        midway = place + speeds[-1] * DRIVE_STEP / 2
        place += DRIVE_STEP * _speed_at(speed, midway / metres, (time + DRIVE_STEP / 2) / seconds)
        time += DRIVE_STEP
        speeds.append(_speed_at(speed, place / metres, time / seconds))
    return np.array(speeds)


@register_jitable
def _speed_at(speed: Any, place: float, time: float) -> float:
    """Interpolate between the centres of the four cells about a place and a time, in cells."""
    row, down = _between(place - 0.5, speed.shape[0])
    column, later = _between(time - 0.5, speed.shape[1])
    here = (1 - later) * speed[row, column] + later * speed[row, column + 1]
    there = (1 - later) * speed[row + 1, column] + later * speed[row + 1, column + 1]
    return (1 - down) * here + down * there


@register_jitable
def _between(index: float, count: int) -> tuple[int, float]:
    """Return the cell before a fractional index, and the share of the way to the next."""
    index = min(max(index, 0.0), count - 1.0)
    before = min(int(index), count - 2)
    return before, index - before


def wave_speed_of(speed: NDArray[Any], cell: tuple[float, float]) -> float:
    """Return the c at which the pattern of speeds travels, or NaN if none does.

    With w the change of speed, c maximises the mean, over a few distances d, of the
    correlation of w(x, t) with w(x + d, t + d / c). `speed` may hold NaN; row 0 is upstream.
    """
    from scipy.interpolate import CubicSpline
    from scipy.signal import find_peaks

    rows, columns = speed.shape
    candidates = np.r_[-_CANDIDATES, _CANDIDATES]
    lags = np.arange(1 - columns, columns) * cell[1]
    correlations = []
    for distance in _DISTANCES:
        apart = min(max(round(distance / cell[0]), 1), rows // 2)
        here = np.arange(0, rows - apart, math.ceil((rows - apart) / _MOST_PAIRS))
        by_lag = _correlation(*(_change(speed[row], cell[1]) for row in (here, here + apart)))
        at_speeds = CubicSpline(lags, by_lag, extrapolate=False)(apart * cell[0] / candidates)
        correlations.append(np.nan_to_num(at_speeds))
    mean = np.mean(correlations, axis=0)
    if mean.max() < _LEAST_CORRELATION:
        return math.nan
    # A periodic pattern also matches itself whole periods later, as if its waves were slow.
    peaks = np.r_[mean.argmax(), find_peaks(mean, height=_TIE * mean.max())[0]]
    return float(max(candidates[peaks], key=abs))


def _change(rows: NDArray[Any], step: float) -> NDArray[np.float64]:
    """Return how the speeds change over the next `_SPAN`, which removes slow trends; or NaN."""
    count = min(max(round(_SPAN / step), 1), rows.shape[1] // 2)
    change = np.full(rows.shape, np.nan)
    change[:, :-count] = rows[:, count:] - rows[:, :-count]
    return change


def _correlation(first: NDArray[np.float64], second: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the rows' correlation at each lag of `second`, over the cells where both are known.

    Dividing by the whole rows' size instead would favour short lags, and so fast waves.
    """
    from scipy.signal import fftconvolve

    def products(one: NDArray[Any], other: NDArray[Any]) -> NDArray[np.float64]:
        known = np.nan_to_num([other, one[:, ::-1]]).astype(float)
        return np.asarray(fftconvolve(*known, axes=1).sum(axis=0))

    in_first, in_second = ~np.isnan(first), ~np.isnan(second)
    size = np.sqrt(np.abs(products(first**2, in_second) * products(in_first, second**2)))
    counts = (size > _LEAST_OVERLAP * size.max()) & (size > _STEADY**2 * first.size)
    return counts * products(first, second) / np.where(counts, size, 1.0)
