"""The report's plots, as small PNG images whose size does not grow with the episodes' length."""

import base64
import io
import math
import warnings
from collections.abc import Callable, Sequence

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from baselines.contest.comparison import Comparison
from baselines.contest.evaluation import Turn
from baselines.contest.formats import change, short
from baselines.report import findings, plots
from mixed_traffic_env import Episode, drawing, measure

WIDTH = 10.0  # inches
DPI = 140
LONG_PLATOON = 50  # cars
MOST_POINTS = 1500  # along one line
HUMAN_COLOUR, LAST_COLOUR = "#6b7280", "#d55e00"
PALETTE = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"),  # Okabe and Ito
    *("#6a3d9a", "#8c510a", "#111111", "#999933", "#e7298a", "#01665e", "#b2182b"),
)
STYLE = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "text.parse_math": False,  # labels are the users' text
    "axes.formatter.min_exponent": 6,
}


def colours(results: Sequence[Turn]) -> dict[str, str]:
    """Give each controller one colour for the whole page; humans are grey."""
    automated = [result.label for result in results if not result.human]
    chosen = {label: PALETTE[index % len(PALETTE)] for index, label in enumerate(automated)}
    return {result.label: chosen.get(result.label, HUMAN_COLOUR) for result in results}


def draw(comparison: Comparison) -> dict[str, str]:
    """Return each picture as a data URL."""
    results = comparison._results
    colour = colours(results)
    with mpl.rc_context(), warnings.catch_warnings():
        mpl.rcdefaults()
        mpl.rcParams.update(STYLE)  # type: ignore[arg-type]
        warnings.filterwarnings("ignore", "Glyph .* missing")
        trip, long = comparison.config.follows_head, comparison.config.n_vehicles >= LONG_PLATOON
        pictures = {
            "speeds": _encode(_panels(results, _ends if long else drawing.speeds)),
            "gaps": _encode(_panels(results, _cav_gaps if long else drawing.gaps)),
        }
        if pair := _pair(comparison) if trip else []:
            pictures["side_by_side"] = _encode(_side_by_side(pair))
            curve = plots.economy_against_gap(_figure(3.8), comparison, colour)
            pictures["gap_curve"] = _encode(curve)
        if len(pair) < len(results):
            pictures["space_time"] = _encode(_space_time(results))
        if not trip and comparison.summary["attenuation"].notna().any():
            pictures["attenuation"] = _encode(plots.attenuation(_figure(3.2), results, colour))
        if results[0].worst:
            pictures["frequency"] = _encode(plots.frequency(_figure(3.8), results, colour))
            pictures["trade_off"] = _encode(plots.trade_off(_figure(3.8), results, colour))
    return pictures


def _figure(height: float) -> Figure:
    return Figure(figsize=(WIDTH, height), dpi=DPI, layout="constrained")


def _grid(results: Sequence[Turn], height: float = 2.1) -> tuple[Figure, list[Axes]]:
    """Return a titled panel for each controller, all on the same scales."""
    columns = 2 if len(results) == 4 else min(len(results), 3)
    rows = math.ceil(len(results) / columns)
    figure = _figure(0.4 + height * rows)
    axes = list(figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).flat)
    for spare in axes[len(results) :]:
        spare.remove()
    for ax, result in zip(axes, results, strict=False):
        ax.set_title(
            short(result.label, plots.LONGEST) + (" (collides)" * result.example.collision)
        )
    return figure, axes[: len(results)]


def _panels(results: Sequence[Turn], plot: Callable[[Episode, Axes], object]) -> Figure:
    figure, axes = _grid(results)
    for ax, result in zip(axes, results, strict=True):
        plot(result.example, ax)
    _share_labels(axes, results)
    roles = {
        label: line
        for ax in axes
        for line, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    figure.legend(roles.values(), roles.keys(), loc="outside right upper")
    return figure


def _ends(episode: Episode, ax: Axes) -> None:
    """Plot the speeds at both ends of a long platoon, where a line for each car would be a blur."""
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
        line.set_label("CAVs' seats")
    ax.set(xlabel="time (s)", ylabel="gap (m)")


def _pair(comparison: Comparison) -> list[Turn]:
    """Return the humans and the ranked controller that uses least energy, if both have run."""
    results = {result.label: result for result in comparison._results}
    order = [*findings.ranked(comparison, "energy_per_km").index, *results]
    humans = [result for result in results.values() if result.human]
    others = [results[label] for label in order if not results[label].human]
    return [humans[0], others[0]] if humans and others else []


def _side_by_side(pair: Sequence[Turn]) -> Figure:
    figure = _space_time(pair, height=3.2)
    theirs, ours = (measure(result.example)["energy_per_km"] for result in pair)
    if theirs > 0 and ours > 0 and not any(result.example.collision for result in pair):
        economy = f"economy {change(theirs / ours - 1)} on this drive"
        figure.axes[1].set_title(f"{figure.axes[1].get_title()}: {economy}")
    return figure


def _space_time(results: Sequence[Turn], height: float = 2.1) -> Figure:
    figure, axes = _grid(results, height)
    speeds = [result.example.velocity for result in results]
    low, high = min(speed.min() for speed in speeds), max(speed.max() for speed in speeds)
    scale = (low, high + 0.15 * max(high - low, 1.0))  # the map's top end is too pale to see
    for ax, result in zip(axes, results, strict=True):
        drawing.space_time(result.example, ax, speed_range=scale, colorbar=False)
    _share_labels(axes, results)
    figure.colorbar(axes[0].collections[0], ax=axes, label="speed (m/s)", aspect=30, pad=0.02)
    return figure


def _share_labels(axes: Sequence[Axes], results: Sequence[Turn]) -> None:
    """Name the axes once, and show the longest episode whole."""
    longest = max(range(len(results)), key=lambda index: len(results[index].example.reward))
    axes[0].figure.supxlabel(axes[longest].get_xlabel(), fontsize="medium")
    axes[0].figure.supylabel(axes[longest].get_ylabel(), fontsize="medium")
    for ax in axes:
        ax.set(xlabel="", ylabel="", xlim=(0, results[longest].example.time[-1]))


def _encode(figure: Figure) -> str:
    canvas = FigureCanvasAgg(figure)
    image = Image.frombytes("RGBA", *reversed(canvas.print_to_buffer())).convert("RGB")
    file = io.BytesIO()
    small = image.quantize(256, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE)
    palette, paper = small.getpalette() or [], 3 * small.tobytes()[0]
    palette[paper : paper + 3] = [255] * 3  # averaging has greyed the background
    small.putpalette(palette)
    small.save(file, "PNG")
    return "data:image/png;base64," + base64.b64encode(file.getvalue()).decode()
