"""What a race returns: its tables, and its findings in words."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from baselines.contest.formats import Display, Row, change, number, percent, text_tables, wrapped
from baselines.contest.statistics import CONFIDENCE, student_difference
from baselines.corridors.arms import CONTROL, Arm
from mixed_traffic_env.energy import ENERGY_MODELS
from mixed_traffic_env.sumo.meter import HARD_BRAKING
from mixed_traffic_env.support.words import counted

ARM = ["controller", "cav_share"]
HEADLINE = ("outflow_vph", "delay_s", "fuel")
NEGLIGIBLE = 0.01  # an interval within this share of the reference shows that nothing changes
OFTEN = 0.1  # of the steps overruled
# Each figure's title, unit, meaning, decimals (None for a share) and better side.
FIGURES: dict[str, tuple[str, str, str, int | None, int]] = {
    "outflow_vph": ("outflow", "cars/h", "the cars that leave the road", 0, 1),
    "delay_s": ("delay", "s", "the time lost on a trip, with the wait to enter", 1, -1),
    "trip_s": ("trip", "s", "the time for a trip, with the wait to enter", 1, -1),
    "wait_s": ("wait", "s", "the wait to enter", 1, -1),
    "fuel": ("{noun}", "{unit}", "for a trip, with the wait to enter", 1, -1),
    "hard_brakes_per_km": (
        "hard braking",
        "/km",
        f"how often a car loses over {HARD_BRAKING:g} m/s in a second",
        3,
        -1,
    ),
    "lane_changes_per_km": ("lane changes", "/km", "for each car", 2, 0),
    "kept_out_share": ("kept out", "", "the cars that were dropped or never entered", None, -1),
    "collisions": ("collisions", "", "in a run", 2, -1),
    "covered_share": ("covered", "", "the CAVs' steps to which a proof applies", None, 1),
    "overruled_share": ("overruled", "", "a cruise control's steps that SUMO changed", None, 0),
}


@dataclass(repr=False)
class Race:
    """Controllers on the same demand. `print` shows the table and the findings.

    Attributes:
        runs: One row for each controller, share and seed: `runs.csv`.
        fields: For each of those rows, the flow and the density in cells of place and time.
        notes: What a reader must know of how the race was run.
        failed: Whether a run is missing for a fault.
    """

    arms: list[Arm]
    runs: pd.DataFrame
    fields: list[dict[str, Any]]
    notes: list[str] = field(default_factory=list)
    failed: bool = False

    @cached_property
    def columns(self) -> dict[str, Display]:
        """How each figure is headed, explained and written."""
        model, columns = ENERGY_MODELS[self.arms[0].inputs.config.energy], {}
        for key, (title, unit, meaning, decimals, better) in FIGURES.items():

            def cell(row: Row, key: str = key, decimals: int | None = decimals) -> str:
                return percent(row[key]) if decimals is None else number(row[key], decimals)

            title, unit = title.format(noun=model.noun), unit.format(unit=model.unit)
            columns[key] = Display(title, meaning, cell, better=better, unit=unit)
        return columns

    @cached_property
    def summary(self) -> pd.DataFrame:
        """The means over the seeds, for each controller and share: `summary.csv`."""
        groups = self.runs.drop(columns="seed").groupby(ARM, sort=False)
        return groups.mean(skipna=False).assign(runs=groups.size())

    @cached_property
    def differences(self) -> pd.DataFrame:
        """Each arm minus its references, with paired 95% intervals: `differences.csv`."""
        runs = {key: rows.set_index("seed") for key, rows in self.runs.groupby(ARM)}
        rows = []
        for arm in (arm for arm in self.arms if arm[:2] in runs):
            for reference in (reference for reference in arm.against if reference in runs):
                ours, theirs = runs[arm[:2]].align(runs[reference], join="inner", axis=0)
                for key in (key for key in FIGURES if key != "overruled_share" and len(ours)):
                    first, second = ours[key].to_numpy(float), theirs[key].to_numpy(float)
                    found = student_difference(first, second)
                    rows.append((*arm[:2], reference[0], key, *found, second.mean()))
        names = [*ARM, "reference", "metric", "mean", "low", "high", "reference_mean"]
        return pd.DataFrame(rows, columns=names)

    @property
    def heading(self) -> str:
        """The corridor and the seeds."""
        corridor, seeds = self.arms[0].corridor, counted(self.runs["seed"].nunique(), "seed")
        demand = f"{corridor.inflow:,.0f} cars an hour for {corridor.duration or 0:,.0f} s, "
        return f"{Path(corridor.name).name}: {demand if corridor.demand else ''}{seeds}"

    @cached_property
    def findings(self) -> list[str]:
        """A sentence on each arm and reference, and then the caveats."""
        sentences, found = [], self.differences[self.differences["metric"].isin(HEADLINE)]
        for (label, share, reference), rows in found.groupby([*ARM, "reference"], sort=False):
            parts = [f"{self.columns[r.metric].title} {_verdict(r)}" for r in rows.itertuples()]
            sentences.append(f"{named(label, share)} against {reference}: {'; '.join(parts)}.")
        return [*sentences, *self._caveats(), *self.notes]

    def _caveats(self) -> Iterator[str]:
        if len(self.differences) and self.runs["seed"].nunique() > 1:
            yield f"Brackets hold {CONFIDENCE:.0%} intervals, not corrected for their number."
        if any(arm.label.startswith(CONTROL) for arm in self.arms):
            yield (
                f"{CONTROL} is the control arm: the same CAVs, left to SUMO's Krauss model, which "
                "otherwise only bounds their speed."
            )
        else:
            yield "The CAVs have the humans' type, so the humans are also the control arm."
        for column, limit, text in [
            ("kept_out_share", NEGLIGIBLE, "Delay and fuel leave out the cars that are dropped"),
            ("gridlock", 0, "A run was ended in gridlock"),
            ("collisions", 0, "Cars collide"),
            ("teleports", 0, "SUMO moves crashed or stuck cars ahead, which flatters the figures"),
            ("overruled_share", OFTEN, f"SUMO overrules more than {OFTEN:.0%} of the commands"),
        ]:
            if len(arms := self.summary.index[self.summary[column] > limit]):
                whom = ", ".join(named(*arm) for arm in arms)
                yield f"{text}: {'in every arm' if len(arms) == len(self.summary) else whom}."

    def __repr__(self) -> str:
        table = text_tables(self.summary, self.columns, explained=False)
        return "\n".join([self.heading, "", table, "", *(wrapped(s, "- ") for s in self.findings)])


def named(label: Any, share: Any) -> str:
    """Return an arm's name, with its share of CAVs."""
    return f"{label} at {100 * share:g}%" if share else str(label)


def _verdict(row: Any) -> str:
    mean, low, high = (x / (row.reference_mean or math.nan) for x in (row.mean, row.low, row.high))
    if math.isnan(mean):
        return "cannot be compared, as too few trips ended"
    if math.isnan(low):
        return f"{change(mean)}, which one seed cannot decide"
    figure = f"{change(mean)} ({change(low)} to {change(high)})"
    if low > 0 or high < 0:
        return figure
    if max(-low, high) < NEGLIGIBLE:
        return f"{figure}, which is no change"
    return f"{figure}, which is too wide to decide"
