"""Results as data frames, and data frames as CSV files."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from baselines.contest.evaluation import Row, Turn
from baselines.contest.statistics import paired_difference
from mixed_traffic_env.episodes.metrics import METRICS
from mixed_traffic_env.support.files import PathLike, write_whole
from mixed_traffic_env.support.numerics import Array

NAMES = ["controller", "training_seed", "scenario", "seed"]
# How rows are merged: extremes stay extremes, and what has no rule is averaged.
MERGES = {name: metric.merge for name, metric in METRICS.items()}
MERGES |= {"collision": "max", "certified": "min", "within_cap": "min"}
PAIRED = [
    *("return", "attenuation", "fuel_ml", "rms_jerk_mps3", "throughput_vph"),
    *("energy", "energy_per_km", "cav_rms_jerk_mps3"),
]
SHORTFALL = 0.02  # of the distance; a controller that drops further back has not made the trip
TIMES = ["training_s", "decision_s"]
ECONOMIES = {"economy_gain": "energy_per_km", "sumo_economy_gain": "sumo_fuel_g_per_km"}
# The summary's columns that depend on who else has entered.
RELATIVE = ["fuel_saving", "whole_trip", "distance_share", "ranked", *ECONOMIES]


def runs_table(results: Sequence[Turn]) -> pd.DataFrame:
    """Return one row for each policy and episode."""
    rows = pd.DataFrame([row for result in results for row in result.rows])
    return rows.astype({"training_seed": "Int64"})


def episodes_table(runs: pd.DataFrame) -> pd.DataFrame:
    """Return one row for each controller and episode, merging the training seeds."""
    groups = runs.groupby(["controller", "scenario", "seed"], sort=False)
    return groups.agg(_rules(runs)).assign(policies=groups.size()).reset_index()


def _rules(runs: pd.DataFrame) -> dict[str, str]:
    return {name: MERGES.get(name, "mean") for name in runs.columns if name not in NAMES}


def summary_table(results: Sequence[Turn], trip: bool) -> pd.DataFrame:
    """Return one row for each controller, indexed by its label."""
    table = pd.DataFrame([_summary(result) for result in results]).set_index("controller")
    humans = [result.label for result in results if result.human]
    unharmed, distance = table["collisions"] == 0, table["distance_m"]
    expected = distance[humans[0]] if humans else distance[unharmed].max()
    table["whole_trip"] = unharmed & (distance >= (1 - SHORTFALL) * expected)
    whole = table["fuel_ml"].where(table["whole_trip"])  # a shorter trip saves nothing
    saving = 1 - whole / whole[humans[0]] if humans else math.nan
    table.insert(list(table.columns).index("fuel_ml") + 1, "fuel_saving", saving)
    table["distance_share"] = distance / expected if humans else math.nan
    for name, metric in ECONOMIES.items():
        if metric in table:
            per_km = table[metric].where(unharmed)
            table[name] = per_km[humans[0]] / per_km - 1 if humans else math.nan
    # On a trip the figures are for each km, and the cap is what stops a car from dropping back.
    fair = unharmed if trip and "within_cap" in table else table["whole_trip"]
    return table.assign(ranked=fair & table.get("within_cap", True))


def gap_curve_table(results: Sequence[Turn]) -> pd.DataFrame:
    """Return each controller's economy and gaps, for each cap that it was made for."""
    columns = ["energy_per_km", "distance_m", "max_cav_gap_m", "collision", "within_cap"]
    rows = [
        {"controller": result.label, "max_gap": cap} | _merged(rows)
        for result in results
        for cap, rows in result.by_cap.items()
        if rows
    ]
    table = pd.DataFrame(rows, columns=["controller", "max_gap", *columns])
    humans = (_merged(result.rows)["energy_per_km"] for result in results if result.human)
    return table.assign(economy_gain=next(humans, math.nan) / table["energy_per_km"] - 1)


def _merged(rows: list[Row]) -> dict[str, Any]:
    runs = pd.DataFrame(rows)
    return {name: runs[name].agg(rule) for name, rule in _rules(runs).items()}


def _summary(result: Turn) -> dict[str, Any]:
    runs, merged = pd.DataFrame(result.rows), _merged(result.rows)
    del merged["collision"], merged["certified"]
    gains = pd.Series([worst.gain for worst in result.worst], dtype=float)
    costs = [contestant.cost for contestant in result.contestants]
    return {
        "controller": result.label,
        "policies": len(result.contestants),
        "runs": len(runs),
        **merged,
        "collisions": int(runs["collision"].sum()),
        "certified_runs": int(runs["certified"].sum()),
        "worst_gain": gains.median(),  # one seed that diverges would own a mean
        "worst_gain_min": gains.min(),
        "worst_gain_max": gains.max(),
        "motions": sum(worst.motions for worst in result.worst),
        "motion_collisions": sum(worst.collisions for worst in result.worst),
        "gamma": result.claim.gamma if result.claim else math.nan,
        "ride_gamma": result.claim.ride_gamma if result.claim else math.nan,
        "training_steps": float(np.mean([cost.steps for cost in costs])),
        "training_s": float(np.mean([cost.seconds for cost in costs])),
        "decision_s": result.decision_seconds,
    }


def by_policy(result: Turn, metric: str) -> Array:
    """Return a metric with shape (policies, episodes)."""
    values = np.array([row[metric] for row in result.rows], dtype=float)
    return values.reshape(len(result.contestants), -1)


def champion(results: Sequence[Turn]) -> list[Turn]:
    """Return the first controller whose certificate can apply, or else the first certified."""
    certified = [result for result in results if result.claim]
    return sorted(certified, key=lambda result: bool(result.claim and result.claim.caveats))[:1]


def differences_table(results: Sequence[Turn]) -> pd.DataFrame:
    """Return each controller minus each reference: the certified champion, and the humans."""
    humans = [result for result in results if result.human]
    rows = [
        (result.label, reference.label, metric, *difference)
        for reference in (champion(results) + humans[:1]) or results[:1]
        for result in results
        if result is not reference
        for metric in PAIRED
        for difference in [
            paired_difference(by_policy(result, metric), by_policy(reference, metric))
        ]
    ]
    return pd.DataFrame(rows, columns=["controller", "reference", "metric", "mean", "low", "high"])


def write_csv(table: pd.DataFrame, path: PathLike) -> None:
    """Write a table whole. Text that a spreadsheet would run as a formula gets an apostrophe."""
    texts = table.select_dtypes(exclude=["number", "bool"]).columns
    safe = table.assign(**{name: table[name].map(_inert) for name in texts})
    write_whole(path, safe.to_csv(index=False, lineterminator="\n"))


def _inert(value: object) -> object:
    formula = isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r"))
    return f"'{value}" if formula else value
