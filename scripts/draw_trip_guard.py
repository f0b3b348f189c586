"""Redraw the trip guard's picture: its two model cars, and the region of three claims."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle
from PIL import Image

import hinf_pi
from mixed_traffic_env import make_config
from mixed_traffic_env.drawing import CAV_COLOUR, HEAD_COLOUR

PICTURE = Path(__file__).resolve().parent.parent / "docs" / "images" / "trip-guard.png"
SPEED, GAP, LENGTH = 25.0, 45.0, 5.0  # m/s, m and m
CLAIMS = {
    "i24-measured: both brake at 8 m/s²": (make_config("i24-measured"), CAV_COLOUR),
    "i24-car: both at 5": (make_config("i24-car"), "#999999"),
    "the CAV at 5, the car ahead at 8": (make_config("i24-measured", max_brake=5), "#d55e00"),
}


def model_cars(axes: Any) -> None:
    """Draw steady following on i24-measured, to scale. The CAV's front bumper is at 0."""
    law = hinf_pi.guard(None, make_config("i24-measured"), trip=True).law
    virtual = law.car.lag * SPEED
    smooth = GAP - (law.car.delay + law.smoothing) * SPEED
    cars = [
        ("CAV", -LENGTH, 1, CAV_COLOUR),
        ("car ahead", GAP, 1, HEAD_COLOUR),
        ("virtual car:\nahead by the lag", virtual - LENGTH, -1, CAV_COLOUR),
        ("smooth car: behind by\nthe delay and smoothing", smooth, -1, HEAD_COLOUR),
    ]
    for name, rear, row, colour in cars:
        axes.add_patch(Rectangle((rear, row - 0.3), LENGTH, 0.6, color=colour, fill=row > 0))
        axes.text(
            rear + LENGTH / 2, 1.5 * row, name, ha="center", va="bottom" if row > 0 else "top"
        )
    wall = smooth - law.wall
    axes.add_patch(Rectangle((wall, -1.3), law.wall, 0.6, color="#d55e00", linewidth=0))
    axes.text(wall + law.wall / 2, -0.6, "2 m", ha="center", color="#d55e00")
    for name, start, end, row in ("gap", 0, GAP, 1), ("room", virtual, wall, -1):
        axes.annotate("", (start, row), (end, row), arrowprops={"arrowstyle": "<->"})
        axes.text((start + end) / 2, row + 0.12, name, ha="center")
    axes.set(xlim=(-8, GAP + 9), ylim=(-2.6, 2.3), yticks=[], xlabel="position (m)")
    axes.set_title(f"The model cars, at {SPEED:g} m/s")
    axes.spines[["left", "top", "right"]].set_visible(False)


def regions(axes: Any) -> None:
    ahead = np.linspace(0, 35, 141)
    for name, (config, colour) in CLAIMS.items():
        claim = hinf_pi.guard(None, config, trip=True).claim
        axes.plot(ahead, claim.least_gap(SPEED, ahead), color=colour, label=name)
    axes.fill_between(ahead, axes.lines[0].get_ydata(), 110, color=CAV_COLOUR, alpha=0.08)
    axes.set(xlim=(0, 35), ylim=(0, 110), xlabel="speed ahead (m/s)", ylabel="gap (m)")
    axes.set_title(f"The region of a CAV at {SPEED:g} m/s lies above each line")
    axes.legend(loc="upper right")


if __name__ == "__main__":
    figure = Figure(figsize=(10.5, 3.3), layout="constrained")
    for draw, axes in zip((model_cars, regions), figure.subplots(1, 2), strict=True):
        draw(axes)
    figure.savefig(PICTURE, dpi=110)
    Image.open(PICTURE).convert("RGB").quantize(256).save(PICTURE, optimize=True)
