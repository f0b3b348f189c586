"""The time of each row, in s from the first."""

import re
from dataclasses import dataclass

import numpy as np

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.recordings.columns import named_column, unit_of, which_column
from mixed_traffic_env.recordings.labels import SPEED, TIME, words
from mixed_traffic_env.recordings.messages import option
from mixed_traffic_env.recordings.tables.clocks import clock_seconds, holds_clock, holds_dates
from mixed_traffic_env.recordings.tables.numbers import is_ordered, rising_numbers
from mixed_traffic_env.recordings.tables.table import Column, Table
from mixed_traffic_env.support.numerics import Array

_OTHER_TIMES = re.compile(r"\b(?:step|delta|dt|interval|gap|headway|zone|to|left|remaining)\b")
_USUAL_STEP = (0.002, 5.0)  # s between the samples of a drive.
_UNIX_TIME = (6e8, 4e9)  # s: the years 1989 to 2096.


@dataclass(frozen=True)
class Times:
    """The times of a table's rows.

    Attributes:
        column: Where they come from.
        seconds: s from the earliest, NaN where blank. They never fall, or never rise.
        bare: Whether they are plain numbers with no stated unit, read as seconds.
    """

    column: Column
    seconds: Array
    bare: bool


def time_candidates(table: Table, wanted: str | int | None) -> list[Column]:
    """Return the columns that may be the time."""
    if wanted is not None:
        return [named_column(table, "time_column", wanted)]
    columns = [column for column in table.columns if column.has_values and not holds_dates(column)]
    found = [column for column in columns if holds_clock(column) or _is_named_time(column)]
    return found if found or table.has_header else columns


def read_times(
    table: Table, wanted: str | int | None, unit: str | None, *, besides: Column | None = None
) -> Times:
    """Read the chosen column, or else the one time on which all usable candidates agree.

    `besides` is a column that is known to hold something else.
    """
    candidates = [column for column in time_candidates(table, wanted) if column != besides]
    table.load(candidates)
    if not table.has_header and len(candidates) > 1:
        candidates = [column for column in candidates if _only_rises(table, column)]
        if len(candidates) != 1:
            raise which_column(table, TIME, candidates)
    readings, errors = [], []
    for column in candidates:
        try:
            readings.append(_read(table, column, unit))
        except InputError as error:
            errors.append(error)
    if not readings:
        raise errors[0] if errors else which_column(table, TIME, [])
    finest = max(readings, key=lambda times: len(np.unique(times.seconds[times.seconds >= 0])))
    if any((np.abs(times.seconds - finest.seconds) > 1).any() for times in readings):
        raise which_column(table, TIME, [times.column for times in readings])
    return finest


def which_time_unit(table: Table, column: Column, reason: str) -> InputError:
    """Return the error that asks for the unit of time."""
    return InputError(
        f"{table.name} does not say the unit of {column}, and {reason}; choose from "
        f"{', '.join(TIME.units)} (spreadsheet dates are in d), as in {option('time_unit', 's')}"
    )


def _is_named_time(column: Column) -> bool:
    if _OTHER_TIMES.search(words(column.name)) or SPEED.units_in(column.label):
        return False
    rest = [word for word in TIME.qualifiers(column.name) if word not in ("cyc", "cycle", "test")]
    return TIME.is_named(column.name) or bool(TIME.units_in(column.label) and not rest)


def _only_rises(table: Table, column: Column) -> bool:
    try:
        values = rising_numbers(table, column)
    except InputError:
        return False
    steps = np.diff(values[~np.isnan(values)])
    return bool((steps >= 0).all() and (steps > 0).sum() > 0.9 * len(steps))


def _read(table: Table, column: Column, given: str | None) -> Times:
    bare = False
    if holds_clock(column):
        pattern = re.search(r"\b(?:(mm ss)|hh mm(?! ss))\b", words(column.label))
        stated = None if pattern is None else "s" if pattern[1] else "min"
        values, size = clock_seconds(table, column, TIME.unit(given) if given else stated), 1.0
        _check_order(table, column, values)
    else:
        values = rising_numbers(table, column)
        _check_order(table, column, values)
        unit = unit_of(table, column, TIME, given) or _unix_unit(values)
        if bare := unit is None:
            _check_bare_seconds(table, column, values)
        size = TIME.size(unit or "s")
    start = np.nanmin(values)
    seconds = (values - start) * size
    # Subtraction leaves rounding noise, 0.2 us in a Unix time, which would make even steps uneven.
    return Times(column, seconds if start == 0 and size == 1 else seconds.round(6), bare)


def _check_order(table: Table, column: Column, values: Array) -> None:
    rows = np.flatnonzero(~np.isnan(values))
    steps = np.diff(values[rows])
    if not steps.any():
        raise InputError(f"{table.name}: {column} has fewer than 2 different times; give more rows")
    if not is_ordered(values):
        row = rows[np.argmax(steps < 0) + 1]
        problem = "is earlier than the time above it; sort the rows, or split the file there"
        raise table.bad_cell(column, row, problem)


def _typical_step(values: Array) -> float:
    return float(np.median(np.diff(np.unique(values[~np.isnan(values)]))))


def _unix_unit(values: Array) -> str | None:
    """Return the one unit in which the values are recent Unix times, a usual step apart."""
    first, step = np.nanmin(values), _typical_step(values)
    for unit in ("s", "ms", "us", "ns"):
        size = TIME.size(unit)
        if _UNIX_TIME[0] < first * size < _UNIX_TIME[1] and step * size <= _USUAL_STEP[1]:
            return unit
    return None


def _check_bare_seconds(table: Table, column: Column, values: Array) -> None:
    """Let numbers with no unit pass as seconds only where no other unit fits them."""
    step = _typical_step(values)
    if not _USUAL_STEP[0] <= step <= _USUAL_STEP[1] or abs(step * 60 - 1) < 0.03:
        raise which_time_unit(table, column, f"its step of {step:.3g} need not be in seconds")
    known = np.unique(values[~np.isnan(values)])
    if (known % 100 < 60).all() and (np.abs(np.diff(known) - step - 40) < step / 2).any():
        raise which_time_unit(table, column, "it may be hhmmss, which needs colons as in 13:28:06")
    if re.search(r"[(\[]|hhmm", column.label, re.IGNORECASE):
        raise which_time_unit(table, column, "its header holds none that is known")
