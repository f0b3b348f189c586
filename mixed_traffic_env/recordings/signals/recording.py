"""A table, with what its layout and the user say about its columns and their units."""

import re
from dataclasses import replace
from numbers import Integral

import numpy as np

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.recordings.formats import read_table
from mixed_traffic_env.recordings.labels import GAP, SPEED, Quantity, words
from mixed_traffic_env.recordings.messages import listing, notify, option
from mixed_traffic_env.recordings.options import ReadOptions
from mixed_traffic_env.recordings.signals import data_sets
from mixed_traffic_env.recordings.tables.numbers import first_numbers, large_numbers, small_numbers
from mixed_traffic_env.recordings.tables.table import Column, Rows, Table
from mixed_traffic_env.support.numerics import Array

TOP_SPEED = 120.0  # m/s
_SHORTEST_CAR = 7.0  # ft
_SMOOTH = "(filter|filtered|smooth|smoothed|kf)?"


class Recording:
    """An open file.

    Attributes:
        data_set: Its published layout, or an empty one.
        is_long: Whether it holds several vehicles, whose rows may come in any order.
    """

    def __init__(self, options: ReadOptions) -> None:
        self.table, self.options = read_table(options.path, sheet=options.sheet), options
        _name_ngsim(self.table)
        self.name, self.columns = self.table.name, self.table.columns
        self._keys = [_key(column.name) for column in self.columns]
        keys = "\n".join([*self._keys, *map(_key, self.table.titles)])
        self.data_set = data_sets.recognise(keys)
        self.is_long = self.data_set.anchor is not None
        if self.data_set is data_sets.NGSIM:
            self._adapt_ngsim()
        elif self.data_set.name == "SUMO" and _are_degrees(self.holding("x", "y")):
            roles = {"x": "", "y": "", "longitude": "(vehicle)?x", "latitude": "(vehicle)?y"}
            self.data_set = replace(self.data_set, roles=self.data_set.roles | roles)

    def all_with(self, role: str) -> list[Column]:
        """Return the columns that match the first pattern of this role that any column matches."""
        own = self.data_set.roles.get(role)
        for pattern in data_sets.ROLES.get(role, ()) if own is None else filter(None, [own]):
            if found := self._matching(pattern) or self._matching(f"{_SMOOTH}({pattern}){_SMOOTH}"):
                return found
        return []

    def role(self, role: str) -> Column | None:
        """Return the one column that holds this, if there is one."""
        found = self.all_with(role)
        return found[0] if len(found) == 1 else None

    def holding(self, *roles: str) -> list[Column]:
        """Return the columns of all of these roles, or none if one is missing."""
        found = [column for role in roles if (column := self.role(role)) and column.has_values]
        return found if len(found) == len(roles) else []

    def known_columns(self) -> list[Column | None]:
        """Return the columns that are known to hold an ID, a frame, a place or a length."""
        roles = (role for role in data_sets.ROLES if role not in ("vx", "vy"))
        return [self.chosen("vehicle_column"), *map(self.role, roles)]

    def chosen(self, argument: str) -> Column | None:
        """Return the column that an option gives by name, or by number from 1."""
        if (wanted := getattr(self.options, argument)) is None:
            return None
        found: list[Column] = []
        if isinstance(wanted, str):
            found = [c for c in self.columns if c.name and c.name == wanted.strip()]
            found = found or [c for c in self.columns if c.name and words(c.name) == words(wanted)]
        if not found and isinstance(wanted, str | Integral):
            found = [c for c in self.columns if str(c.index + 1) == str(wanted).strip()]
        if len(found) == 1:
            return found[0]
        has = "has several columns for" if found else "has no"
        raise InputError(
            f"{self.name} {has} {option(argument, wanted)}; choose from "
            f"{listing(map(str, self.columns), 60)}, by name or by number from 1"
        )

    def which_column(self, what: str, candidates: list[Column], more: str = "") -> InputError:
        """Return the error that asks the user to choose. The likeliest candidate comes first."""
        first = candidates[0]
        has_own_name = first.name and sum(c.name == first.name for c in self.columns) == 1
        example = option(f"{what}_column", first.name if has_own_name else first.index + 1)
        return InputError(
            f"{self.name} does not say which column is the {what}: "
            f"{listing(map(str, candidates))}; choose one by name or by number from 1, as in "
            f"{example}{more}"
        )

    def stated_unit(self, column: Column, quantity: Quantity) -> list[str]:
        """Return the units that a column's label states, or else its data set."""
        key = self._keys[column.index]
        published = (u for pattern, u in self.data_set.units.items() if re.fullmatch(pattern, key))
        return quantity.units_in(column.label) or [u for u in published if u in quantity.units]

    def unit(self, column: Column, quantity: Quantity) -> str | None:
        """Return the unit that the user gave or the file states; they must not disagree."""
        stated = self.stated_unit(column, quantity)
        given = getattr(self.options, f"{quantity.name}_unit")
        if given is None:
            return stated[0] if len(stated) == 1 else None
        is_labelled = bool(quantity.units_in(column.label))
        if stated and given not in stated and (is_labelled or not self.data_set.converted):
            says = "says that" if is_labelled else f"has the layout of {self.data_set.name}, where"
            raise InputError(
                f"{self.name} {says} {column} is in {stated[0]}, against "
                f"{option(f'{quantity.name}_unit', given)}; drop the option or correct the header"
            )
        return given

    def required_unit(self, column: Column, quantity: Quantity) -> str:
        """Return the column's unit, or ask for it."""
        if unit := self.unit(column, quantity):
            return unit
        top = first_numbers(column).max(initial=0) if quantity is SPEED else 0
        units = [u for u in quantity.units if top * quantity.size(u) <= TOP_SPEED]
        units = units or list(quantity.units)
        raise InputError(
            f"{self.name} does not say the unit of {column}; choose from {', '.join(units)}, "
            f"as in {option(f'{quantity.name}_unit', units[0])}"
        )

    def metres(self, column: Column) -> Array:
        """Read a column of positions."""
        return large_numbers(self.table, column) * GAP.size(self.required_unit(column, GAP))

    def distances(self, column: Column) -> Array:
        """Read a column of gaps or lengths, in m."""
        return small_numbers(self.table, column) * GAP.size(self.required_unit(column, GAP))

    def given_length(self, source: Column) -> float:
        """Return the cars' length, which turns a distance between their fronts into a gap."""
        if self.options.vehicle_length is None:
            raise InputError(
                f"{self.name} has no gap, and to work it out from {source} takes the cars' length "
                f"in m; give it, as in {option('vehicle_length', 4.5)}"
            )
        return self.options.vehicle_length

    def refuse_length(self, source: Column) -> None:
        """Refuse a length where the file's own gaps or lengths leave no use for it."""
        if (length := self.options.vehicle_length) is not None:
            raise InputError(
                f"{self.name} already allows for the cars' length, in {source}; "
                f"leave out {option('vehicle_length', length)}"
            )

    def groups(self, *columns: Column | None) -> Rows:
        """Return a number for each row, the same for rows that agree in all of these columns."""
        groups = np.zeros(len(self.table.lines), np.intp)
        for column in filter(None, columns):
            codes, cells = self.table.codes(column)
            groups = groups * len(cells) + codes
        return groups

    def _matching(self, pattern: str) -> list[Column]:
        return [c for c in self.columns if re.fullmatch(pattern, self._keys[c.index])]

    def _adapt_ngsim(self) -> None:
        """Allow for copies that were converted to metres, or whose times were changed."""
        length, given = self.role("length"), self.options.speed_unit
        if (clocks := self.holding("time", "frame")) and not _are_milliseconds(*clocks):
            self.data_set = replace(self.data_set, roles=self.data_set.roles | {"time": "frameid"})
        lengths = first_numbers(length) if length else np.empty(0)
        kinds = [first_numbers(column) for column in self._matching("v(eh|ehicle)?class")]
        if kinds and len(kinds[0]) == len(lengths):
            lengths = lengths[kinds[0] != 1]  # Motorcycles.
        metric = np.median(lengths) < _SHORTEST_CAR if lengths.size else given not in (None, "ft/s")
        if metric:
            self.data_set = replace(self.data_set, units={"globaltime": "ms"})
        elif not length and not given:
            notify(
                f"{self.name} has some of NGSIM's columns, so its speeds are read in ft/s unless "
                "labelled; if they were converted, give speed_unit (--speed-unit)"
            )


