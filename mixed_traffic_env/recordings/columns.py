"""Choosing a column and its unit: from the user's option, else from what the file says."""

import re
from collections.abc import Sequence
from numbers import Integral

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.recordings.labels import SPEED, TIME, Quantity, words
from mixed_traffic_env.recordings.messages import listing, notify, option
from mixed_traffic_env.recordings.tables.table import Column, Table

_OTHER_SPEEDS = re.compile(
    r"\bwind|limit|engine|motor|rpm|fan|pump|gust|vertical|climb|lateral|angular|yaw|accel|error"
    r"|accuracy|relative|\b(?:air|max|min|avg|average|mean|std|rel|diff|delta|acc|set"
    r"|volts?|voltage|batt|battery|x|y|z|north|east|down|up)\b"
)
_OTHER_MEASURES = re.compile(r"\b(?:time|error|rate|desired|lateral|vertical|y|z)\b")


def named_column(table: Table, argument: str, wanted: str | int) -> Column:
    """Return the column with this name, or with this number from 1."""
    found: list[Column] = []
    if isinstance(wanted, str):
        found = [c for c in table.columns if c.name and c.name == wanted.strip()]
        found = found or [c for c in table.columns if c.name and words(c.name) == words(wanted)]
    if not found and isinstance(wanted, str | Integral):
        found = [c for c in table.columns if str(c.index + 1) == str(wanted).strip()]
    if len(found) == 1:
        return found[0]
    if found:
        numbers = listing(str(column.index + 1) for column in found)
        raise InputError(
            f"{table.name}: {option(argument, wanted)} fits columns {numbers}; give its number"
        )
    raise InputError(
        f"{table.name} has no {option(argument, wanted)}; choose from "
        f"{listing(map(str, table.columns), 30)}, by name or by number from 1"
    )


def which_column(table: Table, quantity: Quantity, candidates: Sequence[Column]) -> InputError:
    """Return the error that asks the user to choose among candidates, or among all columns."""
    candidates = candidates or [column for column in table.columns if column.has_values]
    first = min(candidates, key=lambda c: quantity is SPEED and TIME.is_named(c.name))
    unique = sum(column.name == first.name for column in table.columns) == 1
    example = first.name if first.name and unique else first.index + 1
    return InputError(
        f"{table.name} does not say which column is the {quantity.name}: "
        f"{listing(map(str, candidates), 30)}; choose one by name or by number from 1, as in "
        f"{option(f'{quantity.name}_column', example)}"
    )


def unit_of(table: Table, column: Column, quantity: Quantity, given: str | None) -> str | None:
    """Return the unit that the user gave or the label states; they must not disagree."""
    stated = quantity.units_in(column.label)
    if (
        not stated
        and is_openacc(table)
        and re.fullmatch(r"time|(speed|ivs) \d+", words(column.name))
    ):
        stated = [unit for unit, (size, _) in quantity.units.items() if size == 1]
    if given is None:
        return stated[0] if len(stated) == 1 else None
    unit = quantity.unit(given)
    if stated and unit not in stated:
        raise InputError(
            f"{table.name} says that {column} is in {stated[0]}, against "
            f"{option(f'{quantity.name}_unit', given)}; drop the option or correct the header"
        )
    return unit


def required_unit(table: Table, column: Column, quantity: Quantity, given: str | None) -> str:
    """Return the column's unit, or ask for it."""
    if unit := unit_of(table, column, quantity, given):
        return unit
    raise InputError(
        f"{table.name} does not say the unit of {column}; choose from "
        f"{', '.join(quantity.units)}, as in "
        f"{option(f'{quantity.name}_unit', next(iter(quantity.units)))}"
    )


def is_openacc(table: Table) -> bool:
    """Whether the table has OpenACC's form, whose documented units are s, m/s and m."""
    names = [words(column.name) for column in table.columns]
    titled = any(row and words(row[0]) == "vehicle order" for row in table.titles)
    marked = titled or any(re.fullmatch(r"ivs \d+", name) for name in names)
    return marked and any(re.fullmatch(r"speed \d+", name) for name in names)


def numbered_columns(table: Table, quantity: Quantity) -> dict[int, list[Column]]:
    """Return the columns of a quantity by the vehicle number in their names, as in Speed2."""
    found: dict[int, list[Column]] = {}
    for column in table.columns:
        other = _OTHER_SPEEDS if quantity is SPEED else _OTHER_MEASURES
        if quantity.is_named(column.name) and not other.search(words(column.name)):
            numbers = [word for word in quantity.qualifiers(column.name) if word.isdecimal()]
            if len(numbers) == 1:
                found.setdefault(int(numbers[0]), []).append(column)
    return dict(sorted(found.items()))


def speed_columns(table: Table) -> list[Column]:
    """Return every column whose label names a speed or a unit of speed."""
    return [
        column
        for column in table.columns
        if column.has_values and (SPEED.is_named(column.label) or SPEED.units_in(column.label))
    ]


def own_speed_columns(table: Table) -> list[Column]:
    """Return the speed columns, but for those of the wind, the engine, a limit and the like."""
    return [c for c in speed_columns(table) if not _OTHER_SPEEDS.search(words(c.name))]


def stated_speed_column(table: Table) -> Column:
    """Return the column that the header marks as the vehicle's speed."""
    if is_openacc(table):
        number, (front, *_) = next(iter(numbered_columns(table, SPEED).items()))
        if number > 1:
            notify(
                f"{table.name} has no Speed1, so the head is {front}, the first car recorded; "
                "speed_column (--speed-column) picks another"
            )
        return front
    own = own_speed_columns(table)
    plain = [column for column in own if not SPEED.qualifiers(column.name)]
    numbered = any(word.isdecimal() for c in own for word in SPEED.qualifiers(c.name))
    if len(own) == 1:
        return own[0]
    if len(plain) == 1 and not numbered and SPEED.is_named(plain[0].name):
        return plain[0]
    raise which_column(table, SPEED, speed_columns(table) if own else [])
