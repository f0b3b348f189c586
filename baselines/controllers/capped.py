"""Radar-only laws on trips: held within the cap on the gap, and tuned for energy."""

import json
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from baselines.aims import ride, saving
from baselines.aims.cap import STIFFNESS, checked_gap, least_acceleration
from baselines.aims.drives import Drives, Tally
from baselines.aims.practice import JAM_HEADS
from baselines.checks import Unsuited
from baselines.controllers.contestant import Contestant, Cost
from baselines.controllers.tuning import Range, Settings, Tunable, Tuning, as_columns, evolve
from mixed_traffic_env import Config
from mixed_traffic_env.road.controller import BaseController, Memory
from mixed_traffic_env.support.numerics import Array

SHIPPED = Path(__file__).with_name("tuned.json")
AIMS = {"saving": saving, "ride": ride}  # each has `road_for` and `trials`
KEEPER = {"approach": Range(0.2, 0.02, 0.8), "reserve": Range(1.5, 0.0, 8.0)}
RIDE_KEEPER = {"stiffness": Range(0.7, 0.1, 3.0)}  # a late and noisy radar needs a softer hold
POPULATION, GENERATIONS = 20, 20
# A search ends on the very edge of its own drives. So its best few are tried again on new drives,
# each holding its gap these many metres below the cap.
FINALISTS, SPARES = 2, (2.0, 3.0, 4.5, 7.0, 12.0)
WORST = -1e6  # the score of a candidate under which the road's state is no longer finite


class Capped(BaseController):
    """A law that is overruled where it would let the gap pass `limit`, in m."""

    def __init__(
        self,
        law: BaseController,
        limit: float,
        approach: float,
        reserve: float,
        stiffness: float = STIFFNESS,
    ) -> None:
        super().__init__(law.config)
        self.stiffness = stiffness
        self.law, self.limit, self.approach, self.reserve = law, limit, approach, reserve

    def start(self, observation: Array) -> Memory:
        return self.law.start(observation)

    def acceleration(self, observation: Array, memory: Memory) -> Array:
        gap, speed, ahead = self.radar(observation)
        room, opening = self.limit - gap, ahead - speed
        least = least_acceleration(room, opening, self.approach, self.reserve, self.stiffness)
        return np.maximum(self.law.acceleration(observation, memory), least)


@dataclass(frozen=True)
class RadarTunable(Tunable):
    """A law that needs only the radar. On trips it can be tuned for energy under a cap.

    Attributes:
        make_for_trips: The class for that aim, if it is not `make`.
        space_for_trips: Its parameters' ranges, where they are not those of `space`.
        always_capped: Whether that is the aim on every trip, whether or not the road asks for it.
    """

    make_for_trips: Any = None
    space_for_trips: Mapping[str, Range] = field(default_factory=dict)
    always_capped: bool = False

    def tuned(
        self, name: str, config: Config, progress: bool, max_gap: float | None = None
    ) -> list[Contestant]:
        """Enter the controller tuned for energy where the road asks for it, and else for return."""
        if max_gap is not None and not config.follows_head:
            raise Unsuited("max_gap is for trips; leave it out, or use a recording or 'jam'")
        chosen = config.head in JAM_HEADS or config.energy != "akcelik" or config.reward == "energy"
        if max_gap is None and not (config.follows_head and (chosen or self.always_capped)):
            return super().tuned(name, config, progress)
        cap, road = checked_gap(max_gap, config), self.tuning_road(config)
        search = partial(self.search_energy, road, cap, GENERATIONS)
        keys = [*self.space_on(road), "limit"]
        settings, cost = self.shipped(road, cap) or self.remembered(
            name, road, keys, search, progress
        )
        note = f"It is tuned for energy on made-up jams, with gaps of up to {cap:g} m."
        policy = self.capped(config, **settings)
        return [Contestant(name, policy, cost=cost, settings=settings, notes=(note,))]

    __call__ = tuned

    def search_energy(
        self, road: Config, max_gap: float, generations: int, title: str | None = None
    ) -> Tuning:
        """Return the parameters that do best by the law's aim. Unlike a pilot, it has no guard."""
        began, space = time.process_time(), self.space_on(road)
        first, final = self.aim(road).trials(road, max_gap)

        def search_scores(candidates: list[Settings]) -> Array:
            return self.scores(first, [one | {"limit": first[0].free_gap} for one in candidates])

        ranked = evolve(space, search_scores, POPULATION, generations, title)[:FINALISTS]
        finalists = [one | {"limit": max_gap - spare} for one in ranked for spare in SPARES]
        best = finalists[int(np.argmax(self.scores(final, finalists)))]
        steps, stages = 0, []
        for count, trials in ((POPULATION * generations, first), (len(finalists), final)):
            lengths = [one.steps for trial in trials for one in trial.drives for _ in one.seeds]
            steps += count * sum(lengths)
            stages.append(f"{count} candidates on {len(lengths)} made-up drives")
        return best, Cost(time.process_time() - began, steps, ", then ".join(stages))

    def scores(self, trials: Sequence[Any], candidates: list[Settings]) -> Array:
        """Return each candidate's mean score on the `trials` of an aim."""
        table = []
        for trial in trials:
            tallies = [self._tallies(drives, candidates, trial.max_gap) for drives in trial.drives]
            table.append([trial.score(own) for own in zip(*tallies, strict=True)])
        return np.nan_to_num(np.mean(table, axis=0), nan=WORST, neginf=WORST)

    def _tallies(self, drives: Drives, candidates: list[Settings], max_gap: float) -> list[Tally]:
        """Drive all candidates as one batch, with a row for each drive and CAV."""
        columns = as_columns(candidates, len(drives.seeds) * len(drives.road.cavs))
        return drives.run_radar(self.capped(drives.lone, **columns), max_gap, len(candidates))

    def aim(self, config: Config) -> ModuleType:
        """Return the module of what the law is tuned for."""
        return AIMS[config.study_record.aim]

    def tuning_road(self, config: Config) -> Config:
        """Return all of `config` that the tuning depends on."""
        return self.aim(config).road_for(config)  # type: ignore[no-any-return]

    def space_on(self, config: Config) -> dict[str, Range]:
        """Return the parameters to search: the law's, and those of its hold on the cap."""
        softer = RIDE_KEEPER if self.aim(config) is ride else {}
        return {**self.space, **self.space_for_trips, **KEEPER, **softer}

    def capped(self, config: Config, **settings: Any) -> Any:
        """Return the law with tuned settings, held within its cap."""
        keys = {*KEEPER, *RIDE_KEEPER, "limit"} - {*self.space}
        keeper = {key: settings.pop(key) for key in keys & {*settings}}
        return Capped((self.make_for_trips or self.make)(config, **settings), **keeper)

    def shipped(self, road: Config, max_gap: float) -> Tuning | None:
        """Return what scripts/tune_trips.py found for just this `tuning_road` and cap."""
        for group in json.loads(SHIPPED.read_text(encoding="utf-8")):
            for entry in group["tunings"]:
                if (entry["law"], entry["max_gap"]) == (self.make.__name__, max_gap) and (
                    self.tuning_road(Config.from_dict(group["road"])) == road
                ):
                    return entry["settings"], Cost(**entry["cost"])
        return None
