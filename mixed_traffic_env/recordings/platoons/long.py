"""Tables of all the traffic, with a row for each vehicle and time: who follows whom."""

import re

import numpy as np
from scipy.linalg import null_space

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.recordings.labels import SPEED
from mixed_traffic_env.recordings.messages import notify, option
from mixed_traffic_env.recordings.platoon_log import PlatoonLog
from mixed_traffic_env.recordings.platoons import leaders
from mixed_traffic_env.recordings.signals import columns, speeds, vehicles
from mixed_traffic_env.recordings.signals.pauses import PAUSE
from mixed_traffic_env.recordings.signals.recording import Recording
from mixed_traffic_env.recordings.signals.times import read_times, time_candidates
from mixed_traffic_env.recordings.signals.vehicles import may_be_ids, plain_id
from mixed_traffic_env.recordings.tables.table import MAX_LONG_ROWS, Column, Rows
from mixed_traffic_env.support.numerics import Array

_FARTHEST = 150.0  # m; a car further ahead leads nobody.
_CHECKED = 200  # Pairs whose positions are checked against their speeds.


def traffic_logs(recording: Recording, ids: Column) -> list[tuple[str, PlatoonLog]]:
    """Return a log of two cars for each follower and each of its leaders."""
    table, role = recording.table, recording.role
    table.limit, recording.is_long = MAX_LONG_ROWS, True
    kind, source = columns.speed_source(recording)
    is_measured = kind != "positions"
    if is_measured:
        recording.required_unit(source[0], SPEED)
    traffic = _Traffic(recording, ids, source, is_measured)
    follower, ahead, gap = traffic.following()
    if (asked := recording.options.vehicle) is not None:
        same = [c for c, name in enumerate(traffic.ids) if plain_id(name) == plain_id(str(asked))]
        if not same:
            raise vehicles.which_vehicle(recording, ids)
        same = [code for code in same if traffic.ids[code] == str(asked)] or same
        gap[~np.isin(traffic.codes[follower], same)] = np.nan
    near = (gap > 0) & (gap < _FARTHEST)
    follower, ahead, gap = follower[near], ahead[near], gap[near]
    pair = traffic.tracks[follower] * len(traffic.ids) + traffic.codes[ahead]
    order = np.argsort(pair, kind="stable")
    is_new = np.diff(traffic.seconds[follower[order]], prepend=0) > PAUSE  # The IDs are used again.
    pair[order] = np.cumsum(is_new | (np.diff(pair[order], prepend=-1) != 0))
    found, ratios = [], [np.empty(0)]
    places = np.array([recording.metres(c) for c in speeds.checked_place(recording)])
    for part in vehicles.runs(order, pair):
        own, other = follower[part], ahead[part]
        label, leader = (traffic.ids[traffic.codes[row[0]]] for row in (own, other))
        time, speed = traffic.seconds[own], np.c_[traffic.speed[other], traffic.speed[own]]
        name = f"{table.name}, {label} behind {leader}"
        found.append((label, PlatoonLog(time, speed, gap[part, None], name=name)))
        if places.size and len(found) <= _CHECKED:
            ratios.append(speeds.travel_ratios(time, places[:, own], speed[:, 1]))
    if is_measured:
        speeds.check_units(recording, source[0], traffic.times, np.concatenate(ratios))
    if not found:
        who = "a car" if asked is None else option("vehicle", asked)
        raise InputError(
            f"{table.name} has no row in which {who} follows another car within {_FARTHEST:g} m, "
            f"by {role('leader') or 'their positions'}; give a file with both cars (pedestrians "
            "and bicycles do not count)"
        )
    return found


