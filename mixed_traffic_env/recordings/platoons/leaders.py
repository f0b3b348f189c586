"""For each row of a table of traffic, the row of the vehicle ahead at that time, or -1.

Rows come sorted by track (one vehicle) and then by time.
"""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from mixed_traffic_env.recordings.tables.table import Rows
from mixed_traffic_env.support.numerics import Array

_NEIGHBOURS = 16
_HALF_LANE = 1.6  # m
_SAME_WAY = np.cos(np.radians(30))
_MOVED = 0.5  # m; less shows no direction.
_LOOK = 5  # Rows to either side, between which the direction is taken.
_CHUNK = 100_000


def by_id(tracks: Rows, ticks: Rows, wanted: Rows) -> Rows:
    """Look up the track that each row names as its leader."""
    span = ticks.max() + 1
    keys, asked = tracks * span + ticks, wanted * span + ticks
    places = np.searchsorted(keys, asked).clip(max=len(keys) - 1)
    return np.where(keys[places] == asked, places, -1)


def in_lane(tracks: Rows, moments: Rows, lanes: Rows, position: Array) -> Rows:
    """Take the next vehicle in the lane, the way that most of its traffic moves."""
    lanes = np.unique(lanes, return_inverse=True)[1]
    moves = np.where(np.diff(tracks) == 0, np.sign(np.nan_to_num(np.diff(position))), 0)
    backwards = np.bincount(lanes[1:], moves, lanes.max() + 1) < 0
    order = np.lexsort((np.where(backwards[lanes], -position, position), lanes, moments))
    together = (np.diff(moments[order]) == 0) & (np.diff(lanes[order]) == 0)
    ahead = np.full(len(tracks), -1)
    ahead[order[:-1][together]] = order[1:][together]
    return ahead


def on_map(tracks: Rows, moments: Rows, points: Array) -> Rows:
    """Take the nearest vehicle that is straight ahead and faces the same way.

    Directions and offsets in the plane are complex numbers, x + iy.
    """
    heading = _headings(tracks, points)
    places = np.c_[np.nan_to_num(points, nan=1e9), moments * 1e4]  # Other times lie far away.
    tree, ahead = KDTree(places), np.full(len(tracks), -1)
    for first in range(0, len(tracks), _CHUNK):
        own = np.arange(first, min(first + _CHUNK, len(tracks)))
        distance, near = tree.query(places[own], _NEIGHBOURS, distance_upper_bound=1e3)
        near = np.where(np.isfinite(distance), near, own[:, None])
        way, offset = heading[own, None], (points[near] - points[own, None]) @ [1, 1j]
        with np.errstate(invalid="ignore"):
            offset /= np.exp(1j * np.angle(way + heading[near]))  # The chord of a bend.
        fits = (offset.real > 0) & (np.abs(offset.imag) < _HALF_LANE)
        fits &= (heading[near] * way.conj()).real > _SAME_WAY
        ahead[own] = np.where(fits.any(axis=1), near[np.arange(len(own)), fits.argmax(axis=1)], -1)
    return ahead


def _headings(tracks: Rows, points: Array) -> np.ndarray:
    """Return unit complex numbers. A vehicle at rest faces as when it last, or next, moves."""
    rows = np.arange(len(tracks))
    first, last = np.searchsorted(tracks, tracks), np.searchsorted(tracks, tracks, "right") - 1
    step = points[np.minimum(rows + _LOOK, last)] - points[np.maximum(rows - _LOOK, first)]
    angle = pd.Series(np.arctan2(step[:, 1], step[:, 0])).where(np.hypot(*step.T) > _MOVED)
    return np.exp(1j * angle.groupby(tracks).ffill().groupby(tracks).bfill().to_numpy())


def is_behind(tracks: Rows, along: Array, ahead: Rows) -> np.ndarray:
    """Return where a leader's position is behind its follower's, as once it wraps round a ring."""
    track = np.r_[0, np.cumsum(np.diff(tracks) != 0)]
    moves = np.nan_to_num(np.sign(np.diff(along))) * (np.diff(tracks) == 0)
    forwards = np.bincount(track[1:], moves, minlength=track[-1] + 1)[track]
    return np.asarray(forwards * (along[ahead] - along) < 0)
