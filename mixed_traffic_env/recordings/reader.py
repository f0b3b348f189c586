"""`read_trace`: a recorded drive as a speed over time."""

from pathlib import Path
from typing import Literal

import numpy as np

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.recordings import columns
from mixed_traffic_env.recordings.labels import SPEED, TIME
from mixed_traffic_env.recordings.messages import listing, notify, option
from mixed_traffic_env.recordings.pauses import pick_trip, report_holes, stop_in_pauses
from mixed_traffic_env.recordings.speeds import peak_acceleration, read_speeds
from mixed_traffic_env.recordings.tables.clocks import holds_dates
from mixed_traffic_env.recordings.tables.table import Column, Table, read_table
from mixed_traffic_env.recordings.times import Times, read_times, time_candidates, which_time_unit
from mixed_traffic_env.road.trace import Trace
from mixed_traffic_env.support.files import PathLike
from mixed_traffic_env.support.numerics import Array

_BEYOND_TYRES = 15.0  # m/s^2


def read_trace(
    path: PathLike,
    *,
    speed_unit: str | None = None,
    speed_column: str | int | None = None,
    time_unit: str | None = None,
    time_column: str | int | None = None,
    sheet: str | None = None,
    trip: int | None = None,
    pauses: Literal["stop", "bridge"] = "stop",
) -> Trace:
    """Read a recorded drive from delimited text or xlsx, of up to 100 MB and 2,000,000 rows.

    An option is needed only where the file does not say; the error then names it.

    Args:
        path: The file.
        speed_unit: "m/s", "km/h", "mph", "ft/s" or "knots".
        speed_column: A column's name, or its number from 1.
        time_unit: "s", "ms", "us", "ns", "min", "h" or "d".
        time_column: A column's name, or its number from 1.
        sheet: The name of a workbook's sheet.
        trip: Read only this stretch between pauses of over 60 s, numbered from 1.
        pauses: In a pause the head slows to a stop and waits ("stop"), or keeps to the straight
            line between the samples on either side ("bridge").

    Returns:
        Times in s from 0 and speeds in m/s.

    Raises:
        InputError: The file cannot be read, or could be read in more than one way.

    Warns:
        RecordingWarning: For pauses, skipped rows and impossible accelerations.
    """
    if pauses not in ("stop", "bridge"):
        raise InputError(f"{option('pauses', pauses)} is not known; choose from stop, bridge")
    speed_unit = None if speed_unit is None else SPEED.unit(speed_unit)
    time_unit = None if time_unit is None else TIME.unit(time_unit)
    table = read_table(path, sheet=sheet)
    column = _speed_column(table, speed_column, time_column, time_unit)
    _require_speed_unit(table, column, speed_unit, chosen=speed_column is not None)
    table.load([column, *time_candidates(table, time_column)])
    times = read_times(table, time_column, time_unit, besides=column)
    time, speed = _samples(table, times, column, read_speeds(table, column, speed_unit))
    name = Path(path).stem
    if trip is not None:
        samples = pick_trip(table.name, time, trip)
        time, speed, name = time[samples], speed[samples], f"{name} trip {trip}"
    _check_motion(table, times, time, speed)
    report_holes(table.name, time, speed, pauses)
    if pauses == "stop":
        time, speed = stop_in_pauses(time, speed)
    return Trace(time if time[0] == 0 else (time - time[0]).round(9), speed, name)


def _speed_column(
    table: Table, wanted: str | int | None, time_column: str | int | None, time_unit: str | None
) -> Column:
    if wanted is not None:
        return columns.named_column(table, "speed_column", wanted)
    if table.has_header:
        return columns.stated_speed_column(table)
    time = read_times(table, time_column, time_unit).column
    others = [c for c in table.columns if c.has_values and c != time and not holds_dates(c)]
    if len(others) != 1:
        raise columns.which_column(table, SPEED, others)
    return others[0]


def _require_speed_unit(table: Table, column: Column, unit: str | None, *, chosen: bool) -> None:
    """Ask for a missing unit before the long read, and mention the columns that were passed by."""
    try:
        columns.required_unit(table, column, SPEED, unit)
    except InputError as error:
        others = [str(other) for other in columns.speed_columns(table) if other != column]
        if chosen or not others:
            raise
        raise InputError(
            f"{error}. To read another speed ({listing(others)}), give speed_column "
            "(--speed-column)"
        ) from None


def _samples(table: Table, times: Times, column: Column, speed: Array) -> tuple[Array, Array]:
    """Return the complete rows in rising order, with one speed for each time."""
    complete = ~np.isnan(times.seconds + speed)
    time, place, counts = np.unique(
        times.seconds[complete], return_inverse=True, return_counts=True
    )
    if len(time) < 2:
        raise InputError(
            f"{table.name} has fewer than 2 rows with both {times.column} and {column}; "
            "give more rows, or choose another speed_column (--speed-column)"
        )
    if not complete.all():
        notify(
            f"{table.name}: skipped {(~complete).sum()} of {len(complete)} rows that lack a time "
            f"or a speed, first on line {table.lines[complete.argmin()]}"
        )
    mean = np.bincount(place, speed[complete]) / counts
    if (differs := ~np.isclose(mean[place], speed[complete])).any():
        row = np.flatnonzero(complete)[differs.argmax()]
        spread = np.abs(mean[place] - speed[complete])
        step = np.median(np.diff(time))
        interleaved = step < 0.999 and np.median(counts) > 1  # No clock of whole seconds does this.
        if step > 1.001 or interleaved or np.median(spread) > 0.5:
            raise table.bad_cell(
                times.column,
                row,
                "is the time of several different speeds; give one vehicle's rows, and save "
                "the times with their seconds and decimals",
            )
        notify(f"{table.name}: averaged speeds that share a time, first on line {table.lines[row]}")
    return time, mean


def _check_motion(table: Table, times: Times, time: Array, speed: Array) -> None:
    peak, when = peak_acceleration(time, speed)
    if peak <= _BEYOND_TYRES:
        return
    if times.bare:
        raise which_time_unit(table, times.column, f"seconds would give {peak:.0f} m/s^2")
    notify(
        f"{table.name}: the speed changes by {peak:.0f} m/s^2 at {when:.0f} s, which no car can; "
        "check the units and that sample"
    )
