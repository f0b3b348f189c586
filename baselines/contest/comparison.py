"""What a comparison returns."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import pandas as pd

from baselines.adversary.search import WorstCase
from baselines.contest import tables
from baselines.contest.evaluation import Turn
from baselines.contest.formats import Display, as_text, columns_for
from baselines.contest.rules import cap_of
from baselines.controllers.contestant import DEFAULT_TERMS, Terms
from baselines.episodes import typical_seed
from mixed_traffic_env import Config
from mixed_traffic_env.episodes.controllers import with_view_of


@dataclass(repr=False)
class Comparison:
    """Controllers on the same episodes. `print` shows the tables.

    Attributes:
        config: The road, with the safety filter as the automated controllers had it.
        seeds: The episodes' seeds.
        left_out: Why each controller that has no result was left out.
        turns: What each of the others did: its policies, its rows and its certificate.
        failed: Whether one was left out for a fault, and not only because it does not suit.
        terms: The cap, the gap curve, the guards' gamma and the simulator, as they were asked for.
    """

    config: Config
    seeds: list[int]
    left_out: dict[str, str] = field(default_factory=dict)
    turns: list[Turn] = field(default_factory=list)
    failed: bool = False
    terms: Terms = DEFAULT_TERMS

    @cached_property
    def summary(self) -> pd.DataFrame:
        """One row for each controller: `summary.csv`."""
        return tables.summary_table(self.turns, self.config.follows_head)

    @cached_property
    def episodes(self) -> pd.DataFrame:
        """One row for each controller and episode: `episodes.csv`."""
        return tables.episodes_table(self.runs)

    @cached_property
    def runs(self) -> pd.DataFrame:
        """One row for each controller, training seed and episode: `runs.csv`."""
        return tables.runs_table(self.turns)

    @cached_property
    def differences(self) -> pd.DataFrame:
        """Paired differences, with 95% bootstrap intervals: `differences.csv`."""
        return tables.differences_table(self.turns)

    @cached_property
    def gap_curve(self) -> pd.DataFrame:
        """One row for each controller and cap of `compare`'s `gap_curve`: `gap-curve.csv`."""
        return tables.gap_curve_table(self.turns)

    @property
    def worst_cases(self) -> dict[str, list[WorstCase]]:
        """Each controller's worst cases: one for each training seed."""
        return {
            turn.label: [
                replace(worst, config=with_view_of(self.config, worst.config))
                for worst in turn.worst
            ]
            for turn in self.turns
        }

    @cached_property
    def shown_seed(self) -> int:
        """The seed of the episode that the report draws."""
        return typical_seed(self.config.plain(), self.seeds)

    @property
    def cap(self) -> float | None:
        """The largest gap in m that a CAV may leave, or None where none is judged."""
        return cap_of(self.config, self.terms)

    @cached_property
    def columns(self) -> dict[str, Display]:
        """How each figure is headed, explained and written."""
        return columns_for(self.config.energy)

    def keys_in(self, *tables: str) -> list[str]:
        """Return the figures that the "main" table, the "details" or both show on this road."""
        trip, rows = self.config.follows_head, self.summary.to_dict("records")
        return [
            key
            for key, column in self.columns.items()
            if (column.on_trips if trip else column.on_waves) in tables
            and not column.is_empty(rows)
        ]

    def text(self, explained: bool = False) -> str:
        """Return the tables for a terminal. With `explained`, a legend follows each."""
        keys = self.keys_in("main") + self.keys_in("details")
        return as_text(self.summary, keys, self.config.energy, explained)

    def __repr__(self) -> str:
        return self.text()


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a comparison. `comparison` holds the controllers that had finished."""

    def __init__(self, comparison: Comparison) -> None:
        super().__init__()
        self.comparison = comparison
