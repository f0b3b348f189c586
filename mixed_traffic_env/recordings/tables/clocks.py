"""Dates and clock times as seconds."""

import re
from datetime import datetime
from itertools import product

import numpy as np

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.recordings.messages import option
from mixed_traffic_env.recordings.tables.cells import CLOCK, DATE, is_missing
from mixed_traffic_env.recordings.tables.table import Column, Table
from mixed_traffic_env.support.numerics import Array

_HOUR, _DAY = 3600.0, 86400.0
_DATE_FORMATS = [
    "%Y%m%d",
    *(
        order.replace("Y", year).replace("M", month)
        for order, year, month in product(
            ("Y M %d", "%d M Y", "M %d Y"), ("%Y", "%y"), ("%m", "%b", "%B")
        )
    ),
]


def holds_clock(column: Column) -> bool:
    """Whether a column holds clock times, with or without dates."""
    return any(CLOCK.fullmatch(cell) for cell in column.sample[:3])


def holds_dates(column: Column) -> bool:
    """Whether a column holds dates with no time of day."""
    return bool(column.sample) and all(DATE.fullmatch(cell) for cell in column.sample[:3])


def clock_seconds(table: Table, column: Column, unit: str | None) -> Array:
    """Read clock times as s from some origin. Blanks give NaN.

    Dates come from the cells, or else from the table's one column of dates. `unit` is that of
    the last field of a time such as 12:30.
    """
    cells = table.cells(column)
    seconds = np.full(len(cells), np.nan)
    dates: list[str] = [""] * len(cells)
    seen: dict[str, str] = {}
    short, fractions, hours = None, False, False
    for row, cell in enumerate(cells):
        if match := CLOCK.fullmatch(cell):
            seconds[row] = _time_of_day(match)
            date = match["date"] or ""
            dates[row] = seen.setdefault(date, date)
            if match["hours"] or date or match["half"]:
                hours = True
            else:
                short = row if short is None else short
                fractions = fractions or not match["seconds"].isdigit()
        elif DATE.fullmatch(cell):  # Spreadsheets leave out 00:00:00.
            seconds[row], dates[row] = 0.0, cell
        elif not is_missing(cell):
            raise table.bad_cell(column, row, "is not a time such as 2024-01-31 13:28:06")
    if short is not None and not (hours or fractions):
        if unit not in ("s", "min"):
            problem = f"may be minutes:seconds or hours:minutes; give {option('time_unit', 's')}"
            raise table.bad_cell(column, short, f"{problem} for the first, 'min' for the second")
        hours = unit == "min"
        seconds *= 60 if hours else 1
    beside = [other for other in table.columns if holds_dates(other)]
    if not any(dates) and len(beside) == 1:
        dates = table.cells(beside[0])
    return _with_dates(table, seconds, dates, _DAY if hours else _HOUR)


def _time_of_day(match: re.Match[str]) -> float:
    fields = [match["hours"] or "0", match["minutes"], match["seconds"].replace(",", ".")]
    if not match["hours"] and (match["date"] or match["half"]):
        fields = [*fields[1:], "0"]
    hours, minutes, seconds = map(float, fields)
    if match["half"]:
        hours = hours % 12 + (12 if match["half"][0] in "Pp" else 0)
    if zone := match["zone"]:
        offset = 60 * int(zone[1:3]) + int(zone[3:].lstrip(":") or 0)
        minutes -= offset if zone[0] == "+" else -offset
    return hours * _HOUR + minutes * 60 + seconds


def _with_dates(table: Table, seconds: Array, dates: list[str], period: float) -> Array:
    """Add each row's day. With one date or none, a clock that passes midnight runs on."""
    distinct = [date for date in dict.fromkeys(dates) if not is_missing(date)]
    if len(distinct) <= 1:
        known = ~np.isnan(seconds)
        steps = np.diff(seconds[known], prepend=seconds[known][:1])
        newest_first = (steps < 0).sum() > max(1, (steps > 0).sum())
        wraps = -1 * (steps > period / 2) if newest_first else steps < -period / 2
        seconds[known] += period * np.cumsum(wraps)
        return seconds
    readings = [
        seconds + _DAY * np.array([days.get(date, np.nan) for date in dates])
        for days in _calendars(distinct)
    ]
    if len(readings) > 1:  # Past midnight, only the right order of day and month runs on.
        readings = [r for r in readings if np.abs(np.diff(r[~np.isnan(r)])).max() < _DAY / 2]
    if len(readings) != 1:
        raise InputError(
            f"{table.name}: cannot tell day from month in {distinct[0]!r} and {distinct[1]!r}; "
            "write the dates as 2024-01-31"
        )
    return readings[0]


def _calendars(dates: list[str]) -> list[dict[str, int]]:
    """Return each different way to count these dates in days from the first."""
    if all(re.fullmatch(r"\d+ days?", date) for date in dates):
        return [{date: int(date.split()[0]) for date in dates}]
    plain = [re.sub(r"[-/., ]+", " ", date) for date in dates]
    found = set()
    for form in _DATE_FORMATS:
        try:
            days = [datetime.strptime(date, form).toordinal() for date in plain]
        except ValueError:
            continue
        found.add(tuple(day - days[0] for day in days))
    return [dict(zip(dates, days, strict=True)) for days in found]
