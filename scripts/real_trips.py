"""Fuel and distance against human drivers behind recorded heads, with the default settings.

    python scripts/real_trips.py trip.csv city.txt:mph ...

A unit after a colon is the file's `speed_unit`. A recording with pauses gets a second row, for its
trips alone, since the cars idle through every pause.
"""

import argparse
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import cvxpy as cp
import numpy as np
from scipy.integrate import cumulative_trapezoid

from baselines.controllers import build
from mixed_traffic_env import InputError, Trace, make_config, measure, read_trace, rollout
from mixed_traffic_env.command_line import run_command
from mixed_traffic_env.episodes.metrics import fuel_rate
from mixed_traffic_env.episodes.running import Controller

CONTROLLERS = ("hinf", "lqr", "acc", "ppo")
LEEWAY = 100.0  # m
# Any head with a moving equilibrium gets the controllers that `compare` uses behind a recording.
ROAD = make_config(head="extra-urban", safety_filter=True)


def least_fuel(trace: Trace) -> float:
    """Bound one car's fuel from below, for any controller, even one that knows the future.

    The car's distance behind the head varies by at most LEEWAY and ends as it began. Without the
    losses of braking and accelerating, fuel is convex in speed, so the smoothest path is best.
    """
    time = np.linspace(0, trace.duration, round(trace.duration) + 1)
    head = cumulative_trapezoid(np.interp(time, trace.time, trace.speed), time, initial=0)
    behind = cp.Variable(len(time))
    speed = cp.diff(head - behind) / time[1]
    leeway = [behind >= 0, behind <= LEEWAY, behind[0] == behind[-1]]
    cp.Problem(cp.Minimize(cp.sum_squares(speed)), leeway).solve(solver=cp.CLARABEL)
    return float(fuel_rate(np.asarray(speed.value), 0).sum() * time[1])


def totals(policies: list[Controller | None], traces: list[Trace]) -> dict[str, float]:
    """Sum the metrics over `traces` and average over `policies`; the gap is the largest of all."""
    runs = (rollout(ROAD, policy, range(len(traces)), traces) for policy in policies)
    rows = [measure(episode) for episodes in runs for episode in episodes]
    keys = ("fuel_ml", "distance_m", "collision")
    sums = {key: sum(row[key] for row in rows) / len(policies) for key in keys}
    return sums | {"gap": max(row["max_cav_gap_m"] for row in rows)}


def recordings(arguments: list[str]) -> Iterator[tuple[str, list[Trace]]]:
    """Yield each row's name and traces."""
    for argument in arguments:
        path, _, unit = argument.rpartition(":")
        if Path(argument).exists() or not path:
            path, unit = argument, ""
        yield Path(path).stem, [read_trace(path, speed_unit=unit or None)]
        trips: list[Trace] = []
        with warnings.catch_warnings(action="ignore"):
            try:
                while True:
                    trips.append(read_trace(path, speed_unit=unit or None, trip=len(trips) + 1))
            except InputError:
                pass
        if len(trips) > 1:
            yield f"its {len(trips)} trips alone", trips


def run(args: argparse.Namespace) -> None:
    """Print a Markdown table."""
    policies = {name: [entry.policy for entry in build(name, ROAD)] for name in CONTROLLERS}
    columns = ["recording", "humans' fuel", *CONTROLLERS, "bound"]
    columns += ["distance: hinf, worst other", "largest gap: hinf, others", "collisions"]
    print("| " + " | ".join(columns) + " |\n" + "|---" * len(columns) + "|")
    for name, traces in recordings(args.files):
        human = totals([None], traces)
        results = {key: totals(group, traces) for key, group in policies.items()}
        fuels = [result["fuel_ml"] for result in results.values()]
        fuels.append(ROAD.n_vehicles * sum(map(least_fuel, traces)))
        crashed = [
            key for key, result in (results | {"human": human}).items() if result["collision"]
        ]
        cells = [name, f"{human['fuel_ml']:,.0f} mL"]
        cells += [f"{1 - fuel / human['fuel_ml']:.1%}" for fuel in fuels]
        ours, *others = (
            result["distance_m"] / human["distance_m"] - 1 for result in results.values()
        )
        cells.append(f"{ours:+.2%}, {max(others, key=abs):+.2%}")
        ours, *others = (result["gap"] for result in results.values())
        cells += [f"{ours:.0f} m, {max(others):.0f} m", ", ".join(crashed) or "none"]
        print("| " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", metavar="FILE[:UNIT]")
    parser.set_defaults(run=run)
    sys.exit(run_command(parser))
