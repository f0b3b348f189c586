"""Tables with a row for each time, and columns for each car."""

import re

import numpy as np

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.recordings.labels import ACCELERATION, GAP, POSITION, SPEED, Quantity, words
from mixed_traffic_env.recordings.messages import listing, notify, option
from mixed_traffic_env.recordings.platoon_log import MAX_CARS, MAX_VALUES, PlatoonLog
from mixed_traffic_env.recordings.signals import columns, vehicles
from mixed_traffic_env.recordings.signals.data_sets import OPENACC
from mixed_traffic_env.recordings.signals.recording import Recording
from mixed_traffic_env.recordings.signals.speeds import read_speeds, wraps
from mixed_traffic_env.recordings.signals.times import read_times, time_candidates
from mixed_traffic_env.recordings.tables.numbers import small_numbers
from mixed_traffic_env.recordings.tables.table import MAX_LONG_ROWS, Column
from mixed_traffic_env.support.numerics import Array

_FRONT_TO_FRONT = re.compile(r"\b(?:headway|spacing)\b")
_RANGE = re.compile(r"(?:(?:relative|rel|radar|following|lead) )?(?:distance|dist|range|clearance)")

Cars = dict[int, Column]


class WideColumns:
    """Each car's columns, by its number. A gap goes under the number of the car behind it.

    Attributes:
        followers: The cars that have a gap, or a position as the car ahead does, and both speeds.
        radar_gap: The one gap in a table that numbers no car's speed.
        sideways: The y that goes with each position that is an x.
    """

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self.speeds = speeds = self._cars(SPEED, columns.own_speed_columns(recording))
        self.accelerations = self._numbered(ACCELERATION)
        gaps, lone = self._numbered(GAP), self._named(GAP)
        lone = [column for column in lone if "gap" in words(column.name)] or lone
        positions = self._cars(POSITION, self._named(POSITION))
        if not lone and not positions:
            lone = [
                c for c in recording.columns if _RANGE.fullmatch(" ".join(GAP.qualifiers(c.name)))
            ]
        self.radar_gap = lone[0] if len(lone) == 1 and not speeds and not gaps else None
        if len(speeds) == 2 and len(lone) == 1 and not gaps:
            gaps = {max(speeds): lone[0]}
        from_front = bool(speeds) and min(speeds) in gaps and max(speeds) not in gaps
        if recording.data_set is OPENACC or from_front:
            gaps = {car + 1: column for car, column in gaps.items()}
        self.gaps = {car: c for car, c in gaps.items() if {car, car - 1} <= set(speeds)}
        self.positions = {} if self.gaps else positions
        ys = {
            re.sub(r"\by\b", "x", words(column.name)): column
            for column in recording.columns
            if "y" in words(column.name).split()
        }
        self.sideways = {
            car: ys[words(x.name)] for car, x in self.positions.items() if words(x.name) in ys
        }
        placed = set(speeds) & set(self.positions)
        self.followers = sorted(self.gaps or (car for car in placed if car - 1 in placed))

    def _named(self, quantity: Quantity) -> list[Column]:
        found = [c for c in self._recording.columns if quantity.is_named(c.name)]
        return [column for column in found if not columns.OTHER_MEASURES.search(words(column.name))]

    def _cars(self, quantity: Quantity, named: list[Column]) -> Cars:
        """Number the columns by their names; a leader and a follower are 0 and 1."""
        cars = self._numbered(quantity)
        unnumbered = [column for column in named if column not in cars.values()]
        leaders = [column for column in unnumbered if columns.LEADER.search(words(column.name))]
        if len(leaders) == 1 and cars and min(cars) > 0:
            cars[min(cars) - 1] = leaders[0]
        elif len(leaders) == 1 and len(unnumbered) == 2 and not cars:
            cars = {0: leaders[0], 1: next(c for c in unnumbered if c not in leaders)}
        return cars

    def _numbered(self, quantity: Quantity) -> Cars:
        found = columns.numbered_columns(self._recording, quantity)
        for car, same in found.items():
            if len(same) > 1 and quantity in (SPEED, GAP):
                raise InputError(
                    f"{self._recording.name}: {listing(map(str, same))} all name the "
                    f"{quantity.name} of car {car}; remove or rename all but one"
                )
        return {car: same[0] for car, same in found.items() if len(same) == 1}


