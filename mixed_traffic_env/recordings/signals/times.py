"""The time of each row, in s from the first."""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.recordings.labels import SPEED, TIME, words
from mixed_traffic_env.recordings.messages import OR_ARRAYS, notify, option
from mixed_traffic_env.recordings.signals.recording import Recording
from mixed_traffic_env.recordings.tables.clocks import clock_seconds, holds_clock, holds_dates
from mixed_traffic_env.recordings.tables.numbers import first_numbers, is_ordered, large_numbers
from mixed_traffic_env.recordings.tables.table import Column
from mixed_traffic_env.support.numerics import Array

_OTHER_TIMES = re.compile(
    r"\b(?:step|delta|dt|interval|gap|headway|hdwy|zone|to|left|remaining|mil|dtcs?|cleared)\b"
)
_COUNTS = re.compile(
    r"\b(?:frames?|index|idx|steps?|timestep|samples?|rows?|count|counter|ticks?|id|no|nr|number"
    r"|seq|sequence|unnamed)\b"
)
_USUAL_STEP = (0.002, 5.0)  # s between the samples of a drive.
_UNIX_TIME = (6e8, 4e9)  # s: the years 1989 to 2096.
_LAST_FIELD = {"mm ss": "s", "hh mm": "min"}
_STEP_EXAMPLE = option("time_step", 0.1)


class TimeGoesBack(InputError):
    """A time is earlier than the one above it, as where a second vehicle's rows begin."""


@dataclass(frozen=True)
class Times:
    """The times of a table's rows.

    Attributes:
        column: Where they come from; None if the rows are counted.
        seconds: s from the earliest, NaN where blank. Unless the table is long, they never fall
            or never rise.
        bare: Whether they are plain numbers with no stated unit, read as seconds.
        count: The seconds that one count was taken for, if the column holds whole numbers and
            neither its label nor the user gives a unit; else 0.
    """

    column: Column | None
    seconds: Array
    bare: bool = False
    count: float = 0.0


def time_candidates(recording: Recording) -> list[Column]:
    """Return the columns that may be the time."""
    frame, is_stepped = recording.role("frame"), recording.options.time_step is not None
    if column := recording.chosen("time_column") or (frame if is_stepped else None):
        return [column]
    if (column := recording.role("time")) and column.sample:
        return [column]
    columns = [c for c in recording.columns if c.has_values and not holds_dates(c)]
    found = [column for column in columns if holds_clock(column) or _is_named_time(column)]
    if frame and recording.data_set.frame:
        return [column for column in found if recording.stated_unit(column, TIME)] or [frame]
    if found:
        return found
    if recording.table.has_header:
        return []
    return columns if len(columns) > 1 else []


def read_times(recording: Recording, *besides: Column) -> Times:
    """Read the chosen column, or else the one time on which all usable candidates agree.

    `besides` are columns that are known to hold something else.
    """
    table, options = recording.table, recording.options
    candidates = [column for column in time_candidates(recording) if column not in besides]
    if options.time_column is not None and not candidates:
        raise InputError(
            f"{recording.name}: {option('time_column', options.time_column)} holds the speeds or "
            "the IDs; choose another column"
        )
    table.load([*candidates, *besides])
    if not table.has_header and options.time_column is None:
        rising = [column for column in candidates if _rises(recording, column)]
        if len(rising) > 1:
            raise _which(recording, rising)
        if (
            len(candidates) > 1
            or options.time_step
            or any(_is_distance(recording, c) for c in candidates)
        ):
            candidates = rising
    if options.time_step and options.time_column is None:
        candidates = [column for column in candidates if not _is_slow_timer(recording, column)]
    if not candidates and options.time_step:
        return _counted_rows(recording, options.time_step)
    readings, errors = [], []
    for column in candidates:
        try:
            readings.append(_read(recording, column))
        except InputError as error:
            errors.append(error)
    if not readings:
        raise errors[0] if errors else _which(recording, [])
    if len(readings) > 1:
        readings.sort(key=lambda times: -len(np.unique(times.seconds[times.seconds >= 0])))
        if any((np.abs(times.seconds - readings[0].seconds) > 1).any() for times in readings):
            raise _which(recording, [times.column for times in readings if times.column])
    return readings[0]


