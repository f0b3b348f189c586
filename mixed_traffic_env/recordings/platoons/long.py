"""Tables of all the traffic, with a row for each vehicle and time: who follows whom."""

import numpy as np

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.recordings.labels import SPEED
from mixed_traffic_env.recordings.messages import option
from mixed_traffic_env.recordings.platoon_log import PlatoonLog
from mixed_traffic_env.recordings.platoons import leaders, rows
from mixed_traffic_env.recordings.signals import columns, kinematics
from mixed_traffic_env.recordings.signals.pauses import PAUSE
from mixed_traffic_env.recordings.signals.recording import Recording
from mixed_traffic_env.recordings.signals.speeds import read_speeds
from mixed_traffic_env.recordings.signals.times import read_times, time_candidates
from mixed_traffic_env.recordings.signals.vehicles import plain_id, which_vehicle
from mixed_traffic_env.recordings.tables.table import MAX_LONG_ROWS, Column, Rows
from mixed_traffic_env.support.numerics import Array

_FARTHEST = 150.0  # m; a car further ahead leads nobody.
_CHECKED = 200  # Pairs whose positions are held against their speeds.


def traffic_logs(recording: Recording, ids: Column) -> list[tuple[str, PlatoonLog]]:
    """Return a log of two cars for each follower and each of its leaders."""
    table, role = recording.table, recording.role
    table.limit, recording.is_long = MAX_LONG_ROWS, True
    kind, source = columns.speed_source(recording)
    if kind not in ("speed", "components"):
        raise InputError(f"{table.name} has no speeds; name them as speed_column (--speed-column)")
    recording.required_unit(source[0], SPEED)
    traffic = _Traffic(recording, ids, source)
    follower, ahead, gap = traffic.following()
    if (asked := recording.options.vehicle) is not None:
        same = [c for c, name in enumerate(traffic.ids) if plain_id(name) == plain_id(str(asked))]
        if not same:
            raise which_vehicle(recording, ids)
        same = [code for code in same if traffic.ids[code] == str(asked)] or same
        gap[~np.isin(traffic.codes[follower], same)] = np.nan
    near = (gap > 0) & (gap < _FARTHEST)
    follower, ahead, gap = follower[near], ahead[near], gap[near]
    pair = traffic.tracks[follower] * len(traffic.ids) + traffic.codes[ahead]
    order = np.argsort(pair, kind="stable")
    is_new = np.diff(traffic.seconds[follower[order]], prepend=0) > PAUSE  # The IDs are used again.
    pair[order] = np.cumsum(is_new | (np.diff(pair[order], prepend=-1) != 0))
    found, ratios = [], [np.empty(0)]
    position = kinematics.checked_position(recording)
    travel = recording.metres(position) if position else None
    for part in rows.runs(order, pair):
        own, other = follower[part], ahead[part]
        label, leader = (traffic.ids[traffic.codes[row[0]]] for row in (own, other))
        time, speed = traffic.seconds[own], np.c_[traffic.speed[other], traffic.speed[own]]
        name = f"{table.name}, {label} behind {leader}"
        found.append((label, PlatoonLog(time, speed, gap[part, None], name=name)))
        if travel is not None and len(found) <= _CHECKED:
            ratios.append(kinematics.change_ratios(time, travel[own], speed[:, 1]))
    kinematics.check_published_units(recording, source[0], traffic.clock, np.concatenate(ratios))
    if not found:
        who = "any vehicle" if asked is None else option("vehicle", asked)
        raise InputError(
            f"{table.name} has no row in which {who} follows another within "
            f"{_FARTHEST:g} m, by {role('leader') or 'their positions'}; give a file with both cars"
        )
    return found


