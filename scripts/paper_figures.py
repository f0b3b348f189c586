"""Redraw every result figure of the paper, in about a minute. docs/results/learner.md shows them.

python scripts/paper_figures.py [--out DIR]
"""

import argparse
import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import hinf_pi
from hinf_pi.models.traffic import Traffic
from hinf_pi.options import Options
from hinf_pi.sos.run import run_sos
from mixed_traffic_env import Config, drawing, make_config, rollout
from mixed_traffic_env.command_line import run_command
from mixed_traffic_env.episodes.metrics import attenuation
from mixed_traffic_env.episodes.running import Episode
from mixed_traffic_env.support.files import check_writable, write_whole
from mixed_traffic_env.support.numerics import Array

# The ideal model, in steps so short that the feedback is as good as continuous.
IDEAL = {"ideal": True, "dt": 0.01}
SIGNALS = {
    "sine": ("w = 5 sin(2 pi t / 20)", 60.0),
    "paper": ("w = 5 sin(20 t / pi), as printed", 10.0),
}
SHOWN = (0, 1, 2, 5, 20)


def drive(config: Config, policy: hinf_pi.Policy | None, head: str, duration: float) -> Episode:
    road = config.replace(head=head, duration=duration, **IDEAL)
    return rollout(road, policy and policy.for_env(road), [1_000_000])[0]


def running_attenuation(episode: Episode) -> Array:
    """Return |z| / |w| over [0, t], for each t."""
    disturbance = np.cumsum(episode.disturbance[1:] ** 2) * episode.config.dt
    return np.sqrt(np.cumsum(-episode.reward[1:]) / disturbance)


def speeds(episode: Episode, ax: Axes, title: str) -> None:
    drawing.speeds(episode, ax).set(title=title, ylim=(8.5, 23))
    ax.legend(loc="upper right", ncols=3, frameon=False)


def small_platoon(policies: Sequence[hinf_pi.Policy], head: str) -> Figure:
    """The paper's four panels for three vehicles, under one of the two readings of its signal."""
    config, (signal, duration), last = make_config(), SIGNALS[head], len(policies) - 1
    episodes = {i: drive(config, policies[i], head, duration) for i in {*SHOWN, last} if i <= last}
    figure = Figure((9, 5.6), layout="constrained")
    figure.suptitle(f"3 vehicles, {signal}")
    humans, first, final, ratio = figure.subplots(2, 2).ravel()
    speeds(drive(config, None, head, duration), humans, "(a) all humans")
    speeds(episodes[1], first, "(b) after 1 iteration")
    speeds(episodes[last], final, f"(c) after {last} iterations")
    colours = colormaps["viridis"](np.linspace(0.85, 0, len(episodes)))
    for (i, episode), colour in zip(sorted(episodes.items()), colours, strict=True):
        ratio.plot(episode.time[1:], running_attenuation(episode), color=colour, label=str(i))
    ratio.set(title="(d) measured attenuation up to time t", xlabel="time (s)", ylabel="|z| / |w|")
    ratio.set(xlim=(0, duration), ylim=(0, 1.45 * ratio.get_ylim()[1]))
    ratio.legend(title="iterations", ncols=5, frameon=False, loc="upper right", columnspacing=1)
    return figure


def by_iteration(policies: Sequence[hinf_pi.Policy]) -> Figure:
    """The level of each iterate, beside what the two signals measure."""
    figure = Figure((6.5, 3.4), layout="constrained")
    ax, config = figure.subplots(), make_config()
    columns = {"gamma of the attenuation step": [policy.gamma for policy in policies]}
    for head, (signal, _) in SIGNALS.items():
        measured = [attenuation(drive(config, policy, head, 100.0)) for policy in policies]
        columns[f"measured, {signal}"] = measured
    for (label, values), marker in zip(columns.items(), "os^", strict=True):
        ax.plot(values, marker=marker, markersize=4, label=label)
        shown = ", ".join(f"{i}: {values[i]:.4f}" for i in SHOWN if i < len(values))
        print(f"{label}, by iteration: {shown}")
    ax.set(xlabel="outer iteration", ylabel="attenuation", xticks=range(0, len(policies), 2))
    ax.set_ylim(0)
    ax.legend(frameon=False)
    return figure


def large_platoon() -> Figure:
    """Fifteen vehicles with five CAVs, after 50 iterations with a quadratic V."""
    config = make_config("paper-15", dt=IDEAL["dt"])
    result = hinf_pi.learn(config, method="paper", iterations=50)
    figure = Figure((9, 3.2), layout="constrained")
    humans, mixed = figure.subplots(1, 2)
    episode = drive(config, result.policy, "sine", 100.0)
    speeds(drive(config, None, "sine", 100.0), humans, "15 humans")
    speeds(episode, mixed, f"5 CAVs, after {len(result.history) - 1} iterations")
    print(f"15 vehicles: gamma {result.history[0]:.4f} to {result.gamma:.4f}. {result.message}")
    print(f"15 vehicles: measured {attenuation(episode):.4f}")
    return figure


def save(figure: Figure, path: Path) -> None:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=90)
    write_whole(path, image.getvalue())
    print(f"wrote {path}")


def redraw(args: argparse.Namespace) -> None:
    check_writable(args.out / "paper-sine.png")
    traffic = Traffic.from_config(make_config())
    run = run_sos(traffic, Options(degree=4, basis="paper", fit="quintic", iterations=20))
    print(f"3 vehicles: {run.message}")
    if len(run.iterates) < 2:
        raise SystemExit("no iteration was finished, so there is nothing to draw")
    policies = [hinf_pi.Policy(traffic, step.control, step.gamma, None) for step in run.iterates]
    save(small_platoon(policies, "sine"), args.out / "paper-sine.png")
    save(small_platoon(policies, "paper"), args.out / "paper-literal.png")
    save(by_iteration(policies), args.out / "paper-iterations.png")
    save(large_platoon(), args.out / "paper-15.png")


def main() -> int:
    parser = argparse.ArgumentParser(description="Redraw every result figure of the paper.")
    parser.add_argument("--out", type=Path, default=Path("results/paper"), metavar="DIR")
    parser.set_defaults(run=redraw)
    return run_command(parser, None)


if __name__ == "__main__":
    raise SystemExit(main())
