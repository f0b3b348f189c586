"""Tables with several vehicles: telling them apart, ordering their rows, and keeping one's."""

import re
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache

import numpy as np

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.recordings.labels import SPEED, TIME, words
from mixed_traffic_env.recordings.messages import listing, notify, option, quoted
from mixed_traffic_env.recordings.signals.columns import own_speed_columns
from mixed_traffic_env.recordings.signals.pauses import trips
from mixed_traffic_env.recordings.signals.recording import Recording
from mixed_traffic_env.recordings.signals.times import read_times, time_candidates
from mixed_traffic_env.recordings.tables.cells import is_missing
from mixed_traffic_env.recordings.tables.table import MAX_LONG_ROWS, MAX_ROWS, Column, Rows
from mixed_traffic_env.support.numerics import Array

_LISTED = 12
_SHORTEST_TRIP = 3  # Rows.
_WHOLE = re.compile(r"\d{1,3}(,\d{3})+(\.0*)?|[+-]?\d{1,15}(\.0*)?|\d(\.\d+)?[eE]\+?\d\d?")


@lru_cache(100_000)
def plain_id(cell: str) -> str:
    """Return an ID without the marks that programs give a whole number: "1,024.0" is "1024"."""
    return f"{float(cell.replace(',', '')):.15g}" if _WHOLE.fullmatch(cell) else cell


def id_column(recording: Recording, otherwise: str = "") -> Column | None:
    """Return the column that says whose each row is, or else the one with the role `otherwise`."""
    role = recording.role
    column = recording.chosen("vehicle_column") or role("vehicle") or role(otherwise)
    if column is None and (vehicle := recording.options.vehicle) is not None:
        raise unnamed_ids(recording) or InputError(
            f"{recording.name} has no column of IDs that is named so; give a vehicle_column "
            f"(--vehicle-column), or leave out {option('vehicle', vehicle)}"
        )
    return column


def has_several(recording: Recording, column: Column) -> bool:
    """Load the IDs and times of all rows, and return whether they are of several vehicles."""
    table = recording.table
    table.limit = MAX_LONG_ROWS
    table.load(_identifying(recording, column))
    codes, ids = table.codes(column)
    is_sure = recording.data_set.name or recording.options.vehicle_column is not None
    several = sum(not is_missing(each) for each in ids) > 1
    if several and not is_sure:
        several = len(ids) < len(codes) and not _is_one_drive(recording, column, codes)
    if several:
        recording.is_long = True
    else:
        table.limit = MAX_ROWS
        table.check_size(len(codes))
    return several


def keep_vehicle(recording: Recording, column: Column, needed: Iterable[Column | None]) -> None:
    """Load the rows of the vehicle that the user chose, and of those only the needed columns."""
    table, asked = recording.table, str(recording.options.vehicle).strip()
    table.only((column, lambda cell: plain_id(cell) == plain_id(asked)))
    table.load([*needed, *_identifying(recording, column)])
    codes, ids = table.codes(column)
    if not ids:
        table.only(None)
        raise which_vehicle(recording, column)
    if len(ids) > 1 and asked in ids:
        table.narrow(np.flatnonzero(codes == ids.index(asked)))
    recording.is_long = True


def which_vehicle(recording: Recording, column: Column) -> InputError:
    """Return the error that lists the IDs with their durations: all, or those with most rows."""
    table, asked = recording.table, recording.options.vehicle
    table.limit, recording.is_long = MAX_LONG_ROWS, True
    table.load(_identifying(recording, column))
    codes, ids = table.codes(column)
    counts = np.where([is_missing(each) for each in ids], 0, np.bincount(codes))
    ranked = np.argsort(-counts, kind="stable")[: min(_LISTED, np.count_nonzero(counts))]
    if not ranked.size:
        return InputError(f"{recording.name}: {column} is blank; give a vehicle_column with IDs")
    table.narrow(rows := np.flatnonzero(np.isin(codes, ranked)))
    sizes = {code: f"{counts[code]:,} rows" for code in ranked}
    with suppress(InputError):  # The next message asks for what the times lack.
        times = read_times(recording, column)
        for code in ranked if times.column else ():
            parts = appearances(recording, times.seconds, np.flatnonzero(codes[rows] == code))
            longest = max((np.ptp(times.seconds[part]) for _, part in parts), default=0)
            sizes[code] = f"{round(longest, 1):g} s"
    names = {code: plain_id(ids[code]) if "," in ids[code] else ids[code] for code in ranked}
    total = np.count_nonzero(counts)
    shown = [f"{quoted(names[code])[1:-1]} ({sizes[code]})" for code in ranked]
    rest = f" and {total - len(ranked):,} with fewer rows" if total > len(ranked) else ""
    has = f"holds {total:,} IDs" if asked is None else f"has no {option('vehicle', asked)}"
    first = names[ranked[0]]
    example = int(first) if re.fullmatch(r"[1-9]\d{0,14}|0", first) else first
    return InputError(
        f"{recording.name} {has} in {column}; choose from {listing(shown)}{rest}, "
        f"as in {option('vehicle', example)}"
    )


