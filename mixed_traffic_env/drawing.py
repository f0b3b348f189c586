"""Plots of an episode. Each function draws on `ax`, or on a new pyplot figure, and returns it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import numpy as np

from mixed_traffic_env.envs.rendering import CAV_COLOUR, SPEED_COLOURS
from mixed_traffic_env.episodes.episode import Episode
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.support.numerics import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

HUMAN_COLOUR, HEAD_COLOUR = "#999999", "#000000"
_MOST_POINTS = 4000  # along one line
_MOST_SEGMENTS = 60_000  # in one space-time diagram
_LONG_PLATOON = 50  # cars; so many fill the picture in the head's own frame


def speeds(episode: Episode, ax: Axes | None = None) -> Axes:
    """Plot each speed against time: the head in black, CAVs in blue, humans in grey.

    Args:
        episode: One of `rollout`'s episodes.
        ax: The Matplotlib axes to draw on; by default those of a new figure.
    """
    ax = _axes(ax)
    if episode.config.road == "platoon":
        rows = _rows(episode, _MOST_POINTS)
        ax.plot(episode.time[rows], episode.head_velocity[rows], HEAD_COLOUR, lw=1, label="head")
    return _by_role(episode, episode.velocity, "speed (m/s)", ax)


def gaps(episode: Episode, ax: Axes | None = None) -> Axes:
    """Plot each gap against time: CAVs in blue, humans in grey.

    Args:
        episode: One of `rollout`'s episodes.
        ax: The Matplotlib axes to draw on; by default those of a new figure.
    """
    return _by_role(episode, episode.spacing, "gap (m)", _axes(ax))


def space_time(
    episode: Episode,
    ax: Axes | None = None,
    *,
    speed_range: tuple[float, float] | None = None,
    colorbar: bool = True,
    frame: Literal["head", "road"] = "head",
) -> Axes:
    """Plot each car's position against time, coloured by its speed.

    On a ring the position wraps. In a platoon of fewer than 50 cars it is taken relative to a
    point that moves at the head's mean speed, or else the lines would merge into one. In a longer
    one it is relative to the head, and the CAVs' paths are drawn in blue.

    Args:
        episode: One of `rollout`'s episodes.
        ax: The Matplotlib axes to draw on; by default those of a new figure.
        speed_range: The speeds in m/s at the two ends of the colour scale; by default 0 and 1.1
            times the highest. Give several diagrams the same range to compare them.
        colorbar: Whether to draw that scale beside the axes.
        frame: With "road", a platoon's positions are along the road, from the head's start, so that
            the slope of a wave is its speed. A ring's always are.
    """
    from matplotlib.collections import LineCollection

    if frame not in ("head", "road"):
        raise InputError(f"frame={frame!r}; give 'head' or 'road'")
    ax, config = _axes(ax), episode.config
    rows = _rows(episode, max(min(_MOST_SEGMENTS // config.n_vehicles, _MOST_POINTS), 200))
    time, position, speed = episode.time[rows], episode.positions_at(rows), episode.velocity[rows]
    if config.road == "ring":
        laps, position = np.divmod(position, config.circumference)
        joined, label = np.diff(laps, axis=0) == 0, "position (m)"
    elif frame == "road" or config.n_vehicles >= _LONG_PLATOON:
        origin = episode.head_position[0 if frame == "road" else rows, None]
        position, joined = (position - origin) / 1000, np.ones(speed[1:].shape, bool)
        label = f"position {'on the road' if frame == 'road' else 'relative to the head'} (km)"
        if episode.automated and config.cavs:
            ax.plot(time, position[:, config.is_cav], CAV_COLOUR, lw=0.6, zorder=3)
    else:
        pace = (episode.head_position[-1] - episode.head_position[0]) / episode.time[-1]
        position = np.column_stack([episode.head_position[rows], position]) - pace * time[:, None]
        speed = np.column_stack([episode.head_velocity[rows], speed])
        joined, label = np.ones(speed[1:].shape, bool), f"position - {pace:.1f} m/s x time (m)"
    points = np.stack(np.broadcast_arrays(time[:, None], position), axis=-1)
    segments = np.stack([points[:-1], points[1:]], axis=2)[joined]
    lines = LineCollection(list(segments), array=speed[1:][joined], cmap=SPEED_COLOURS)
    lines.set(linewidth=1.3, capstyle="round", rasterized=True)
    lines.set_clim(speed_range or (0.0, 1.1 * max(speed.max(), 1.0)))
    ax.add_collection(lines)
    ax.margins(0, 0.02)
    ax.autoscale_view()
    ax.set(xlabel="time (s)", ylabel=label)
    if colorbar:
        ax.figure.colorbar(lines, ax=ax, label="speed (m/s)")
    return ax


def _by_role(episode: Episode, values: Array, label: str, ax: Axes) -> Axes:
    rows, cavs = _rows(episode, _MOST_POINTS), episode.config.is_cav & episode.automated
    for name, mask, colour, width in (
        ("human", ~cavs, HUMAN_COLOUR, 1),
        ("CAV", cavs, CAV_COLOUR, 1.6),
    ):
        if mask.any():
            ax.plot(episode.time[rows], values[rows][:, mask], colour, lw=width)[0].set_label(name)
    ax.set(xlabel="time (s)", ylabel=label, xlim=(0, episode.time[-1]))
    return ax


def _rows(episode: Episode, most: int) -> np.ndarray:
    count = len(episode.reward)
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]
