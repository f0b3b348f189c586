"""The pilots and their baselines with the safety filter off, as Markdown tables.

    python scripts/pilot_results.py populations FIELD.npy
    python scripts/pilot_results.py shares FIELD.npy --plain-idm --picture docs/images/pilot.png
    python scripts/pilot_results.py drives JAM.csv:km/h FREE.csv:km/h
    python scripts/pilot_results.py rows

A drive is a recording, with its `speed_unit` after a colon; or a lane of I-24 MOTION's speed field,
which gives nine virtual drives; or the name of a made-up head, which gives eight evaluation seeds.
A saving is the extra distance on a unit of energy over humans alone. It and the distance are means
over the drives, and other figures are the worst. The controller "limit" plans with foresight, which
needs the extra `pilot`. Everything is driven by `rollout`.
"""

import argparse
import sys
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import hinf_pi
from baselines.aims.practice import FIRST_EVALUATION_SEED
from baselines.aims.ride import PLAIN_IDM
from baselines.contest.coverage import Cover
from baselines.controllers import CONTROLLERS, build
from baselines.controllers.capped import RadarTunable
from baselines.pilot.controller import LawController
from mixed_traffic_env import (
    Config,
    Episode,
    Trace,
    make_config,
    measure,
    read_field,
    read_trace,
    rollout,
)
from mixed_traffic_env.command_line import run_command
from mixed_traffic_env.road.heads import HEADS
from mixed_traffic_env.support.files import write_whole

PILOTS, LIMIT, SILENT = ("pilot", "pilot-connected"), "limit", "pilot-connected, no messages"
MAIN = ("pilot", "acc", "pilot-connected", "acc-connected")
I24_MOTION: dict[str, Any] = {"cell": (32.19, 4), "speed_unit": "ft/s", "first_row": "downstream"}
ENTRIES, MADE_UP = range(1800, 6601, 600), 8  # s into the field; drives of a head
# Heading: the column, how the drives are merged, and its format.
COLUMNS = {
    "saving": ("saving", "mean", "{:.1%}"),
    "distance": ("distance", "mean", "{:.1%}"),
    "least distance": ("distance", "min", "{:.1%}"),
    "collisions": ("collision", "sum", "{:.0f}"),
    "largest gap, m": ("max_cav_gap_m", "max", "{:.1f}"),
    "braking, m/s²": ("cav_max_brake_mps2", "max", "{:.2f}"),
    "jerk, m/s³": ("cav_rms_jerk_mps3", "max", "{:.3f}"),
    "time gap, s": ("cav_min_time_gap_s", "min", "{:.2f}"),
    "covered": ("covered", "min", "{:.1%}"),
}
SPEEDS, PERIODS = (5, 10, 15, 20, 25, 30), (10, 20, 40, 70, 100, 200, 400)  # m/s, s


class Track:
    """One set-up, with the drives and the cap of the command line."""

    def __init__(self, args: argparse.Namespace) -> None:
        self.home = make_config(args.setup, safety_filter=False)
        self.road = self.home
        if args.plain_idm:
            self.road = self.home.replace(driver="idm", driver_params=PLAIN_IDM)
        self.cap, self.heads = args.max_gap, [h for name in args.drives for h in read(name)]
        self.seeds = [FIRST_EVALUATION_SEED + k for k in range(len(self.heads))]
        self.humans = cache(lambda road: self._measured(road, None))

    def policy(self, name: str, road: Config) -> Any:
        """Return NAME, or NAME@SEED. Baselines keep the settings that were tuned on the set-up."""
        name, _, seed = name.partition("@")
        if name == SILENT:
            law = self.policy(PILOTS[1], road).controller.compiled_law
            return hinf_pi.guard(LawController(road, law), road, trip=True)
        if name in CONTROLLERS and isinstance(tunable := CONTROLLERS[name], RadarTunable):
            return tunable.capped(road, **build(name, self.home, max_gap=self.cap)[0].settings)
        return build(name, road, max_gap=self.cap)[int(seed or 0)].policy

    def drive(self, name: str, road: Config) -> pd.DataFrame:
        """Return a row of metrics for each drive, with the saving and the share of the distance."""
        if name == LIMIT:
            from baselines.pilot.limit import drive_with_foresight

            episodes = drive_with_foresight(road, self.seeds, self.heads, max_gap=self.cap)
            rows = pd.DataFrame(map(self._figures, episodes))
        else:
            rows = self._measured(road, self.policy(name, road))
        humans = self.humans(road.replace(cavs=road.cavs[:1]))
        saving = humans["energy_per_km"] / rows["energy_per_km"] - 1
        return rows.assign(saving=saving, distance=rows["distance_m"] / humans["distance_m"])

    def _figures(self, episode: Episode) -> dict[str, float]:
        """Return the metrics. A gap that starts beyond the cap counts once it has closed to it."""
        gaps = episode.spacing[:, episode.config.is_cav]
        counted = np.logical_or.accumulate(gaps <= self.cap)
        counted[-1] = True
        return measure(episode) | {"max_cav_gap_m": gaps[counted].max()}

    def _measured(self, road: Config, policy: Any) -> pd.DataFrame:
        episodes = rollout(road, policy, self.seeds, self.heads)
        rows = pd.DataFrame(map(self._figures, episodes))
        if hasattr(policy, "guard_law"):
            rows["covered"] = list(map(Cover(policy, road).share, episodes))
        return rows


