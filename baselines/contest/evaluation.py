"""One controller's turn: its episodes, its worst case and the cost of a decision."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from baselines.adversary.ride import WorstRide, worst_ride
from baselines.adversary.search import WorstCase, search
from baselines.contest.coverage import Cover, cover_of
from baselines.contest.rules import cap_of, keeps_cap
from baselines.controllers.contestant import DEFAULT_TERMS, Contestant, Terms
from baselines.episodes import run_episodes, scenario_name
from mixed_traffic_env import Config, Episode, measure
from mixed_traffic_env.episodes.probing import reads_others, replay
from mixed_traffic_env.road.link import link_of
from mixed_traffic_env.support.numerics import Array

TIMED_DECISIONS = 1000
PROBED_DECISIONS = 200  # enough for a late message to arrive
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
        worst_ride: The search against its bounds on the ride, if it has any and the search is on.
        reads_others: Whether a CAV's commands depend on other cars than the one ahead.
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
    worst_ride: WorstRide | None = None
    reads_others: bool = False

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
    """Run each policy on the episodes of `seeds`, and in a search of `budget` trials."""
    config, cap = config.plain(), cap_of(config, terms)
    watches = [_Watch(None if one.human else one.policy) for one in contestants]
    covers = [cover_of(watch.policy, config, terms.simulator) for watch in watches]
    rows: list[Row] = []
    worst = []
    for contestant, watch, cover in zip(contestants, watches, covers, strict=True):
        names = {"controller": label, "training_seed": contestant.training_seed}
        names |= {"scenario": scenario_name(config)}
        driver = None if contestant.human else watch
        for episode in run_episodes(config, driver, seeds, None, progress, terms.simulator):
            if watch is watches[0] and episode.seed == (seeds[0] if shown is None else shown):
                example = episode
            share = cover.share(episode) if cover else math.nan
            row = names | {"seed": episode.seed} | measure(episode)
            row |= {"certified": share == 1, "covered_share": share}
            row |= {"guard_share": watch.guard_share(episode)}
            rows.append(row | ({"within_cap": keeps_cap(episode, cap)} if cap else {}))
        if budget:
            covers_motion = cover.covers_motion if cover else None
            worst.append(search(config, watch.policy, budget, covers_motion, progress))
    cover, watch = covers[0], watches[0]
    turn = Turn(label, contestants, rows, worst, cover, example, watch.decision_seconds())
    if budget and cover and not math.isnan(cover.ride_gamma):
        turn = replace(turn, worst_ride=worst_ride(config, watch.policy, budget))
    listens = link_of(contestants[0].policy).loss < 1 and len(config.cavs) > 1
    return replace(turn, reads_others=listens or watch.reads_others(config))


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
            self.seen.append(observation[0].copy())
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
        if not self.seen:
            return math.nan
        began = time.thread_time()
        replay(self.policy, self.seen)
        return (time.thread_time() - began) / len(self.seen)

    def reads_others(self, config: Config) -> bool:
        """Return whether the last CAV's commands change with what its own radar does not see."""
        seen = self.seen[:PROBED_DECISIONS]
        return bool(seen) and reads_others(self.policy, config, config.cavs[-1:], np.array(seen))