class _Traffic:
    """The columns of every row.

    Attributes:
        codes: Each row's place among `ids`.
        tracks: A number for each ID in each scene.
    """

    def __init__(
        self, recording: Recording, ids: Column, source: list[Column], is_measured: bool
    ) -> None:
        self._recording, role = recording, recording.role
        self._leader, self._gap = role("leader"), role("gap") or role("headway")
        self._gap = self._gap if self._leader else None
        roads = [column for column in recording.all_with("road") if may_be_ids(column.sample)]
        lanes, self._kinds = recording.all_with("lane"), recording.all_with("kind")
        along = columns.along_road(recording)
        plane = recording.holding("x", "y") or recording.holding("latitude", "longitude")
        self._place = along if along and (self._leader or lanes or not plane) else plane
        if not self._gap and not self._place:
            raise InputError(
                f"{recording.name} has no gap and no positions; give columns such as leader_id and "
                "gap_m, or lane and position_m, or x_m and y_m, or latitude and longitude"
            )
        ends_with_edge = recording.data_set.name in ("SUMO", "Flow") and self._place == along
        self._map = plane if ends_with_edge and not self._gap else []
        self._lanes = [] if self._leader and not self._map else [*roads, *lanes]
        if self._place == along and not self._leader and not lanes:
            notify(f"{recording.name} has no column named lane, so each road is read as one lane")
        needed = [ids, role("scene"), role("length"), self._leader, self._gap, *self._kinds]
        needed += [*self._lanes, *self._map, *speeds.checked_place(recording)]
        needed += [] if self._gap else self._place
        recording.table.load([*needed, *source, *time_candidates(recording)])
        times = read_times(recording, *source, ids)
        if times.column is None:
            raise InputError(
                f"{recording.name} has no time that the vehicles share; give a time_column "
                "(--time-column)"
            )
        self.times, self.seconds = times, times.seconds
        self.codes, self.ids = recording.table.codes(ids)
        self._scenes = recording.groups(*recording.all_with("scene"))
        self.tracks = self._scenes * len(self.ids) + self.codes
        if is_measured:
            self.speed = speeds.read_speeds(recording, *source)
        else:
            tracks = vehicles.runs(np.argsort(self.tracks, kind="stable"), self.tracks)
            self.speed = speeds.speeds_from_points(recording, source, self.seconds, tracks)

    def following(self) -> tuple[Rows, Rows, Array]:
        """Return the rows with a leader, by track and time, the leaders' rows, and the gaps."""
        recording = self._recording
        own = vehicles.one_row_a_time(recording, self.tracks, self.seconds, self.speed)
        tracks, ticks = self.tracks[own], np.unique(self.seconds[own], return_inverse=True)[1]
        moments = self._scenes[own] * (ticks.max() + 1) + ticks
        points = np.empty((len(own), 0)) if self._gap else self._points(self._place)[own]
        if self._leader:
            named = self._leader_codes(self._leader)[own]
            wanted = np.where(named < 0, -1, self._scenes[own] * len(self.ids) + named)
            ahead = leaders.by_id(tracks, ticks, wanted)
        elif points.shape[1] == 1:
            lanes = recording.groups(*self._lanes)[own]
            ahead = leaders.in_lane(tracks, moments, lanes, points[:, 0])
        else:
            ahead = leaders.on_map(tracks, moments, points)
        if recording.data_set.anchor == "corner" and (length := recording.role("length")):
            if recording.options.time_step not in (None, recording.data_set.frame):
                notify(f"{recording.name}: x is read as the left end of a car, as in highD")
            points[:, :1] += recording.distances(length)[own, None] / 2
        if self._gap:
            apart = recording.distances(self._gap)[own]
        else:
            apart = np.linalg.norm(points[ahead] - points, axis=1)
            if self._leader and points.shape[1] == 1:
                apart[leaders.is_behind(tracks, points[:, 0], ahead)] = np.nan
        if self._map:  # A lane, and the position along it, end with its edge of the network.
            points = self._points(self._map)[own]
            lanes = recording.groups(*self._lanes)[own]
            if not self._leader:
                beyond = leaders.on_map(tracks, moments, points)
                ahead = np.where((ahead < 0) & (lanes[beyond] != lanes), beyond, ahead)
            across = np.linalg.norm(points[ahead] - points, axis=1)
            apart = np.where(lanes[ahead] == lanes, apart, across)
        led = np.flatnonzero((ahead >= 0) & (ahead != np.arange(len(own))))
        is_car = self._is_car()
        led = led[is_car[own[led]] & is_car[own[ahead[led]]]]
        follower, leader = own[led], own[ahead[led]]
        return follower, leader, apart[led] - self._length_between(follower, leader)

    def _is_car(self) -> np.ndarray:
        """Return False for pedestrians, bicycles and objects: by their kind, or a length of 0."""
        recording, is_car = self._recording, np.full(len(self.codes), True)
        for codes, kinds in map(recording.table.codes, self._kinds):
            is_other = [bool(re.search(recording.data_set.not_cars, kind, re.I)) for kind in kinds]
            is_car[np.array(is_other)[codes]] = False
        if recording.data_set.anchor == "centre" and (length := recording.role("length")):
            is_car[recording.distances(length) == 0] = False
        return is_car

    def _points(self, place: list[Column]) -> Array:
        """Return each row's position in m. GPS fixes go on the plane that touches the site."""
        points = speeds.read_points(self._recording, place).T
        if points.shape[1] < 3:
            return points
        up = np.nanmedian(points, axis=0, keepdims=True)
        return points @ null_space(up)

    def _leader_codes(self, column: Column) -> Rows:
        """Return the place of each row's leader among the IDs, or -1."""
        places = {plain_id(name): code for code, name in enumerate(self.ids)}
        places |= {name: code for code, name in enumerate(self.ids)}
        places.pop("", None)
        codes, names = self._recording.table.codes(column)
        return np.array([places.get(n, places.get(plain_id(n), -1)) for n in names])[codes]

    def _length_between(self, follower: Rows, leader: Rows) -> Array | float:
        """Return how much of the distance between two cars is taken up by the cars."""
        recording = self._recording
        if self._gap and self._gap == recording.role("gap"):
            recording.refuse_length(self._gap)
            return 0.0
        if (column := recording.role("length")) is None:
            return recording.given_length(self._gap or self._place[0])
        recording.refuse_length(column)
        length = recording.distances(column)
        usual = "front" if recording.role("position") else "centre"
        if (recording.data_set.anchor or usual) == "front" or self._gap:
            return length[leader]
        return (length[leader] + length[follower]) / 2