class _Traffic:
    """The columns of every row.

    Attributes:
        codes: Each row's place among `ids`.
        tracks: A number for each ID in each scene.
    """

    def __init__(self, recording: Recording, ids: Column, source: list[Column]) -> None:
        self._recording, role = recording, recording.role
        self._leader, self._gap = role("leader"), role("gap") or role("headway")
        self._gap = self._gap if self._leader else None
        self._along = role("position") or (None if role("y") else role("x"))
        is_laned = self._leader or role("lane") or not role("y")
        self._place = [self._along] if self._along and is_laned else [role("x"), role("y")]
        if not self._gap and None in self._place:
            raise InputError(
                f"{recording.name} has no gap and no positions; give columns such as leader_id and "
                "gap_m, or lane and position_m, or x_m and y_m"
            )
        self._lanes = [] if self._leader else [role("road"), role("lane")]
        place = [kinematics.checked_position(recording)] if self._gap else self._place
        named = [ids, role("scene"), role("length"), self._leader, self._gap, *self._lanes, *place]
        recording.table.load([*named, *source, *time_candidates(recording)])
        times = read_times(recording, *source, ids)
        if times.column is None:
            raise InputError(
                f"{recording.name} has no time that the vehicles share; give a time_column "
                "(--time-column)"
            )
        self.clock, self.seconds = times.column, times.seconds
        self.speed = read_speeds(recording, *source)
        self.codes, self.ids = recording.table.codes(ids)
        self._scenes = recording.groups(role("scene"))
        self.tracks = self._scenes * len(self.ids) + self.codes

    def following(self) -> tuple[Rows, Rows, Array]:
        """Return the rows with a leader, by track and time, the leaders' rows, and the gaps."""
        recording = self._recording
        own = rows.one_row_a_time(recording, self.tracks, self.seconds, self.speed)
        tracks, ticks = self.tracks[own], np.unique(self.seconds[own], return_inverse=True)[1]
        moments = self._scenes[own] * (ticks.max() + 1) + ticks
        points = np.empty((0, 0))
        if not self._gap:
            points = np.stack([recording.metres(c)[own] for c in self._place if c], axis=1)
        if self._leader:
            named = self._leader_codes(self._leader)[own]
            wanted = np.where(named < 0, -1, self._scenes[own] * len(self.ids) + named)
            ahead = leaders.by_id(tracks, ticks, wanted)
        elif points.shape[1] == 1:
            lanes = recording.groups(*self._lanes)[own]
            ahead = leaders.in_lane(tracks, moments, lanes, points[:, 0])
        else:
            ahead = leaders.on_map(tracks, moments, points)
        led = np.flatnonzero((ahead >= 0) & (ahead != np.arange(len(own))))
        follower, leader = own[led], own[ahead[led]]
        if self._gap:
            apart = rows.distances(recording, self._gap)[follower]
        else:
            if recording.data_set.anchor == "corner" and (length := recording.role("length")):
                points[:, 0] += rows.distances(recording, length)[own] / 2
            apart = np.linalg.norm(points[ahead[led]] - points[led], axis=1)
        return follower, leader, apart - self._bodies(follower, leader)

    def _leader_codes(self, column: Column) -> Rows:
        """Return the place of each row's leader among the IDs, or -1."""
        places = {plain_id(name): code for code, name in enumerate(self.ids)}
        places |= {name: code for code, name in enumerate(self.ids)}
        places.pop("", None)
        codes, names = self._recording.table.codes(column)
        return np.array([places.get(n, places.get(plain_id(n), -1)) for n in names])[codes]

    def _bodies(self, follower: Rows, leader: Rows) -> Array | float:
        """Return how much of the distance between two cars is taken up by the cars."""
        recording = self._recording
        if self._gap and self._gap == recording.role("gap"):
            rows.refuse_length(recording, self._gap)
            return 0.0
        if (column := recording.role("length")) is None:
            return rows.given_length(recording, self._gap or self._place[0] or recording.columns[0])
        rows.refuse_length(recording, column)
        length = rows.distances(recording, column)
        usual = "front" if recording.role("position") else "centre"
        if (recording.data_set.anchor or usual) == "front" or self._gap:
            return length[leader]
        return (length[leader] + length[follower]) / 2
