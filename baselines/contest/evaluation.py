"""One controller's turn: its episodes, its worst case and the cost of a decision."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from baselines.adversary.search import WorstCase, search
from baselines.contest.coverage import Cover
from baselines.controllers import Contestant
from baselines.groundwork.batches import Stopwatch, run_episodes, scenario_name
from mixed_traffic_env import Config, Episode, measure

Row = dict[str, Any]


@dataclass(frozen=True)
class Turn:
    """What one controller did.

    Attributes:
        label: Its name in tables and files.
        contestants: Its policies: one, or one for each training seed.
        rows: The metrics of each policy in each episode, policy by policy.
        worst: Each policy's worst case, unless the search is off.
        claim: Its certificate's claim, if it has one.
        example: The first policy's episode with the seed `shown`.
        decision_seconds: CPU time of one decision; NaN for humans.
    """

    label: str
    contestants: Sequence[Contestant]
    rows: list[Row]
    worst: list[WorstCase]
    claim: Cover | None
    example: Episode
    decision_seconds: float


def evaluate(
    label: str,
    contestants: Sequence[Contestant],
    config: Config,
    seeds: Sequence[int],
    budget: int,
    progress: Callable[[float], object] | None = None,
    shown: int | None = None,
) -> Turn:
    """Run each policy on the episodes of `seeds`, and behind `budget` worst-case motions."""
    certified = getattr(contestants[0].policy, "certified", False)
    claim = Cover(contestants[0].policy, config) if certified else None
    covers = claim.covers_motion if claim else None
    rows: list[Row] = []
    worst = []
    for contestant in contestants:
        policy, first = contestant.policy, not rows
        watch = Stopwatch(policy) if first and policy is not None else None
        for episode in run_episodes(config, watch or policy, seeds, progress=progress):
            if first and episode.seed == (seeds[0] if shown is None else shown):
                example = episode
            names = {"controller": label, "training_seed": contestant.training_seed}
            names |= {"scenario": scenario_name(config), "seed": episode.seed}
            rows.append(
                names | measure(episode) | {"certified": bool(claim and claim.covers(episode))}
            )
        if first:
            decision_seconds = watch.decision_seconds() if watch else math.nan
        if budget:
            worst.append(search(config, policy, budget, covers, progress))
    return Turn(label, contestants, rows, worst, claim, example, decision_seconds)
