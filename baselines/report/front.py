"""The guarded front: a controller's mean cost behind guards, against their certified gains."""

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from mixed_traffic_env.support.numerics import Array


def draw_front(ax: Axes, front: Array, colour: str) -> Line2D:
    """Draw rows of (gamma, mean cost) on a plot of mean cost against worst-case gain."""
    return ax.plot(*front.T, "o-", color=colour, linewidth=1.6, markersize=3.5, zorder=2)[0]
