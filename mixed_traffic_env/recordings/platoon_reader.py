"""`read_platoon`: a table with a speed and a gap for each car."""

import re

import numpy as np

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.recordings import columns
from mixed_traffic_env.recordings.labels import ACCELERATION, GAP, SPEED, Quantity, words
from mixed_traffic_env.recordings.messages import listing, notify
from mixed_traffic_env.recordings.platoon_log import PlatoonLog
from mixed_traffic_env.recordings.speeds import read_speeds
from mixed_traffic_env.recordings.tables.numbers import small_numbers
from mixed_traffic_env.recordings.tables.table import Column, Table, read_table
from mixed_traffic_env.recordings.times import read_times, time_candidates
from mixed_traffic_env.support.files import PathLike
from mixed_traffic_env.support.numerics import Array

MAX_CARS = 1000
MAX_VALUES = 10_000_000
_LEADER = re.compile(r"\b(?:head|lead|leader|leading|ahead|front|preceding)\b")
_SPAN = 2.0  # s over which a gap's change is compared with the two speeds.

Cars = dict[int, Column]


def read_platoon(
    path: PathLike,
    *,
    speed_unit: str | None = None,
    gap_unit: str | None = None,
    time_unit: str | None = None,
    time_column: str | int | None = None,
    sheet: str | None = None,
) -> PlatoonLog:
    """Read a recorded platoon from any file that `read_trace` takes, with the same options.

    Columns carry their car's number, which rises from the front: `speed0_mps`, `speed1_mps`,
    `gap1_m` (ahead of car 1) and, if known, `accel1_mps2`. OpenACC's `Speed<i>` and `IVS<i>`
    (behind car i) are read too, and so is one pair: `lead_speed`, `speed` and `gap`.
    `gap_unit` is "m" or "ft".
    """
    table = read_table(path, sheet=sheet)
    speeds, gaps = _speeds_and_gaps(table)
    accelerations = _numbered(table, ACCELERATION)
    cars = range(min(speeds), max(speeds) + 1)
    for column in speeds.values():
        columns.required_unit(table, column, SPEED, speed_unit)
    units = {car: columns.required_unit(table, c, GAP, gap_unit) for car, c in gaps.items()}
    _check_size(table, len(cars), time_column)
    table.load([*speeds.values(), *gaps.values(), *accelerations.values()])
    seconds = read_times(table, time_column, time_unit).seconds
    speed, gap, acceleration = np.full((3, len(seconds), len(cars)), np.nan)
    for place, car in enumerate(cars):
        if car in speeds:
            speed[:, place] = read_speeds(table, speeds[car], speed_unit)
        if car in gaps:
            gap[:, place] = small_numbers(table, gaps[car]) * GAP.size(units[car])
        if car in accelerations and _is_si(accelerations[car]):
            acceleration[:, place] = small_numbers(table, accelerations[car])
    rows = _one_row_a_time(table, seconds, speed)
    log = PlatoonLog(
        seconds[rows], speed[rows], gap[rows, 1:], acceleration[rows, 1:],
        name=table.name, front=cars[0],
    )  # fmt: skip
    for place, car in enumerate(cars[1:]):
        if car in gaps:
            _check_kinematics(log, place, gaps[car])
    return log


def _numbered(table: Table, quantity: Quantity) -> Cars:
    found = columns.numbered_columns(table, quantity)
    for car, same in found.items():
        if len(same) > 1 and quantity is not ACCELERATION:
            raise InputError(
                f"{table.name}: {listing(map(str, same))} all name the {quantity.name} of car "
                f"{car}; remove or rename all but one"
            )
    return {car: same[0] for car, same in found.items() if len(same) == 1}


