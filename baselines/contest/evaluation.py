"""One controller's turn: its episodes, its worst case and the cost of a decision."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from baselines.adversary.ride import WorstRide, worst_ride
from baselines.adversary.search import WorstCase, search
from baselines.contest.coverage import Cover
from baselines.contest.rules import cap_of, keeps_cap
from baselines.controllers.contestant import DEFAULT_TERMS, Contestant, Terms
from baselines.groundwork.batches import run_episodes, scenario_name
from mixed_traffic_env import Config, Episode, measure
from mixed_traffic_env.support.numerics import Array

TIMED_DECISIONS = 1000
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
        front: Rows of (gamma, mean cost) behind other guards, if it has a guard.
        by_cap: Its rows when it is made for each cap of the gap curve.
        about: What it is, if it is built in.
        ride: The search against its claim, if that is about the ride and the search is on.
    """

    label: str
    contestants: Sequence[Contestant]
    rows: list[Row]
    worst: list[WorstCase]
    claim: Cover | None
    example: Episode
    decision_seconds: float
    front: Array = field(default_factory=lambda: np.empty((0, 2)))
    by_cap: dict[float, list[Row]] = field(default_factory=dict)
    about: str = ""
    ride: WorstRide | None = None

    @property
    def human(self) -> bool:
        """Whether humans drove the CAVs' cars."""
        return self.contestants[0].human


def evaluate(
    label: str,
    contestants: Sequence[Contestant],
    config: Config,
    seeds: Sequence[int],
    budget: int,
    progress: Callable[[float], object] | None = None,
    shown: int | None = None,
    terms: Terms = DEFAULT_TERMS,
) -> Turn:
    """Run each policy on the episodes of `seeds`, and behind `budget` worst-case motions."""
    config, cap = config.plain(), cap_of(config, terms)
    certified = getattr(contestants[0].policy, "certified", False)
    claim = Cover(contestants[0].policy, config, terms.simulator) if certified else None
    rows: list[Row] = []
    worst = []
    for contestant in contestants:
        policy, first = None if contestant.human else contestant.policy, not rows
        watch = _Watch(policy)
        names = {"controller": label, "training_seed": contestant.training_seed}
        names |= {"scenario": scenario_name(config)}
        driver = None if policy is None else watch
        for episode in run_episodes(config, driver, seeds, None, progress, terms.simulator):
            if first and episode.seed == (seeds[0] if shown is None else shown):
                example = episode
            share = claim.share(episode) if claim else math.nan
            row = names | {"seed": episode.seed} | measure(episode)
            row |= {"certified": share == 1, "covered_share": share}
            row |= {"guard_share": watch.guard_share(episode)}
            rows.append(row | ({"within_cap": keeps_cap(episode, cap)} if cap else {}))
        if first:
            decision_seconds = watch.decision_seconds()
        if budget:
            covers = claim.covers_motion if claim else None
            worst.append(search(config, policy, budget, covers, progress))
    searched = budget and claim and claim.ride
    ride = worst_ride(config, contestants[0].policy, budget) if searched else None
    return Turn(label, contestants, rows, worst, claim, example, decision_seconds, ride=ride)


class _Watch:
    """A policy that remembers its first observations, and when its guard acted."""

    def __init__(self, policy: Any) -> None:
        self.policy = policy
        self.seen: list[np.ndarray] = []
        self.acted: list[np.ndarray] = []
        self.batches = self.place = 0

    def predict(self, observation: np.ndarray, **arguments: Any) -> Any:
        if arguments["episode_start"][0]:
            self.batches, self.place, self.acted = self.batches + 1, 0, []
        if self.batches == 1 and len(self.seen) < TIMED_DECISIONS:
            self.seen.append(observation[:1].copy())
        answer = self.policy.predict(observation, **arguments)
        if isinstance(answer, tuple) and hasattr(answer[-1], "acted"):
            self.acted.append(answer[-1].acted.copy())
        return answer

    def guard_share(self, episode: Episode) -> float:
        """Return the share of steps in which a guard acted; ask for a batch's episodes in order."""
        place, self.place = self.place, self.place + 1
        steps = self.acted[: len(episode.reward) - 1]
        return float(np.mean([step[place] for step in steps])) if steps else math.nan

    def decision_seconds(self) -> float:
        """Return the mean CPU time of `predict` on one observation, as a car would call it."""
        state, starts = None, np.arange(len(self.seen))[:, None] == 0
        began = time.thread_time()
        for observation, start in zip(self.seen, starts, strict=True):
            _, state = self.policy.predict(
                observation, state=state, episode_start=start, deterministic=True
            )
        return (time.thread_time() - began) / len(self.seen) if self.seen else math.nan
