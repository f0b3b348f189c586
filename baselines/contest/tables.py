"""Results as data frames, and data frames as CSV files."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from baselines.contest.evaluation import Turn
from baselines.contest.statistics import paired_difference
from mixed_traffic_env.support.files import PathLike, write_whole
from mixed_traffic_env.support.numerics import Array

NAMES = ["controller", "training_seed", "scenario", "seed"]
# Extremes stay extremes when rows are merged; every other metric is averaged.
EXTREMES = {
    "min_gap_m": "min",
    "max_gap_m": "max",
    "min_cav_gap_m": "min",
    "max_cav_gap_m": "max",
    "min_ttc_s": "min",
    "collision": "max",
    "certified": "min",
}
PAIRED = ["return", "attenuation", "fuel_ml", "rms_jerk_mps3", "throughput_vph"]
SHORTFALL = 0.02  # of the distance; a controller that drops further back has not made the trip
TIMES = ["training_s", "decision_s"]


def runs_table(results: Sequence[Turn]) -> pd.DataFrame:
    """Return one row for each policy and episode."""
    rows = pd.DataFrame([row for result in results for row in result.rows])
    return rows.astype({"training_seed": "Int64"})


def episodes_table(runs: pd.DataFrame) -> pd.DataFrame:
    """Return one row for each controller and episode, merging the training seeds."""
    groups = runs.groupby(["controller", "scenario", "seed"], sort=False)
    return groups.agg(_rules(runs)).assign(policies=groups.size()).reset_index()


def _rules(runs: pd.DataFrame) -> dict[str, str]:
    return {name: EXTREMES.get(name, "mean") for name in runs.columns if name not in NAMES}


def summary_table(results: Sequence[Turn]) -> pd.DataFrame:
    """Return one row for each controller, indexed by its label."""
    table = pd.DataFrame([_summary(result) for result in results]).set_index("controller")
    humans = [result.label for result in results if result.contestants[0].policy is None]
    unharmed, distance = table["collisions"] == 0, table["distance_m"]
    expected = distance[humans[0]] if humans else distance[unharmed].max()
    table["whole_trip"] = unharmed & (distance >= (1 - SHORTFALL) * expected)
    whole = table["fuel_ml"].where(table["whole_trip"])  # a shorter trip saves nothing
    saving = 1 - whole / whole[humans[0]] if humans else math.nan
    table.insert(list(table.columns).index("fuel_ml") + 1, "fuel_saving", saving)
    return table


def _summary(result: Turn) -> dict[str, Any]:
    runs = pd.DataFrame(result.rows)
    merged = {name: runs[name].agg(rule) for name, rule in _rules(runs).items()}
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
        "training_steps": float(np.mean([cost.steps for cost in costs])),
        "training_s": float(np.mean([cost.seconds for cost in costs])),
        "decision_s": result.decision_seconds,
    }


def by_policy(result: Turn, metric: str) -> Array:
    """Return a metric with shape (policies, episodes)."""
    values = np.array([row[metric] for row in result.rows], dtype=float)
    return values.reshape(len(result.contestants), -1)


def differences_table(results: Sequence[Turn]) -> pd.DataFrame:
    """Return each controller minus each reference: the first certified one, and the humans."""
    certified = [result for result in results if result.claim]
    humans = [result for result in results if result.contestants[0].policy is None]
    rows = [
        (result.label, reference.label, metric, *difference)
        for reference in (certified[:1] + humans[:1]) or results[:1]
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
