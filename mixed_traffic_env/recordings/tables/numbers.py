"""A column's cells as numbers, with either decimal mark."""

import math
import re

import numpy as np

from mixed_traffic_env.recordings.tables.cells import COMMA_NUMBER, POINT_NUMBER, is_missing
from mixed_traffic_env.recordings.tables.table import Column, Table
from mixed_traffic_env.support.numerics import Array

_FORMS = {".": POINT_NUMBER, ",": COMMA_NUMBER}
_PLAIN = {".": str.maketrans("", "", ", '\u2019"), ",": str.maketrans(",", ".", ". '\u2019")}
_NO_NUMBER = "is not a number; correct it or leave the cell blank"


def small_numbers(table: Table, column: Column) -> Array:
    """Read values below 1,000, such as speeds: any mark is the decimal one. Blanks give NaN."""
    cells = table.cells(column)
    if (plain := _plain_numbers(cells)) is not None:
        return plain
    values = np.empty(len(cells))
    for row, cell in enumerate(cells):
        try:
            value = float(cell.replace(",", "."))
        except ValueError:
            value = math.nan
        if "_" in cell or not (math.isfinite(value) or is_missing(cell)):
            raise table.bad_cell(column, row, _NO_NUMBER)
        values[row] = value
    return values


def rising_numbers(table: Table, column: Column) -> Array:
    """Read times, which may hold thousands marks. Blanks give NaN.

    "1,234" can be read in two ways. The column's other cells decide, then the order of its
    values, then the rest of the table. A lone point is a decimal point; a lone comma is refused.
    """
    cells = table.cells(column)
    plain = _plain_numbers(cells)
    if plain is not None and _first_failure(cells, COMMA_NUMBER) < len(cells):
        return plain
    failures = {mark: _first_failure(cells, form) for mark, form in _FORMS.items()}
    readings = {mark: _read(cells, mark) for mark in _FORMS if failures[mark] == len(cells)}
    if not readings:
        raise table.bad_cell(column, max(failures.values()), _NO_NUMBER)
    if len(readings) == 2 and not np.array_equal(readings["."], readings[","], equal_nan=True):
        marks = [mark for mark in readings if is_ordered(readings[mark])]
        marks = marks if len(marks) == 1 else _marks_in_use(table)
        comma = next((row for row, cell in enumerate(cells) if "," in cell), None)
        if len(marks) != 1 and comma is not None:
            problem = "may hold a decimal or a thousands comma; save it with no thousands marks"
            raise table.bad_cell(column, comma, f"{problem} and a decimal point")
        readings = {"": readings[marks[0] if len(marks) == 1 else "."]}
    values = next(iter(readings.values()))
    if (infinite := np.flatnonzero(np.isinf(values))).size:
        raise table.bad_cell(column, infinite[0], _NO_NUMBER)
    return values


def is_ordered(values: Array) -> bool:
    """Whether the values, blanks apart, never fall or never rise."""
    steps = np.diff(values[~np.isnan(values)])
    return bool((steps >= 0).all() or (steps <= 0).all())


def _plain_numbers(cells: list[str]) -> Array | None:
    """Read the usual column, with finite numbers and decimal points only, in one call."""
    try:
        values = np.array(cells, dtype=np.float64)
    except ValueError:
        return None
    return values if np.isfinite(values).all() and "_" not in "".join(cells) else None


def _first_failure(cells: list[str], form: re.Pattern[str]) -> int:
    bad = (row for row, cell in enumerate(cells) if not (form.fullmatch(cell) or is_missing(cell)))
    return next(bad, len(cells))


def _read(cells: list[str], mark: str) -> Array:
    plain = _PLAIN[mark]
    values = (math.nan if is_missing(cell) else float(cell.translate(plain)) for cell in cells)
    return np.fromiter(values, np.float64, len(cells))


def _marks_in_use(table: Table) -> list[str]:
    """Return the decimal marks of those cells of the table that can be read in one way only."""
    cells = {cell for column in table.columns for cell in column.sample}
    fits = ([mark for mark, form in _FORMS.items() if form.fullmatch(cell)] for cell in cells)
    return sorted({marks[0] for marks in fits if len(marks) == 1})
