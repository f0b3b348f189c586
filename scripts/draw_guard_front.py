"""Draw mean cost against worst-case gain on the default road, with and without the guard.

python scripts/draw_guard_front.py [--out FILE]
"""

import argparse
import io
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator

from baselines.adversary.search import search
from baselines.controllers import build
from baselines.controllers.guarded import front, guarded
from baselines.episodes import evaluation_seeds
from baselines.report.plots import draw_front
from hinf_pi.guarding.design import optimum
from hinf_pi.guarding.request import model_of
from hinf_pi.policy.claim import up
from mixed_traffic_env import make_config, rollout
from mixed_traffic_env.command_line import run_command
from mixed_traffic_env.support.files import check_writable, write_whole
from mixed_traffic_env.support.numerics import Array

CONFIG = make_config(safety_filter=True)
SEEDS = evaluation_seeds(CONFIG, None, 0)
BLUE, ORANGE, GREEN, GREY = "#0072b2", "#d55e00", "#009e73", "#6b7280"
LONG_SEARCH = 2000  # motions
LEFT = 0.255  # the lowest gain shown
UPRIGHT: dict[str, Any] = {"rotation": 90, "ha": "center", "va": "center", "color": GREY}

Point = tuple[float, float]


class Measured(NamedTuple):
    """Points and fronts of (gain, mean cost) by controller, and a guard's gain beyond its proof."""

    points: dict[str, Point]
    fronts: dict[str, Array]
    beyond: float


def measure() -> Measured:
    """Of PPO's training seeds, take the mean cost and the median worst case."""
    entered = {name: build(name, CONFIG) for name in ("hinf", "lqr", "mpc", "ppo", "thrifty")}
    fronts = {
        name: front(guarded(entered[name], CONFIG), CONFIG, SEEDS) for name in ("ppo", "thrifty")
    }
    entered["ppo+guard"] = guarded(entered["ppo"], CONFIG)
    points = {}
    for name in ("hinf", "lqr", "mpc", "ppo", "ppo+guard"):
        policies = [one.policy for one in entered[name]]
        costs = [-run.reward.sum() for policy in policies for run in rollout(CONFIG, policy, SEEDS)]
        gain = entered[name][0].gamma or np.median([search(CONFIG, one).gain for one in policies])
        points[name] = float(gain), float(np.mean(costs))
    return Measured(
        points, fronts, search(CONFIG, entered["ppo+guard"][0].policy, LONG_SEARCH).gain
    )


def draw(points: dict[str, Point], fronts: dict[str, Array], beyond: float) -> Figure:
    figure = Figure((8.4, 4.8), layout="constrained")
    ax = figure.subplots()

    def label(text: str, at: Any, offset: Point, colour: str, align: str = "left") -> None:
        ax.annotate(
            text, at, offset, textcoords="offset points", color=colour, ha=align, va="center"
        )

    lowest = optimum(model_of(CONFIG))
    ax.axvspan(LEFT, lowest, color=GREY, alpha=0.13, linewidth=0)
    ax.text(np.sqrt(LEFT * lowest), 4, "below this road's optimum", **UPRIGHT)

    draw_front(ax, fronts["ppo"], ORANGE)
    draw_front(ax, fronts["thrifty"], GREEN)
    label("PPO behind ever\nstricter guards", fronts["ppo"][1], (9, 12), ORANGE)
    label("thrifty, a controller made for the guard", fronts["thrifty"][4], (0, -13), GREEN)
    for name, colour, side in (("lqr", GREY, -1), ("mpc", GREY, -1), ("ppo", ORANGE, 1)):
        ax.plot(*points[name], "o", color=colour, markerfacecolor="white", ms=9, mew=2, zorder=3)
        label(name.upper(), points[name], (21 * side, -1), colour, "center")
    for name, colour in (("hinf", BLUE), ("ppo+guard", ORANGE)):
        ax.plot(*points[name], "o", color=colour, ms=10, zorder=3)
    label("H-infinity alone", points["hinf"], (10, 0), BLUE)

    (gain, cost), (gamma, price) = points["ppo"], points["ppo+guard"]
    arrow = {"arrowstyle": "-|>", "color": "black", "shrinkA": 9, "shrinkB": 8}
    arrow["connectionstyle"] = "arc3,rad=0.25"
    ax.annotate("", (gamma, price), (gain, cost), arrowprops=arrow)
    words = (
        f"Add the guard: PPO's worst case goes from {gain:.2f}\n"
        f"to a proved {up(gamma, 3)}, for {price / cost - 1:.1%} more mean cost"
    )
    label(words, (np.sqrt(gain * gamma), cost), (0, 86), "black", "center")
    words = f"(in waves that trip the safety filter, a search finds {beyond:.2f})"
    label(words, (np.sqrt(gain * gamma), cost), (0, 66), GREY, "center")

    ax.plot([], [], "o", color="black", label="proved, while no limit or safety filter acts")
    ax.plot([], [], "o", color="black", mfc="white", mew=1.5, label="found by search; may be worse")
    ax.legend(title="The worst case is", frameon=False, alignment="left")
    ax.set_title("One automated car ahead of two human drivers (lower left is best)", loc="left")
    ax.set(xscale="log", xlim=(LEFT, 1.2 * max(x for x, _ in points.values())), ylim=(2, 6.2))
    ax.set_xlabel("Worst case: the gain from a speed wave to the cost, for the worst wave")
    ax.set_ylabel("Mean cost in random waves")
    ax.xaxis.set_major_locator(FixedLocator([0.3, 0.4, 0.5, 0.7, 1, 1.4, 2, 3]))
    ax.xaxis.set_major_formatter("{x:g}")
    ax.minorticks_off()
    ax.spines[["top", "right"]].set_visible(False)
    return figure


def run(args: argparse.Namespace) -> None:
    check_writable(args.out)
    image = io.BytesIO()
    draw(*measure()).savefig(image, format="png", dpi=130)
    write_whole(args.out, image.getvalue())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("docs/images/guard-front.png"))
    parser.set_defaults(run=run)
    raise SystemExit(run_command(parser, None))