def _speeds_and_gaps(table: Table) -> tuple[Cars, Cars]:
    """Return each car's columns. A gap goes under the number of the car behind it."""
    speeds, gaps = _numbered(table, SPEED), _numbered(table, GAP)
    unnumbered = [c for c in columns.own_speed_columns(table) if c not in speeds.values()]
    leaders = [c for c in unnumbered if _LEADER.search(words(c.name))]
    lone_gaps = [c for c in table.columns if GAP.is_named(c.name) and "time" not in words(c.name)]
    if len(leaders) == 1 and speeds and min(speeds) > 0:
        speeds[min(speeds) - 1] = leaders[0]
    elif len(leaders) == 1 and len(unnumbered) == 2 and not speeds:
        speeds = {0: leaders[0], 1: next(c for c in unnumbered if c not in leaders)}
    if len(speeds) == 2 and len(lone_gaps) == 1 and not gaps:
        gaps = {max(speeds): lone_gaps[0]}
    from_front = bool(speeds) and min(speeds) in gaps and max(speeds) not in gaps
    if columns.is_openacc(table) or from_front:
        gaps = {car + 1: column for car, column in gaps.items()}
    gaps = {car: c for car, c in gaps.items() if car in speeds and car - 1 in speeds}
    if not gaps:
        raise InputError(
            f"{table.name} has no gap with the speeds of the cars on both sides of it, among "
            f"{listing(map(str, table.columns))}; give one row for each time, with columns such "
            "as time_s, speed0_mps (the front car), speed1_mps, gap1_m (ahead of car 1)"
        )
    return speeds, gaps


def _is_si(column: Column) -> bool:
    """Whether an acceleration states m/s^2. No other unit is read, and none is assumed."""
    return bool(ACCELERATION.units_in(column.label))


def _check_size(table: Table, cars: int, time_column: str | int | None) -> None:
    if cars > MAX_CARS:
        raise InputError(
            f"{table.name} numbers {cars:,} cars, over the limit of {MAX_CARS:,}; "
            "number them 0, 1, 2, ... from the front"
        )
    table.load(time_candidates(table, time_column))
    if 2 * cars * len(table.lines) > MAX_VALUES:
        raise InputError(
            f"{table.name} holds more than the limit of {MAX_VALUES:,} speeds and gaps; "
            "keep fewer cars or a shorter stretch"
        )


def _one_row_a_time(table: Table, seconds: Array, speed: Array) -> np.ndarray:
    """Return the rows that have a time, in rising order, without exact repeats."""
    timed = np.flatnonzero(~np.isnan(seconds))
    if len(timed) < len(seconds):
        notify(f"{table.name}: skipped {len(seconds) - len(timed)} rows that lack a time")
    _, first, place = np.unique(seconds[timed], return_index=True, return_inverse=True)
    differs = ~np.isclose(speed[timed], speed[timed[first][place]], equal_nan=True).all(axis=1)
    if differs.any():
        raise InputError(
            f"{table.name}, line {table.lines[timed[differs.argmax()]]} repeats a time with other "
            "speeds; give one row for each time, with enough decimals"
        )
    return timed[first]


def _check_kinematics(log: PlatoonLog, follower: int, column: Column) -> None:
    """Refuse a gap that does not change as the speeds say: a wrong unit, or a wrong car."""
    steps = np.diff(log.time)
    relative = log.speed[:, follower] - log.speed[:, follower + 1]
    opened = np.where(steps <= _SPAN, steps * (relative[1:] + relative[:-1]) / 2, np.nan)
    count = max(1, round(_SPAN / np.median(steps)))
    spans = len(opened) // count
    expected = opened[: spans * count].reshape(spans, count).sum(axis=1)
    measured = np.diff(log.gap[: spans * count + 1 : count, follower])
    telling = (np.abs(expected) > 0.5) & ~np.isnan(measured)
    if telling.sum() < 10:
        return
    ratio = float(np.median(measured[telling] / expected[telling]))
    if not 0.67 < ratio < 1.5:
        car = log.front + follower + 1
        raise InputError(
            f"{log.name}: {column} changes {ratio:.2g} times as fast as the speeds of cars "
            f"{car - 1} and {car} imply; check the units of time, speed and gap, and that the "
            "cars are numbered from the front"
        )
