"""The report's plots, as small PNG images whose size does not grow with the episodes' length."""

import math
from collections.abc import Callable, Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from baselines.contest.comparison import Comparison
from baselines.contest.evaluation import Turn
from baselines.contest.formats import percent, short
from baselines.contest.tables import saving
from baselines.report import findings, plots
from baselines.report.canvas import blank, encode, panels, styled
from mixed_traffic_env import Episode, drawing, measure

LONG_PLATOON = 50  # cars
MOST_POINTS = 1500  # along one line
HUMAN_COLOUR, LAST_COLOUR = "#6b7280", "#d55e00"
PALETTE = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"),  # Okabe and Ito
    *("#6a3d9a", "#8c510a", "#111111", "#999933", "#e7298a", "#01665e", "#b2182b"),
)


def colours(turns: Sequence[Turn]) -> dict[str, str]:
    """Give each controller one colour for the whole page; humans are grey."""
    automated = [turn.label for turn in turns if not turn.human]
    chosen = {label: PALETTE[index % len(PALETTE)] for index, label in enumerate(automated)}
    return {turn.label: chosen.get(turn.label, HUMAN_COLOUR) for turn in turns}


def draw(comparison: Comparison) -> dict[str, str]:
    """Return each picture as a data URL."""
    turns = comparison.turns
    colour = colours(turns)
    with styled():
        trip, long = comparison.config.follows_head, comparison.config.n_vehicles >= LONG_PLATOON
        pictures = {
            "speeds": encode(_panels(turns, _ends if long else drawing.speeds)),
            "gaps": encode(_panels(turns, _cav_gaps if long else drawing.gaps)),
        }
        if pair := _pair(comparison) if trip else []:
            pictures["side_by_side"] = encode(_side_by_side(pair))
            curve = plots.saving_against_gap(blank(3.8), comparison, colour)
            pictures["gap_curve"] = encode(curve)
        if len(pair) < len(turns):
            pictures["space_time"] = encode(_space_time(turns))
        if not trip and comparison.summary["attenuation"].notna().any():
            pictures["attenuation"] = encode(plots.attenuation(blank(3.2), turns, colour))
        if turns[0].worst:
            pictures["frequency"] = encode(plots.frequency(blank(3.8), turns, colour))
            pictures["trade_off"] = encode(plots.trade_off(blank(3.8), turns, colour))
    return pictures


def _grid(turns: Sequence[Turn], height: float = 2.1) -> tuple[Figure, list[Axes]]:
    """Return a titled panel for each controller, all on the same scales."""
    titles = [
        short(t.label, plots.LONGEST) + (" (collides)" if t.example.collision else "")
        for t in turns
    ]
    return panels(titles, height)


def _panels(turns: Sequence[Turn], plot: Callable[[Episode, Axes], object]) -> Figure:
    figure, axes = _grid(turns)
    for ax, turn in zip(axes, turns, strict=True):
        plot(turn.example, ax)
    _share_labels(axes, turns)
    roles = {
        label: line
        for ax in axes
        for line, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    figure.legend(roles.values(), roles.keys(), loc="outside right upper")
    return figure


def _ends(episode: Episode, ax: Axes) -> None:
    """Plot the speeds at both ends of a long platoon, where lines for all cars would merge."""
    rows = slice(None, None, max(len(episode.time) // MOST_POINTS, 1))
    time = episode.time[rows]
    first = episode.head_velocity if episode.config.road == "platoon" else episode.velocity[:, 0]
    ax.plot(time, first[rows], drawing.HEAD_COLOUR, lw=0.7, label="first car")
    ax.plot(time, episode.velocity[rows, -1], LAST_COLOUR, lw=1.3, label="last car")
    ax.set(xlabel="time (s)", ylabel="speed (m/s)")


def _cav_gaps(episode: Episode, ax: Axes) -> None:
    rows = slice(None, None, max(len(episode.time) // MOST_POINTS, 1))
    gaps = episode.spacing[rows][:, episode.config.is_cav]
    for line in ax.plot(episode.time[rows], gaps, drawing.CAV_COLOUR, lw=0.7)[:1]:
        line.set_label("CAVs' cars")
    ax.set(xlabel="time (s)", ylabel="gap (m)")


def _pair(comparison: Comparison) -> list[Turn]:
    """Return the humans and the ranked controller that uses least energy, if both have run."""
    turns = {turn.label: turn for turn in comparison.turns}
    order = [*findings.ranked(comparison, "energy_per_km").index, *turns]
    humans = [turn for turn in turns.values() if turn.human]
    others = [turns[label] for label in order if not turns[label].human]
    return [humans[0], others[0]] if humans and others else []


def _side_by_side(pair: Sequence[Turn]) -> Figure:
    figure = _space_time(pair, height=3.2)
    saved = saving(*(measure(turn.example)["energy_per_km"] for turn in pair))
    if not (math.isnan(saved) or any(turn.example.collision for turn in pair)):
        title = figure.axes[1].get_title()
        figure.axes[1].set_title(f"{title}: a saving of {percent(saved)} on this drive")
    return figure


def _space_time(turns: Sequence[Turn], height: float = 2.1) -> Figure:
    figure, axes = _grid(turns, height)
    speeds = [turn.example.velocity for turn in turns]
    low, high = min(speed.min() for speed in speeds), max(speed.max() for speed in speeds)
    scale = (low, high + 0.15 * max(high - low, 1.0))  # the map's top end is too pale to see
    for ax, turn in zip(axes, turns, strict=True):
        drawing.space_time(turn.example, ax, speed_range=scale, colorbar=False)
    _share_labels(axes, turns)
    figure.colorbar(axes[0].collections[0], ax=axes, label="speed (m/s)", aspect=30, pad=0.02)
    return figure


def _share_labels(axes: Sequence[Axes], turns: Sequence[Turn]) -> None:
    """Name the axes once, and show the longest episode whole."""
    longest = max(range(len(turns)), key=lambda index: len(turns[index].example.reward))
    axes[0].figure.supxlabel(axes[longest].get_xlabel(), fontsize="medium")
    axes[0].figure.supylabel(axes[longest].get_ylabel(), fontsize="medium")
    for ax in axes:
        ax.set(xlabel="", ylabel="", xlim=(0, turns[longest].example.time[-1]))
