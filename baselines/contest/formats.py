"""How each figure of a summary is written, in the terminal and in the report alike."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

NOTHING = "-"


def number(value: float, decimals: int) -> str:
    """Write a figure with fixed decimals, unless it is huge or missing."""
    if math.isnan(value):
        return NOTHING
    return f"{value:.{decimals}f}" if abs(value) < 1e6 else f"{value:.3g}"


def bound(gamma: float) -> str:
    """Write a certified gain, rounded up so that it claims no more than is proved."""
    return NOTHING if math.isnan(gamma) else number(math.ceil(gamma * 1e4 - 1e-9) / 1e4, 4)


def percent(share: float) -> str:
    """Write a share; one that is small but not 0 stays visible."""
    if 0 < share < 0.0005:
        return "<0.1%"
    return NOTHING if math.isnan(share) else f"{share:.1%}"


def seconds(value: float) -> str:
    """Write a time in a unit that suits it."""
    if not value > 0:
        return NOTHING
    units = [(120, 60, "min"), (1, 1, "s"), (1e-3, 1e-3, "ms"), (0, 1e-6, "us")]
    size, unit = next((size, unit) for least, size, unit in units if value >= least)
    return f"{value / size:.{1 if value / size < 10 else 0}f} {unit}"


def _span(low: float, high: float) -> str:
    return NOTHING if math.isnan(low) else f"{number(low, 1)} to {number(high, 1)}"


def _search_crashes(row: Mapping[str, Any]) -> str:
    return f"{row['motion_collisions']}/{row['motions']}" if row["motions"] else NOTHING


def _certified_runs(row: Mapping[str, Any]) -> str:
    return NOTHING if math.isnan(row["gamma"]) else f"{row['certified_runs']}/{row['runs']}"


class Display(NamedTuple):
    """A heading, and the cell for one row of a summary. `better` is +1 where more is better."""

    title: str
    cell: Callable[[Mapping[str, Any]], str]
    better: int = 0


def _fixed(title: str, key: str, decimals: int, better: int = 0) -> Display:
    return Display(title, lambda row: number(row[key], decimals), better)


COLUMNS = {
    "return": _fixed("return", "return", 2, +1),
    "attenuation": _fixed("attenuation", "attenuation", 3, -1),
    "worst_gain": _fixed("worst gain", "worst_gain", 4, -1),
    "gamma": Display("certified", lambda row: bound(row["gamma"])),
    "fuel_ml": _fixed("fuel mL", "fuel_ml", 1, -1),
    "fuel_saving": Display("fuel saved", lambda row: percent(row["fuel_saving"])),
    "distance_m": _fixed("distance m", "distance_m", 0),
    "rms_jerk_mps3": _fixed("jerk m/s³", "rms_jerk_mps3", 3, -1),
    "min_ttc_s": _fixed("time to collision s", "min_ttc_s", 1, +1),
    "throughput_vph": _fixed("throughput veh/h", "throughput_vph", 0, +1),
    "gaps": Display("gaps m", lambda row: _span(row["min_gap_m"], row["max_gap_m"])),
    "cav_gaps": Display(
        "CAV gaps m", lambda row: _span(row["min_cav_gap_m"], row["max_cav_gap_m"])
    ),
    "collisions": Display("collisions", lambda row: f"{row['collisions']}/{row['runs']}"),
    "certified_runs": Display("applies to", _certified_runs),
    "motion_collisions": Display("search crashes", _search_crashes),
    "filter_share": Display("filter", lambda row: percent(row["filter_share"])),
    "limit_share": Display("limits", lambda row: percent(row["limit_share"])),
    "training_s": Display("training", lambda row: seconds(row["training_s"])),
    "decision_s": Display("decision", lambda row: seconds(row["decision_s"])),
}


def as_text(summary: pd.DataFrame, keys: Sequence[str]) -> str:
    """Return the columns `keys` of a summary as aligned text, without the empty ones."""
    rows = summary.to_dict("records")
    columns = [[COLUMNS[key].title, *map(COLUMNS[key].cell, rows)] for key in keys]
    shown = [column for column in columns if set(column[1:]) != {NOTHING}]
    names = [
        [name, *map(str, summary.index.get_level_values(name))] for name in summary.index.names
    ]
    padded = [[cell.ljust(max(map(len, column))) for cell in column] for column in names]
    padded += [[cell.rjust(max(map(len, column))) for cell in column] for column in shown]
    return "\n".join("  ".join(line) for line in zip(*padded, strict=True))