def _key(name: str) -> str:
    return words(re.sub(r"(?<=.)[(\[].*", "", name)).replace(" ", "")


def _are_degrees(place: list[Column]) -> bool:
    """Whether SUMO wrote x and y with --fcd-output.geo, which gives them 6 decimals."""
    is_fine = any(re.search(r"\.\d{5}", cell) for column in place for cell in column.sample)
    return is_fine and all(np.abs(np.diff(first_numbers(c))).max(initial=0) < 0.5 for c in place)


def _are_milliseconds(time: Column, frame: Column) -> bool:
    """Whether NGSIM's times are as published: not in seconds, nor rounded as in 1.11885E+12."""
    times, frames = first_numbers(time), first_numbers(frame)
    if times.size and ((times % 1).any() or not (times % 1e5).any()):
        return False
    if len(times) != len(frames) or not (moves := np.diff(frames) != 0).any():
        return True
    return bool(np.median(np.abs(np.diff(times)[moves] / np.diff(frames)[moves])) > 1)


def _name_ngsim(table: Table) -> None:
    """Name the columns of NGSIM's text files, known by their number, frames and vehicle classes."""
    if table.has_header or not (names := data_sets.NGSIM_NAMES.get(len(table.columns))):
        return
    cells = {name: first_numbers(column) for name, column in zip(names, table.columns, strict=True)}
    kinds, frames = cells["v_Class" if "v_Class" in cells else "Vehicle_Class"], cells["Frame_ID"]
    if len(frames) < 2 or (frames % 1).any() or not kinds.size or {*kinds} - {1, 2, 3}:
        return
    if "Global_Time" in cells:
        fits = cells["Global_Time"].size and cells["Global_Time"].min() > 1e9
    else:
        is_whole = not any((values % 1).any() for name, values in cells.items() if "ID" in name)
        is_car = (np.abs(cells["Vehicle_Length"] - 13) < 12).all()
        fits = is_whole and is_car and np.median(np.diff(frames)) == 1
    if fits:
        table.columns = [
            replace(column, name=name, label=name)
            for column, name in zip(table.columns, names, strict=True)
        ]
