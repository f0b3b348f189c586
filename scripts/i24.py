"""The I-24 benchmark: distance on a gram of fuel against human drivers, behind any recordings.

    python scripts/i24.py jam1.csv jam2.csv --also free.csv --speed-unit km/h
    python scripts/i24.py jam1.csv jam2.csv --speed-unit km/h --curve curve.png
    python scripts/i24.py jam1.csv --speed-unit km/h --setup i24-car --no-safety-filter
    python scripts/i24.py --setup i24-car --no-safety-filter --picture docs/images/i24.png

Without recordings the head is the made-up jam. The mean leaves out the drives after --also; the
other columns give the worst case of all drives.
"""

import argparse
import sys
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from baselines.aims.practice import FIRST_EVALUATION_SEED
from baselines.contest.rules import default_controllers, keeps_cap
from baselines.contest.tables import saving
from baselines.controllers import build, takes_cap
from baselines.controllers.contestant import DEFAULT_TERMS
from mixed_traffic_env import Config, drawing, make_config, measure, read_trace, rollout
from mixed_traffic_env.command_line import run_command
from mixed_traffic_env.energy import ENERGY_MODELS

CAPS = (40.0, 60.0, 80.0, 120.0)  # m
# Heading: the metric, its worst case over drives, and its format.
WORST = {
    "collisions": ("collision", "sum", "{:.0f}"),
    "past the cap": ("past_cap", "sum", "{:.0f}"),
    "CAV gaps from, m": ("min_cav_gap_m", "min", "{:.1f}"),
    "to, m": ("max_cav_gap_m", "max", "{:.0f}"),
    "distance": ("distance", "min", "{:.1%}"),
    "braking, m/s²": ("cav_max_brake_mps2", "max", "{:.2f}"),
    "jerk, m/s³": ("cav_rms_jerk_mps3", "max", "{:.2f}"),
    "time gap, s": ("cav_min_time_gap_s", "min", "{:.2f}"),
    "filter": ("filter_share", "max", "{:.1%}"),
    "covered": ("covered", "min", "{:.1%}"),
}


def race(roads: dict[str, Config], names: list[str], caps: Any, episodes: int) -> pd.DataFrame:
    """Return a row for each drive, controller, cap and episode, with its saving over the humans."""
    seeds, rows = range(FIRST_EVALUATION_SEED, FIRST_EVALUATION_SEED + episodes), []
    jam = next(iter(roads.values())).replace(head="jam")
    policies = {
        (name, cap): build(name, jam, max_gap=cap if takes_cap(name, jam) else None)[0].policy
        for name in names
        for cap in caps
    }
    for drive, road in roads.items():
        humans = [measure(episode) for episode in rollout(road, None, seeds)]
        rows += [row | {"drive": drive, "controller": "human", "distance": 1} for row in humans]
        for (name, cap), policy in policies.items():
            for human, episode in zip(humans, rollout(road, policy, seeds), strict=True):
                row: Any = measure(episode) | {"drive": drive, "controller": name, "cap": cap}
                row["saving"] = saving(human["energy_per_km"], row["energy_per_km"])
                row["distance"] = row["distance_m"] / human["distance_m"]
                row["past_cap"] = int(not keeps_cap(episode, cap))
                row["broken"] = bool(row["collision"] or row["past_cap"])
                if getattr(policy, "certified", False):
                    row["covered"] = policy.coverage(episode)
                rows.append(row)
    return pd.DataFrame(rows)


def table(rows: pd.DataFrame, scored: list[str]) -> str:
    """Return Markdown: the humans' metres on a unit of energy, and each controller's saving."""
    drives = list(rows["drive"].unique())
    headings = ["", *scored, "mean", *(drive for drive in drives if drive not in scored), *WORST]
    lines = [headings, ["---"] * len(headings)]
    for name, own in rows.groupby("controller", sort=False):
        human = name == "human"
        values = (
            (1000 / own["energy_per_km"] if human else own["saving"]).groupby(own["drive"]).mean()
        )
        values["mean"] = values[scored].mean()
        cells = {key: f"{value:.2f}" if human else f"{value:+.1%}" for key, value in values.items()}
        for heading, (metric, worst, form) in WORST.items():
            known = metric in own and own[metric].notna().all()
            cells[heading] = form.format(own[metric].agg(worst)) if known else ""
        lines.append(["humans" if human else f"`{name}`", *(cells[h] for h in headings[1:])])
    return "\n".join("| " + " | ".join(line) + " |" for line in lines)


