"""What a comparison returns."""

from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd

from baselines.adversary.search import WorstCase
from baselines.contest import tables
from baselines.contest.evaluation import Turn
from baselines.contest.formats import as_text
from baselines.groundwork.batches import typical_seed
from mixed_traffic_env import Config

PERFORMANCE = "return attenuation worst_gain gamma fuel_ml fuel_saving distance_m"
SAFETY = "gaps cav_gaps collisions motion_collisions filter_share limit_share decision_s"


@dataclass(repr=False)
class Comparison:
    """Controllers on the same episodes. `print` shows the table.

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

    @cached_property
    def summary(self) -> pd.DataFrame:
        """One row for each controller: `summary.csv`."""
        return tables.summary_table(self._results)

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

    @property
    def worst_cases(self) -> dict[str, list[WorstCase]]:
        """Each controller's worst cases: one for each training seed."""
        return {result.label: result.worst for result in self._results}

    @cached_property
    def _shown(self) -> int:
        return typical_seed(self.config, self.seeds)

    def __repr__(self) -> str:
        return "\n\n".join(as_text(self.summary, keys.split()) for keys in (PERFORMANCE, SAFETY))


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a comparison. `comparison` holds the controllers that had finished."""

    def __init__(self, comparison: Comparison) -> None:
        super().__init__()
        self.comparison = comparison