def which_time_unit(
    recording: Recording, column: Column | None, reason: str, *, counts: bool = False
) -> InputError:
    """Return the error that asks for the unit of time, or first for the step if it `counts`."""
    remedies = [
        f"choose from {', '.join(TIME.units)} (spreadsheet dates are in d), as in "
        f"{option('time_unit', 's')}",
        f"give the seconds of one count, as in {_STEP_EXAMPLE}",
    ]
    return InputError(
        f"{recording.name} does not say the unit of {column}, and {reason}; "
        + ", or ".join(reversed(remedies) if counts else remedies)
    )


def _which(recording: Recording, candidates: list[Column]) -> InputError:
    """Ask for the time's column, among those that could be read as one."""
    frame, known = recording.role("frame"), recording.known_columns()
    if not candidates and frame and recording.is_long:
        candidates = [frame]
    if not candidates:
        others = [c for c in recording.columns if c.sample and (c == frame or c not in known)]
        others = [c for c in others if not SPEED.is_named(c.name) and not SPEED.units_in(c.label)]
        others = [c for c in others if recording.is_long or is_ordered(first_numbers(c))][:20]
        recording.table.load(others)
        candidates = [column for column in others if _rises(recording, column)]
        candidates.sort(key=lambda c: (not TIME.units_in(c.label), c != frame))
    if not candidates and (restarting := next(filter(_starts_again, recording.columns), None)):
        return TimeGoesBack(
            f"{recording.name} has no column that rises as a time does, and {restarting} starts "
            "again, as where each vehicle has a block of rows; give each row its vehicle's ID, "
            f"under a header such as id, time_s, position_m or speed_mps, {OR_ARRAYS}"
        )
    if not candidates:
        return InputError(
            f"{recording.name} does not say which column is the time, and none rises as a time "
            f"does; give the seconds from one row to the next, as in {_STEP_EXAMPLE}, or a "
            "time_column (--time-column)"
        )
    more = f"; for frames, or rows with no time, add their step, as in {_STEP_EXAMPLE}"
    is_timed = holds_clock(candidates[0]) or _is_named_time(candidates[0])
    return recording.which_column("time", candidates, "" if is_timed else more)


def _starts_again(column: Column) -> bool:
    """Whether a column with no name rises by even steps, but for falls to its first value."""
    values = first_numbers(column)
    steps = np.diff(values)
    rises, falls = steps[steps > 0], values[1:][steps <= 0]
    if column.name or not 0 < 3 * len(falls) <= len(rises):
        return False
    return bool((falls == values[0]).all() and np.ptp(rises) < 0.5 * rises.mean())


def _is_named_time(column: Column) -> bool:
    if _OTHER_TIMES.search(words(column.name)) or SPEED.units_in(column.label):
        return False
    rest = [word for word in TIME.qualifiers(column.name) if word not in ("cyc", "cycle", "test")]
    return TIME.is_named(column.name) or bool(TIME.units_in(column.label) and not rest)


def _rises(recording: Recording, column: Column) -> bool:
    """Whether a column can be the time by its values, or with `time_step` a count of steps."""
    with suppress(InputError):
        if holds_clock(column):
            return True
        values = large_numbers(recording.table, column)
        steps = np.diff(values[~np.isnan(values)])
        if _is_distance(recording, column) or (recording.options.time_step and (steps % 1).any()):
            return False
        return bool((steps >= 0).all() and (steps > 0).sum() > 0.9 * len(steps))
    return False


def _is_distance(recording: Recording, column: Column) -> bool:
    """Whether a column rises in proportion to another's values, as a distance does to a speed."""
    steps = np.diff(first_numbers(column))
    if len(steps) < 10 or steps.min() < 0 or steps.std() <= 0.01 * steps.mean():
        return False
    others = (first_numbers(other)[1:] for other in recording.columns if other != column)
    ratios = (steps[v > 0] / v[v > 0] for v in others if len(v) == len(steps) and (v > 0).any())
    return any(r.std() * steps.mean() < 0.3 * steps.std() * r.mean() for r in ratios)


def _is_slow_timer(recording: Recording, column: Column) -> bool:
    """Whether a column such as "idle time" stands still for many rows, and so counts no steps."""
    if recording.is_long or recording.role("vehicle") or not TIME.qualifiers(column.name):
        return False
    return 20 * len(recording.table.codes(column)[1]) < len(recording.table.lines)