def wide_logs(
    recording: Recording, cars: WideColumns, ids: Column | None
) -> list[tuple[str, PlatoonLog]]:
    """Return the table's log, or one for each of its IDs."""
    table, numbers = recording.table, range(min(cars.speeds), max(cars.speeds) + 1)
    if (wanted := recording.options.speed_column) is not None:
        raise InputError(
            f"{table.name} names each car's speed; leave out {option('speed_column', wanted)}"
        )
    for column in cars.speeds.values():
        recording.required_unit(column, SPEED)
    if ids and recording.options.vehicle is None and not vehicles.has_several(recording, ids):
        ids = None
    marks = [ids, recording.role("scene"), recording.role("leader")] if ids else []
    parts = (cars.speeds, cars.gaps, cars.positions, cars.sideways, cars.accelerations)
    needed = [*marks, *(column for part in parts for column in part.values())]
    if ids and recording.options.vehicle is not None:
        vehicles.keep_vehicle(recording, ids, needed)
    _check_size(recording, len(numbers), needed)
    seconds = read_times(recording, *cars.speeds.values()).seconds
    speed, gap, acceleration = np.full((3, len(seconds), len(numbers)), np.nan)
    for place, car in enumerate(numbers):
        if car in cars.speeds:
            speed[:, place] = read_speeds(recording, cars.speeds[car])
        if car in cars.followers:
            gap[:, place] = _gap(recording, cars, car)
        if car in cars.accelerations and ACCELERATION.units_in(cars.accelerations[car].label):
            acceleration[:, place] = small_numbers(table, cars.accelerations[car])  # m/s^2 only.
    if np.isnan(gap).all():
        blank = listing(map(str, (cars.gaps or cars.positions).values()))
        notify(f"{table.name}: no row gives a gap, as {blank} is blank; every gap is NaN")
    groups = recording.groups(*marks)
    found = []
    for part in vehicles.runs(vehicles.one_row_a_time(recording, groups, seconds, speed), groups):
        label = table.cells(ids)[int(part[0])].as_py() if ids else ""
        signals = (seconds[part], speed[part], gap[part, 1:], acceleration[part, 1:])
        name = f"{table.name}, ID {label}" if label else table.name
        found.append((label, PlatoonLog(*signals, name=name, front=numbers[0])))
    if not found:
        raise InputError(f"{table.name} has no ID with 2 different times; give more rows")
    return found


def _gap(recording: Recording, cars: WideColumns, car: int) -> Array:
    if column := cars.gaps.get(car):
        name, length = words(column.name), recording.options.vehicle_length
        if not _FRONT_TO_FRONT.search(name):
            recording.refuse_length(column)
        elif "headway" in name and length is None:
            notify(
                f"{recording.name}: {column} is read as the gap between bumpers; if it is measured "
                "from front to front, give vehicle_length (--vehicle-length)"
            )
        return recording.distances(column) - (length or 0.0)
    ahead, own = (recording.metres(cars.positions[each]) for each in (car - 1, car))
    length = recording.given_length(cars.positions[car])
    if {car - 1, car} <= set(cars.sideways):
        aside = recording.metres(cars.sideways[car - 1]) - recording.metres(cars.sideways[car])
        return np.hypot(ahead - own, aside) - length
    known = own[~np.isnan(own)]
    change_places = (ahead < own).any() and (ahead > own).any()
    if change_places and (wraps(own).size or wraps(ahead).size):
        raise InputError(
            f"{recording.name}: the positions of cars {car - 1} and {car} wrap, as round a ring; "
            "add the ring's length for each lap, or give the gaps"
        )
    forwards = -1 if known.size and np.median(np.diff(known, prepend=known[0])) < 0 else 1
    return forwards * (ahead - own) - length


def _check_size(recording: Recording, cars: int, needed: list[Column | None]) -> None:
    if cars > MAX_CARS:
        raise InputError(
            f"{recording.name} numbers {cars:,} cars, over the limit of {MAX_CARS:,}; "
            "number them 0, 1, 2, ... from the front"
        )
    table, most = recording.table, 4 * MAX_LONG_ROWS if recording.is_long else MAX_VALUES
    table.load([*time_candidates(recording), *(needed if cars == 2 else [])])
    if 2 * cars * len(table.lines) > most:
        raise InputError(
            f"{table.name} holds more than the limit of {most:,} speeds and gaps; "
            "keep fewer cars or a shorter stretch"
        )
    table.load(needed)