def appearances(recording: Recording, seconds: Array, rows: Rows) -> list[tuple[str, Rows]]:
    """Part one ID's rows into its drives, each with its scene or trip, and in time's order.

    Data sets use an ID again at another site, in another case or trip, or later in the day.
    """
    rows = rows[~np.isnan(seconds[rows])]
    scene = recording.groups(*recording.all_with("scene"), recording.role("mark"))[rows]
    groups = scene * len(rows) + _trip_numbers(recording, seconds, rows)
    order = np.argsort(seconds[rows], kind="stable")
    rows, groups = rows[order], groups[order]
    label, found = recording.role("scene") or recording.role("trip"), []
    for group in dict.fromkeys(groups.tolist()):
        own = rows[groups == group]
        name = recording.table.cells(label)[int(own[0])].as_py() if label else ""
        is_parted = recording.data_set.anchor and len(own) > 1
        found += [(name, own[p]) for p in (trips(seconds[own]) if is_parted else [slice(None)])]
    return sorted(found, key=lambda entry: entry[0].zfill(20) if entry[0].isdigit() else entry[0])


def _trip_numbers(recording: Recording, seconds: Array, rows: Rows) -> Rows:
    """Number the trips of one ID's rows if their times overlap, and else give every row 0.

    A column of trips tells them apart, or else a clock that starts again.
    """
    time, one_trip = seconds[rows] - seconds[rows].min(initial=np.inf), np.zeros_like(rows)
    if column := recording.role("trip"):
        trip = np.unique(recording.groups(column)[rows], return_inverse=True)[1]
    else:
        restarts = time < 0.1 * np.r_[0, time[:-1]]
        is_in_order = np.array_equal(restarts[1:], np.diff(time) < 0)
        trip = np.cumsum(restarts) if is_in_order else one_trip
    if recording.data_set.anchor or not trip.any() or np.bincount(trip).mean() < _SHORTEST_TRIP:
        return one_trip
    durations = [np.ptp(time[trip == number]) for number in range(trip.max() + 1)]
    return trip if sum(durations) > 1.001 * time.max() else one_trip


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


def unnamed_ids(recording: Recording, *besides: Column) -> InputError | None:
    """Return the error that asks for the column of IDs, if one would explain repeated times."""
    table, times = recording.table, time_candidates(recording)[:8]
    others = [c for c in recording.columns if c not in besides and may_be_ids(c.sample)]
    others = [c for c in others if not TIME.is_named(c.name) and not TIME.units_in(c.label)][:20]
    table.load([*others, *times])
    ticks = [table.codes(column)[0].astype(np.int64) for column in times]
    ticks = [each for each in ticks if each.size and 0 < each.max() < len(each) - 1]
    found = []
    for column in others:
        codes, ids = table.codes(column)
        keys = (tick * len(ids) + codes for tick in ticks)
        if 1 < len(ids) <= len(codes) / 2 and any(len(np.unique(k)) == len(k) for k in keys):
            is_named = "id" in words(column.name).split()
            found.append(((not is_named, len(ids) if table.has_header else 0), column))
    if not found:
        return None
    candidates = [column for _, column in sorted(found, key=lambda pair: pair[0])]
    more = "; its times repeat, as in a table of several vehicles"
    return recording.which_column("vehicle", candidates, more)


def _identifying(recording: Recording, column: Column) -> list[Column | None]:
    return [column, *time_candidates(recording), *map(recording.role, ("scene", "mark", "trip"))]


def may_be_ids(sample: tuple[str, ...]) -> bool:
    """Whether cells could be IDs: they recur, and are whole numbers or text."""
    is_measure = any(re.fullmatch(r"-?\d*[.,]\d*[1-9]\d*", plain_id(cell)) for cell in sample)
    return len(set(sample)) < len(sample) and not is_measure


def _is_one_drive(recording: Recording, column: Column, codes: Rows) -> bool:
    """Whether a plain `id` numbers something else: laps, a bus's messages or a radar's targets."""
    name = words(column.name)
    if name not in ("id", "track id") and column != recording.role("scene"):
        return SPEED.is_named(column.label)
    try:
        seconds = read_times(recording, column).seconds
    except InputError:
        return False
    timed = ~np.isnan(seconds)
    for speed in own_speed_columns(recording)[:1]:
        places, cells = recording.table.codes(speed)
        timed &= ~np.array([*map(is_missing, cells)])[places]
    steps, changes = np.abs(np.diff(seconds[timed])), np.diff(codes[timed]) != 0
    if not changes.any():
        return True
    recurs = name == "id" and changes.sum() >= len(np.unique(codes[timed]))
    is_seamless = np.mean(steps[changes] <= 1.5 * np.median(steps)) > 0.5 and steps[changes].all()
    return bool(is_seamless and not recurs)