def _counted_rows(recording: Recording, step: float) -> Times:
    """Count the rows; in a table of several vehicles, the caller has kept those of one."""
    lines = recording.table.lines
    if not recording.is_long and len(np.unique(np.diff(lines))) > 1:
        line = lines[np.diff(lines).argmax()] + 1
        notify(f"{recording.name}: line {line} and others without data count as no time step")
    return Times(None, (np.arange(len(lines), dtype=np.float64) * step).round(9))


def _read(recording: Recording, column: Column) -> Times:
    table, step, bare = recording.table, recording.options.time_step, False
    is_clock = holds_clock(column)
    may_differ = recording.data_set.converted and not recording.role("frame")
    stated = TIME.units_in(column.label) if may_differ else recording.stated_unit(column, TIME)
    if step and (is_clock or (stated and TIME.size(stated[0]) != step)):
        raise InputError(
            f"{recording.name}: {column} holds times, not counts; leave out "
            f"{option('time_step', step)}, or choose a counter as time_column (--time-column)"
        )
    if is_clock:
        pattern = re.search(r"\b(?:mm ss|hh mm(?! ss))\b", words(column.label))
        last_field = _LAST_FIELD[pattern[0]] if pattern else None
        values, size = clock_seconds(table, column, recording.options.time_unit or last_field), 1.0
        _check_order(recording, column, values)
    else:
        values = large_numbers(table, column)
        _check_order(recording, column, values)
        unit = recording.unit(column, TIME) or _unix_unit(values)
        frame = recording.data_set.frame if column == recording.role("frame") else None
        size = step or (TIME.size(unit) if unit else frame) or 1.0
        if bare := not (step or unit or frame):
            _check_bare_seconds(recording, column, np.unique(values[~np.isnan(values)]))
    start = np.nanmin(values)
    seconds = np.asarray((values - start) * size, np.float64)
    # Subtraction leaves rounding noise, 0.2 us in a Unix time, which would make even steps uneven.
    seconds = seconds if start == 0 and size == 1 else seconds.round(6)
    is_told = is_clock or TIME.units_in(column.label) or recording.options.time_unit
    return Times(column, seconds, bare, 0 if is_told or (values % 1 > 0).any() else size)


def _check_order(recording: Recording, column: Column, values: Array) -> None:
    rows = np.flatnonzero(~np.isnan(values))
    steps = np.diff(values[rows])
    if not steps.any():
        raise InputError(
            f"{recording.name}: {column} has fewer than 2 different times; give more rows"
        )
    if not recording.is_long and not is_ordered(values):
        row = rows[np.argmax(steps < 0) + 1]
        problem = "is earlier than the time above it; sort the rows, or split the file there"
        raise TimeGoesBack(str(recording.table.bad_cell(column, row, problem)))


def _unix_unit(values: Array) -> str | None:
    """Return the one unit in which the values are recent Unix times, a usual step apart."""
    first = np.nanmin(values)
    for unit in ("s", "ms", "us", "ns"):
        if _UNIX_TIME[0] < first * (size := TIME.size(unit)) < _UNIX_TIME[1]:
            step = np.median(np.diff(np.unique(values[~np.isnan(values)])))
            return unit if step * size <= _USUAL_STEP[1] else None
    return None


def _check_bare_seconds(recording: Recording, column: Column, known: Array) -> None:
    """Let numbers with no unit pass as seconds only where no other unit fits them."""
    step = float(np.median(np.diff(known)))
    if len(known) > 2 and not (known % 1).any():  # Two numbers show no counting.
        is_cycle = not column.name and len(recording.columns) == 2 and known[0] == 0
        is_timed = TIME.is_named(column.name) or is_cycle
        if _COUNTS.search(words(column.name)) or not is_timed:
            raise which_time_unit(recording, column, "it may count rows or frames", counts=True)
    if not _USUAL_STEP[0] <= step <= _USUAL_STEP[1] or abs(step * 60 - 1) < 0.03:
        raise which_time_unit(recording, column, f"its step of {step:.3g} need not be in seconds")
    if (np.abs(np.diff(known) - step - 40) < step / 2).any() and (known % 100 < 60).all():
        raise which_time_unit(recording, column, "it may be hhmmss, which needs colons (13:28:06)")
    if re.search(r"[(\[]|hhmm", column.label, re.IGNORECASE):
        raise which_time_unit(recording, column, "its header holds none that is known")
