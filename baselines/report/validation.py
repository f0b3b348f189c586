"""The page of `mixed-traffic validate`, with no script and no outside file."""

import numpy as np

from baselines.report import canvas
from baselines.report.page import fill
from mixed_traffic_env import Config, drawing
from mixed_traffic_env.envs.rendering import SPEED_COLOURS
from mixed_traffic_env.humans import following
from mixed_traffic_env.humans.experiments import RING_DEVIATION, RING_FLOW, SETTLING
from mixed_traffic_env.humans.verdicts import GROWTH_RANGE, Validation, table
from mixed_traffic_env.recordings.speed_field import SpeedField

_RING_SHOWN = 200.0  # s


def render(subject: str, config: Config, result: Validation) -> str:
    """Return the page."""
    field, measured = result.field, result.following
    with canvas.styled():
        experiments = _experiments(result)
        speeds = _speeds(config, field, measured) if field and measured else None
    return fill(
        "validation.html",
        headline=result.headline(subject),
        drivers=", ".join(f"{name} {np.median(x):g}" for name, x in config.parameters.items()),
        result=result,
        table=table(measured) if measured else None,
        speeds=speeds,
        experiments=experiments,
        published={"deviation": RING_DEVIATION, "flow": RING_FLOW},
    )


def _speeds(config: Config, field: SpeedField, measured: following.Following) -> str:
    """Draw the road and the simulated platoon behind the middle drive, on the same cells."""
    start = measured.starts[len(measured.starts) // 2]
    (episode,) = following.platoons(config, field, [start])
    both = following.both_fields(following.thinned(field), start, episode)
    figure, axes = canvas.panels(["measured", "simulated"], 3.4)
    extent = (start, start + episode.time[-1], 0.0, field.length / 1000)
    top = max(np.nanmax(both, initial=1.0), 1.0)
    for ax, speed in zip(axes, both, strict=True):
        image = ax.imshow(speed, SPEED_COLOURS, aspect="auto", origin="lower", extent=extent)
        image.set_clim(0, top)
        ax.set(xlabel="time (s)", facecolor="#f3f4f6")
    axes[0].set_ylabel("position on the road (km)")
    figure.colorbar(image, ax=axes, label="speed (m/s)")
    return canvas.encode(figure)


def _experiments(result: Validation) -> str:
    figure = canvas.blank(3.2)
    row, ring = figure.subplots(1, 2)
    cars = np.arange(1, len(result.growth) + 1)
    row.plot(cars, result.growth, drawing.CAV_COLOUR, label="simulated")
    row.plot([cars[-1]] * 2, GROWTH_RANGE, "_-k", label="where the last car should be")
    row.set(title="behind a steady leader", xlabel="car", ylabel="speed's deviation (m/s)")
    row.set_ylim(bottom=0)
    row.legend(loc="upper left")
    ring.set_title("on Stern's ring")
    if result.ring:
        drawing.space_time(result.ring.episode, ring)
        end = min(SETTLING + _RING_SHOWN, result.ring.episode.time[-1])
        ring.set_xlim(max(end - _RING_SHOWN, 0), end)
    else:
        ring.set_axis_off()
    return canvas.encode(figure)