def read(argument: str) -> list[Trace]:
    """Return the drives that an argument stands for."""
    if argument in HEADS:
        keys = range(FIRST_EVALUATION_SEED, FIRST_EVALUATION_SEED + MADE_UP)
        return [HEADS[argument].motion(key, 0.0, {}) for key in keys]  # type: ignore[misc]
    if argument.endswith(".npy"):
        return list(map(read_field(argument, **I24_MOTION).drive, ENTRIES))
    path, _, unit = argument.rpartition(":")
    if Path(argument).exists() or not path:
        path, unit = argument, ""
    trace = read_trace(path, speed_unit=unit or None)
    return [Trace(trace.time, trace.speed, Path(path).stem.rpartition("_")[2])]


def with_share(road: Config, percent: float) -> Config:
    """Return the road with evenly spaced CAVs, of which the first follows the head."""
    return road.replace(cavs=tuple(range(1, road.n_vehicles + 1, round(100 / percent))))


def summary(rows: pd.DataFrame) -> list[str]:
    """Return the cells of `COLUMNS`."""
    return [
        form.format(rows[column].agg(merge)) if column in rows else ""
        for column, merge, form in COLUMNS.values()
    ]


def show(headings: Iterable[str], lines: Iterable[list[str]]) -> None:
    """Print a table, a line at a time."""
    headings = list(headings)
    print("| " + " | ".join(headings) + " |\n" + "|---" * len(headings) + "|")
    for line in lines:
        print("| " + " | ".join(line) + " |", flush=True)


def drives(track: Track, args: argparse.Namespace) -> None:
    """Each controller on each drive, with the set-up's CAVs."""

    def line(name: str) -> list[str]:
        rows = track.drive(name, track.road)
        return [f"`{name}`", *map("{:.1%}".format, rows["saving"]), *summary(rows)]

    show(["", *(head.name for head in track.heads), *COLUMNS], map(line, args.controllers))


def populations(track: Track, args: argparse.Namespace) -> None:
    """Each controller and share of CAVs, among each of the set-up's populations of humans."""

    def lines() -> Iterator[list[str]]:
        for name in args.controllers:
            for percent in args.shares:
                roads = (make_config(one, safety_filter=False) for one in names)
                each = [track.drive(name, with_share(road, percent)) for road in roads]
                savings = (f"{rows['saving'].mean():.1%}" for rows in each)
                yield [f"`{name}`", f"{percent:g}%", *savings, *summary(pd.concat(each))]

    names = track.home.study_record.populations or (args.setup,)
    show(["", "CAVs", *names, *COLUMNS], lines())


