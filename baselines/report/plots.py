"""The plots that set all controllers side by side."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from baselines.contest.evaluation import Turn
from baselines.contest.tables import by_policy

Colours = Mapping[str, str]
WIDEST_SPAN = 200  # times the lowest worst case; a loop that diverges would flatten all others


def short(label: str) -> str:
    """Cut a label to what a plot has room for."""
    return label if len(label) <= 24 else label[:23] + "…"


def _ceiling(results: Sequence[Turn]) -> float:
    return WIDEST_SPAN * min(worst.gain for result in results for worst in result.worst)


def frequency(figure: Figure, results: Sequence[Turn], colours: Colours) -> Figure:
    """Gain against frequency, with a panel for each amplitude of the sweep."""
    amplitudes = np.unique(results[0].worst[0].sweep[:, 1])
    unit = "m/s²" if results[0].example.config.road == "ring" else "m/s"
    axes = figure.subplots(1, len(amplitudes), sharex=True, sharey=True, squeeze=False)[0]
    for ax, amplitude in zip(axes, amplitudes, strict=True):
        for result in results:
            sweeps = np.array([worst.sweep for worst in result.worst])
            chosen = sweeps[:, sweeps[0, :, 1] == amplitude]
            omega, gains, colour = chosen[0, :, 0], chosen[:, :, 2], colours[result.label]
            ax.plot(omega, np.median(gains, axis=0), color=colour, linewidth=1.6)
            ax.fill_between(omega, gains.min(0), gains.max(0), color=colour, alpha=0.15, lw=0)
            if result.claim:
                ax.axhline(result.claim.gamma, color=colour, linestyle="--", linewidth=0.9)
        ax.set(title=f"amplitude {amplitude:.3g} {unit}", xlabel="frequency (rad/s)")
        ax.set(xscale="log", yscale="log")
        ax.grid(alpha=0.25)
    gains = np.array([worst.sweep[:, 2] for result in results for worst in result.worst])
    if 0 < gains.min() < _ceiling(results) < gains.max():
        axes[0].set_ylim(0.7 * gains.min(), _ceiling(results))
    _plain_log(axes[0].xaxis)
    _plain_log(axes[0].yaxis)
    axes[0].set_ylabel("gain")
    _legend(figure, results, colours)
    return figure


def trade_off(figure: Figure, results: Sequence[Turn], colours: Colours) -> Figure:
    """Mean cost against worst-case gain, with a dot for each policy."""
    ax = figure.subplots()
    costs = {result.label: -by_policy(result, "return").mean(axis=1) for result in results}
    for result in results:
        colour = colours[result.label]
        for worst, cost in zip(result.worst, costs[result.label], strict=True):
            gain = min(worst.gain, _ceiling(results))
            marker = ">" if gain < worst.gain else "X" if worst.collisions else "o"
            ax.plot(gain, cost, marker, color=colour, ms=9, mec="white", zorder=3)
        if result.claim:
            ax.axvline(result.claim.gamma, color=colour, ls="--", linewidth=0.9)
    ax.set(xlabel="worst-case gain found (lower is better)", xscale="log")
    ax.set_ylabel("mean cost = -return (lower is better)")
    _plain_log(ax.xaxis)
    if all(values.min() > 0 for values in costs.values()):
        ax.set_yscale("log")
        _plain_log(ax.yaxis)
    ax.grid(alpha=0.25)
    _legend(figure, results, colours)
    return figure


def attenuation(figure: Figure, results: Sequence[Turn], colours: Colours) -> Figure:
    """Each episode's measured gain as a dot, with a bar at the mean."""
    ax: Axes = figure.subplots()
    figure.set_figheight(1.0 + 0.36 * len(results))
    rng = np.random.default_rng(0)
    for row, result in enumerate(results):
        gains, colour = by_policy(result, "attenuation").ravel(), colours[result.label]
        jitter = rng.uniform(-0.22, 0.22, gains.size) * (gains.size > 1)
        ax.plot(gains, row + jitter, "o", color=colour, markersize=4, alpha=0.5, mew=0)
        ax.plot([gains.mean()] * 2, [row - 0.35, row + 0.35], color=colour, linewidth=2)
        if result.claim:
            ax.axvline(result.claim.gamma, color=colour, linestyle="--", linewidth=0.9)
    ax.set_yticks(range(len(results)), [short(result.label) for result in results])
    ax.set(xlabel="measured attenuation |z| / |w|", xscale="log", ylim=(len(results) - 0.5, -0.5))
    _plain_log(ax.xaxis)
    ax.grid(axis="x", alpha=0.25)
    return figure


def _plain_log(axis: Axis) -> None:
    """Label a logarithmic axis with plain numbers, as densely as its span allows."""
    low, high = sorted(axis.get_view_interval())
    span = high / low
    marks = (1,) if span > 1000 else (1, 2, 5) if span > 15 else (1, 1.5, 2, 3, 4, 5, 7)
    axis.set_major_locator(LogLocator(subs=marks if span > 3 else np.arange(1, 10, 0.5).tolist()))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.6g}"))
    axis.set_minor_formatter(NullFormatter())


def _legend(figure: Figure, results: Sequence[Turn], colours: Colours) -> None:
    lines = [Line2D([], [], color=colours[result.label], linewidth=3) for result in results]
    labels = [" " + short(result.label) for result in results]  # "_name" would be dropped
    if any(result.claim for result in results):
        lines.append(Line2D([], [], color="black", linestyle="--", linewidth=0.9))
        labels.append(" certified")
    figure.legend(lines, labels, loc="outside right upper")
