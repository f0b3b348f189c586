"""Draw mean cost against worst-case gain on the default road, with and without the guard.

python scripts/draw_guard_front.py [--out FILE]
"""

import argparse
import io
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from baselines.adversary.search import search
from baselines.controllers import build
from baselines.controllers.guarded import front, guarded
from baselines.groundwork.batches import evaluation_seeds
from baselines.report.front import draw_front
from mixed_traffic_env import make_config, rollout
from mixed_traffic_env.command_line import run_command
from mixed_traffic_env.support.files import check_writable, write_whole
from mixed_traffic_env.support.numerics import Array

CONFIG = make_config(safety_filter=True)
SEEDS = evaluation_seeds(CONFIG, None, 0)
BLUE, ORANGE, GREEN, GREY = "#0072b2", "#d55e00", "#009e73", "#6b7280"


class Measured(NamedTuple):
    """Points and fronts of (gain, mean cost), by controller."""

    points: dict[str, tuple[float, float]]
    fronts: dict[str, Array]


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
    return Measured(points, fronts)


def draw(points: dict[str, tuple[float, float]], fronts: dict[str, Array]) -> Figure:
    figure = Figure((8.4, 4.4), layout="constrained")
    ax = figure.subplots()

    def label(
        text: str, at: object, offset: tuple[int, int], colour: str, align: str = "left"
    ) -> None:
        ax.annotate(
            text, at, offset, textcoords="offset points", color=colour, ha=align, va="center"
        )  # type: ignore[arg-type]

    draw_front(ax, fronts["ppo"], ORANGE)
    draw_front(ax, fronts["thrifty"], GREEN)
    label("PPO behind guards\nof different gamma", fronts["ppo"][1], (9, 4), ORANGE)
    label("thrifty, which plans with the guard's budget", fronts["thrifty"][-1], (9, -2), GREEN)
    for name, colour in (("lqr", GREY), ("mpc", GREY), ("ppo", ORANGE)):
        ax.plot(*points[name], "o", color=colour, markerfacecolor="white", ms=9, mew=2, zorder=3)
        label(name.upper(), points[name], (0, 14), colour, "center")
    for name, colour in (("hinf", BLUE), ("ppo+guard", ORANGE)):
        ax.plot(*points[name], "o", color=colour, ms=10, zorder=3)
    label("H-infinity", points["hinf"], (10, 0), BLUE)

    (gain, cost), (gamma, price) = points["ppo"], points["ppo+guard"]
    arrow = {"arrowstyle": "-|>", "color": ORANGE, "shrinkA": 22, "shrinkB": 8, "lw": 1.2}
    ax.annotate(
        "", (gamma, price), (gain, cost), arrowprops=arrow | {"connectionstyle": "arc3,rad=0.3"}
    )
    words = (
        f"hinf_pi.guard(model, env)\nworst case {gain:.2f} → {gamma:.3f}, proved\n"
        f"mean cost {price / cost - 1:+.1%}"
    )
    label(words, (np.sqrt(gain * gamma), cost), (0, 78), "black", "center")

    ax.plot([], [], "o", color="black", label="proved, where no limit or filter acts")
    ax.plot([], [], "o", color="black", mfc="white", mew=1.5, label="found by search; may be worse")
    ax.legend(title="The worst case is", frameon=False, alignment="left")
    ax.set(xscale="log", xlabel="worst-case gain of a wave (lower is better)")
    ax.set(ylabel="mean cost in mild waves (lower is better)", ylim=(2, None))
    ticks = [0.3, 0.4, 0.5, 0.7, 1, 1.5, 2, 3]
    ax.set_xticks(ticks, map(str, ticks))
    ax.minorticks_off()
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(alpha=0.2)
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