def shares(track: Track, args: argparse.Namespace) -> None:
    """Each controller at each share of CAVs. What --keep holds is reused, and drawn too."""
    kept = Path(args.keep) if args.keep else None
    table = pd.read_csv(kept) if kept and kept.exists() else pd.DataFrame(columns=["name", "share"])

    def lines() -> Iterator[list[str]]:
        nonlocal table
        for name in args.controllers:
            for percent in args.shares:
                rows = table[(table["name"] == name) & (table["share"] == percent)]
                if rows.empty:
                    rows = track.drive(name, with_share(track.road, percent))
                    table = pd.concat([table, rows.assign(name=name, share=percent)])
                    if kept:
                        write_whole(kept, table.to_csv(index=False))
                yield [f"`{name}`", f"{percent:g}%", *summary(rows.dropna(axis=1))]

    show(["", "CAVs", *COLUMNS], lines())
    if args.picture:
        draw(table[~table["name"].str.contains("@")], args.picture)


def draw(table: pd.DataFrame, path: str) -> None:
    """Draw each controller's saving against the share of CAVs; dashed where it hears messages."""
    means = 100 * table.pivot_table("saving", "share", "name").astype(float)
    figure = Figure(figsize=(7.5, 4.2), layout="constrained")
    ax = figure.subplots()
    for name in means.mean().sort_values(ascending=False).index:
        style: dict[str, Any] = {"linewidth": 3 if name in PILOTS else 1.2, "label": name}
        style |= {"marker": "o", "markersize": 4, "linestyle": "--" if "connected" in name else "-"}
        if name == LIMIT:
            style |= {"color": "black", "linestyle": ":", "label": "limit, with foresight"}
        ax.plot(means[name].dropna(), **style)
    ax.set(xscale="log", xlabel="share of CAVs, %", ylabel="saving, %")
    ax.set_xticks(means.index.astype(float), [f"{share:g}" for share in means.index])
    ax.minorticks_off()
    ax.grid(alpha=0.3)
    figure.legend(loc="outside right upper", frameon=False, handlelength=3.5)
    figure.savefig(path, dpi=110)


def rows(track: Track, args: argparse.Namespace) -> None:
    """The largest swing in speed among 50 CAVs in a row, over that of a sine at the head."""
    road = track.road.replace(n_vehicles=50, cavs=tuple(range(1, 51)))
    alone, time = road.replace(n_vehicles=1, cavs=(1,)), np.arange(0, 1200.1, 0.1)

    def line(name: str, speed: float) -> list[str]:
        steady = Trace([0, 600], [speed, speed])
        (settled,) = rollout(alone, track.policy(name, alone), [0], [steady])
        start = {"spacing": [settled.spacing[-1000:].mean()] * 50}
        heads = [
            Trace(time, speed + args.amplitude * np.sin(2 * np.pi * time / p)) for p in PERIODS
        ]
        episodes = rollout(road, track.policy(name, road), range(len(heads)), heads, start=start)
        swings = [np.ptp(e.velocity[-4200:], axis=0).max() / 2 / args.amplitude for e in episodes]
        cells = [
            "crash" if e.collision else f"{x:.2f}" for e, x in zip(episodes, swings, strict=True)
        ]
        return [f"`{name}`, {speed} m/s", *cells]

    lines = (line(name, speed) for name in args.controllers for speed in SPEEDS)
    show(["period", *(f"{period} s" for period in PERIODS)], lines)


if __name__ == "__main__":
    raw = argparse.RawDescriptionHelpFormatter
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=raw)
    tables = parser.add_subparsers(required=True)
    for table in (populations, shares, drives, rows):
        own = tables.add_parser(table.__name__, help=table.__doc__)
        own.set_defaults(run=lambda args, table=table: table(Track(args), args), drives=[])
        own.add_argument("--setup", default="i24-measured")
        own.add_argument("--max-gap", type=float, default=60.0)
        own.add_argument("--controllers", nargs="+", default=PILOTS if table is rows else MAIN)
        own.set_defaults(plain_idm=False)
        if table is rows:
            own.add_argument("--amplitude", type=float, default=1.0, help="in m/s")
        else:
            own.add_argument("drives", nargs="+", metavar="DRIVE")
        if table in (shares, drives):
            own.add_argument("--plain-idm", action="store_true", help="in place of the humans")
        if table in (populations, shares):
            every = [4, 10, 20] if table is populations else [1, 2, 4, 10, 20, 50]
            own.add_argument("--shares", nargs="+", type=float, default=every, metavar="PERCENT")
        if table is shares:
            own.add_argument("--keep", metavar="CSV")
            own.add_argument("--picture", metavar="PNG")
    sys.exit(run_command(parser))
