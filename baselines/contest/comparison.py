"""What a comparison returns."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import pandas as pd

from baselines.adversary.search import WorstCase
from baselines.contest import tables
from baselines.contest.evaluation import Turn
from baselines.contest.formats import Display, as_text, displays
from baselines.contest.rules import cap_of
from baselines.controllers.contestant import DEFAULT_TERMS, Terms
from baselines.controllers.wrappers import with_view_of
from baselines.groundwork.batches import typical_seed
from mixed_traffic_env import Config

# The terminal's two tables: for waves about one speed, and for whole trips.
ON_WAVES = (
    "return attenuation worst_gain gamma certified_runs guard_share energy fuel_saving",
    "sumo_economy_gain distance_m cav_gaps collisions motion_collisions filter_share decision_s",
)
ON_TRIPS = (
    "energy_per_km economy_gain sumo_economy_gain distance_share cav_gaps collisions covered_share",
    "cav_max_brake_mps2 cav_rms_jerk_mps3 cav_min_ttc_s filter_share guard_share cut_ins return "
    "worst_gain",
)


@dataclass(repr=False)
class Comparison:
    """Controllers on the same episodes. `print` shows the tables.

    Attributes:
        config: The road, with the safety filter as the automated controllers had it.
        seeds: The episodes' seeds.
        left_out: Why each controller that has no result was left out.
    """

    config: Config
    seeds: list[int]
    left_out: dict[str, str] = field(default_factory=dict)
    _results: list[Turn] = field(default_factory=list)
    _failed: bool = False
    _terms: Terms = DEFAULT_TERMS

    @cached_property
    def summary(self) -> pd.DataFrame:
        """One row for each controller: `summary.csv`."""
        return tables.summary_table(self._results, self.config.follows_head)

    @cached_property
    def episodes(self) -> pd.DataFrame:
        """One row for each controller and episode: `episodes.csv`."""
        return tables.episodes_table(self.runs)

    @cached_property
    def runs(self) -> pd.DataFrame:
        """One row for each controller, training seed and episode: `runs.csv`."""
        return tables.runs_table(self._results)

    @cached_property
    def differences(self) -> pd.DataFrame:
        """Paired differences, with 95% bootstrap intervals: `differences.csv`."""
        return tables.differences_table(self._results)

    @cached_property
    def gap_curve(self) -> pd.DataFrame:
        """One row for each controller and cap of `compare`'s `gap_curve`: `gap-curve.csv`."""
        return tables.gap_curve_table(self._results)

    @property
    def worst_cases(self) -> dict[str, list[WorstCase]]:
        """Each controller's worst cases: one for each training seed."""
        return {
            result.label: [
                replace(worst, config=with_view_of(self.config, worst.config))
                for worst in result.worst
            ]
            for result in self._results
        }

    @cached_property
    def _shown(self) -> int:
        return typical_seed(self.config.plain(), self.seeds)

    @cached_property
    def _displays(self) -> dict[str, Display]:
        return displays(self.config.energy)

    @property
    def _cap(self) -> float | None:
        return cap_of(self.config, self._terms)

    def _text(self, explained: bool) -> str:
        layout = ON_TRIPS if self.config.follows_head else ON_WAVES
        parts = (as_text(self.summary, k.split(), self.config.energy, explained) for k in layout)
        return "\n\n".join(parts)

    def __repr__(self) -> str:
        return self._text(explained=False)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a comparison. `comparison` holds the controllers that had finished."""

    def __init__(self, comparison: Comparison) -> None:
        super().__init__()
        self.comparison = comparison
