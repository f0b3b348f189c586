"""What both forms of table need: rows in order, distances, and the length of a car."""

import numpy as np

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.recordings.labels import GAP
from mixed_traffic_env.recordings.messages import notify, option
from mixed_traffic_env.recordings.signals.recording import Recording
from mixed_traffic_env.recordings.tables.numbers import small_numbers
from mixed_traffic_env.recordings.tables.table import Column, Rows
from mixed_traffic_env.support.numerics import Array


def one_row_a_time(recording: Recording, groups: Rows, seconds: Array, speed: Array) -> Rows:
    """Return the rows that have a time, by group and then by time, without exact repeats."""
    rows = np.flatnonzero(~np.isnan(seconds))
    if len(rows) < len(seconds):
        notify(f"{recording.name}: skipped {len(seconds) - len(rows)} rows that lack a time")
    rows = rows[np.lexsort((seconds[rows], groups[rows]))]
    again = np.flatnonzero((np.diff(groups[rows]) == 0) & (np.diff(seconds[rows]) == 0)) + 1
    same = np.isclose(speed[rows[again]], speed[rows[again - 1]], equal_nan=True)
    differs = again[~same.all(axis=tuple(range(1, same.ndim)))]
    if differs.size and recording.role("mark"):
        notify(f"{recording.name}: skipped {differs.size} times at which two vehicles share an ID")
        again = np.r_[again, differs - 1]
    elif differs.size:
        raise InputError(
            f"{recording.name}, line {recording.table.lines[rows[differs[0]]]} repeats a time with "
            "other speeds; give one row for each time, with enough decimals, or a column that "
            "tells the vehicles apart as vehicle_column (--vehicle-column)"
        )
    return np.delete(rows, again)


def runs(rows: Rows, groups: Rows) -> list[Rows]:
    """Cut rows that are sorted by group into their groups, and drop those of a single row."""
    parts = np.split(rows, np.flatnonzero(np.diff(groups[rows])) + 1)
    return [part for part in parts if len(part) > 1]


def distances(recording: Recording, column: Column) -> Array:
    """Read a column of gaps or lengths, in m."""
    return small_numbers(recording.table, column) * GAP.size(recording.required_unit(column, GAP))


def given_length(recording: Recording, source: Column) -> float:
    """Return the cars' length, which turns a distance between their fronts into a gap."""
    if recording.options.vehicle_length is None:
        raise InputError(
            f"{recording.name} has no gap, and to work it out from {source} takes the cars' length "
            f"in m; give it, as in {option('vehicle_length', 4.5)}"
        )
    return recording.options.vehicle_length


def refuse_length(recording: Recording, source: Column) -> None:
    """Refuse a length where the file's own gaps or lengths leave no use for it."""
    if (length := recording.options.vehicle_length) is not None:
        raise InputError(
            f"{recording.name} already allows for the cars' length, in {source}; "
            f"leave out {option('vehicle_length', length)}"
        )