def draw_curve(rows: pd.DataFrame, ours: list[str], path: str) -> None:
    """Plot and print the mean saving against the cap. A cross marks a collision or a passed cap."""
    figure = Figure(figsize=(7, 4), layout="constrained")
    ax, automated = figure.subplots(), rows[rows["controller"] != "human"]
    for name, own in automated.groupby("controller", sort=False):
        by_cap = own.groupby("cap")
        saved, broken = 100 * by_cap["saving"].mean(), by_cap["broken"].any().astype(bool)
        ax.plot(saved, marker="o", markersize=4, label=name, lw=2.6 if name in ours else 1.2)
        ax.plot(saved[broken], "kx", markersize=9)
        points = (f"{c:g} m: {saved[c]:+.1f}%{' (broken)' if broken[c] else ''}" for c in CAPS)
        print(name, *points, sep="; ")
    if automated["broken"].any():
        ax.plot([], "kx", label="passed the cap, or collided")
    ax.axhline(0, color="0.4", lw=0.8)
    ax.set(xlabel="largest gap allowed (m)", ylabel="saving against human drivers (%)")
    ax.set_xticks(CAPS)
    ax.grid(alpha=0.3)
    ax.legend()
    figure.savefig(path, dpi=110)


def draw_jam(road: Config, name: str, path: str) -> None:
    """Draw the made-up jam that `compare` runs, with humans and with one controller."""
    policies, seeds = (None, build(name, road)[0].policy), [FIRST_EVALUATION_SEED]
    episodes = [rollout(road, policy, seeds)[0] for policy in policies]
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    axes, top = figure.subplots(1, 2, sharey=True), episodes[0].velocity.max()
    unit = ENERGY_MODELS[road.energy].unit
    titles = f"{road.n_vehicles} human drivers", f"{len(road.cavs)} of them replaced by {name}"
    for ax, episode, title in zip(axes, episodes, titles, strict=True):
        drawing.space_time(episode, ax, speed_range=(0, top), colorbar=episode.automated)
        ax.set_title(f"{title}: {measure(episode)['energy_per_km']:.1f} {unit}/km")
        ax.label_outer()
    figure.savefig(path, dpi=110)


def run(args: argparse.Namespace) -> None:
    """Print the table, or draw a picture."""
    jam = make_config(args.setup, energy=args.energy, safety_filter=args.safety_filter)
    names = (
        args.controllers.split(",") if args.controllers else default_controllers(jam, DEFAULT_TERMS)
    )
    names = [name for name in names if name != "human"]
    if args.picture:
        return draw_jam(jam, names[0], args.picture)
    roads = {
        Path(path).stem: jam.replace(head=read_trace(path, speed_unit=args.speed_unit))
        for path in [*args.recordings, *args.also]
    }
    scored = [Path(path).stem for path in args.recordings]
    if not scored:
        roads, scored = {"jam": jam} | roads, ["jam"]
    if args.curve:
        rows = race({drive: roads[drive] for drive in scored}, names, CAPS, args.episodes)
        ours = [name for name in names if name.startswith("pilot")] or ["hinf-trip"]
        return draw_curve(rows, ours, args.curve)
    return print(table(race(roads, names, [args.max_gap or jam.gap_cap], args.episodes), scored))


if __name__ == "__main__":
    raw = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=raw)
    parser.add_argument("recordings", nargs="*", metavar="FILE")
    parser.add_argument("--also", nargs="+", default=[], metavar="FILE")
    parser.add_argument("--speed-unit")
    parser.add_argument("--setup", default="i24")
    parser.add_argument("--no-safety-filter", dest="safety_filter", action="store_false")
    parser.add_argument("--energy", default="suv")
    parser.add_argument("--controllers", help="by default those of compare")
    parser.add_argument("--episodes", type=int, default=3, help="seeds of the drivers' noise")
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument("--max-gap", type=float, help="by default the set-up's cap")
    choice.add_argument("--curve", metavar="PNG", help="plot the saving against the cap")
    choice.add_argument(
        "--picture", metavar="PNG", help="draw the made-up jam, with the first controller"
    )
    parser.set_defaults(run=run)
    sys.exit(run_command(parser))
