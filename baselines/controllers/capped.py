"""Radar-only laws on trips: held within the cap on the gap, and tuned for energy."""

import json
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import expit, logit
from tqdm import tqdm

from baselines.controllers.contestant import Contestant, Cost
from baselines.controllers.tuning import Range, Tunable, Tuning, check_effort, evolve, remembered
from baselines.groundwork.base import BaseController, Memory
from baselines.groundwork.cache import cache_path
from baselines.groundwork.cap import STIFFNESS, checked_gap, least_acceleration
from baselines.groundwork.checks import Unsuited
from baselines.groundwork.fingerprint import our_code
from baselines.groundwork.practice import episode_steps, jam_road, sketch_of
from baselines.groundwork.scoring import Judge
from baselines.pilot.aim import SELECTION, SELECTION_DRAWS, Practice, practice_road, with_cars
from baselines.pilot.scorer import Drives, Tally
from baselines.pilot.search import Search
from mixed_traffic_env import Config
from mixed_traffic_env.support.numerics import Array

SHIPPED = Path(__file__).with_name("tuned.json")
KEEPER = {"approach": Range(0.2, 0.02, 0.8), "reserve": Range(1.5, 0.0, 8.0)}
POPULATION, GENERATIONS, DRIVES = 20, 20, 8
# A search ends on the very edge of its own drives. So its best few are tried again, on the road
# itself and on new drives, aiming some metres below the cap. They must leave the first to spare.
FINALISTS, SPARES, FINAL_DRIVES = 2, (2.0, 4.0, 7.0, 12.0), 16
# A late and noisy radar needs a softer hold on the cap. `spare` is the cap less the `limit`, in m.
RIDE_KEEPER = {"stiffness": Range(0.7, 0.1, 3.0), "spare": Range(3.0, 0.0, 15.0)}
RIDE_GENERATIONS = 60
ONE_CLIMB = 70  # generations; a longer search starts again elsewhere, since it can get stuck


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

    def __call__(
        self, name: str, config: Config, progress: bool, max_gap: float | None = None
    ) -> list[Contestant]:
        """Enter the controller, tuned."""
        return self.tuned(name, config, progress, max_gap)

    def tuned(
        self, name: str, config: Config, progress: bool, max_gap: float | None = None
    ) -> list[Contestant]:
        """Enter the controller tuned for energy where the road asks for it, and else for return."""
        if not self._saves_energy(config, max_gap):
            return super().tuned(name, config, progress)
        cap, title = checked_gap(max_gap, config), f"tuning {name}" if progress else None
        if self.is_tuned_for_ride(config):
            road, names = practice_road(config), [*self._space, "stiffness", "limit"]
            search = partial(self.search_ride, road, cap, RIDE_GENERATIONS, title)
        else:
            road, names = jam_road(config), [*self._space, "limit"]
            search = partial(self.search_energy, road, cap, GENERATIONS, title)
        if (result := shipped(self.make.__name__, road, cap)) is None:
            check_effort(name, road)
            place = cache_path(self.make.__name__.lower(), road, self, cap, our_code())
            result = remembered(place, names, search)
        settings, cost = result
        note = f"It is tuned for energy on made-up jams, with gaps of up to {cap:g} m."
        policy = self.capped(config, **settings)
        return [Contestant(name, policy, cost=cost, settings=settings, notes=(note,))]

    def search_energy(
        self, road: Config, max_gap: float, generations: int, title: str | None = None
    ) -> Tuning:
        """Return the parameters that go furthest on their energy behind `road`'s training seeds."""
        began, names = time.process_time(), [*self._space, "limit"]

        def scores(judge: Judge, candidates: Array, limits: Any) -> Array:
            rows = np.column_stack([candidates, np.broadcast_to(limits, len(candidates))])
            columns = np.repeat(rows, len(judge.seeds), axis=0).T[..., None]
            policy = self.capped(judge.road, **dict(zip(names, columns, strict=True)))
            return judge.scores(policy, len(rows))

        first = Judge(sketch_of(road), range(DRIVES), max_gap)
        ranked = evolve(
            self._space, lambda rows: scores(first, rows, max_gap), POPULATION, generations, title
        )
        final = Judge(road, range(DRIVES, DRIVES + FINAL_DRIVES), max_gap - SPARES[0])
        limits = max_gap - np.array(SPARES)
        table = [
            scores(final, np.tile(row, (len(SPARES), 1)), limits) for row in ranked[:FINALISTS]
        ]
        best, spare = divmod(int(np.argmax(table)), len(SPARES))
        settings = dict(zip(names, [*ranked[best].tolist(), float(limits[spare])], strict=True))
        searched, tried = POPULATION * generations, FINALISTS * len(SPARES)
        steps = searched * DRIVES * episode_steps(first.road)
        steps += tried * FINAL_DRIVES * episode_steps(road)
        budget = f"{searched} candidates on {DRIVES} made-up jams, then {tried} on {FINAL_DRIVES}"
        return settings, Cost(time.process_time() - began, steps, budget)

    def search_ride(
        self, road: Config, max_gap: float, generations: int, title: str | None = None
    ) -> Tuning:
        """Return the parameters that do best by the pilot's aim, on its drives, by its optimiser.

        Unlike a pilot, the law has no guard and need not be string stable.
        """
        began, space, steps = time.process_time(), self._space | RIDE_KEEPER, 0

        def settings_of(logits: Array) -> dict[str, float]:
            shares = zip(space.items(), expit(logits), strict=True)
            settings = {name: float(bounds.at(share)) for (name, bounds), share in shares}
            spare = settings.pop("spare")
            return settings | {"limit": max_gap - spare}

        def scores(practice: Practice, rows: Array) -> list[float]:
            candidates = [settings_of(row) for row in rows]
            tallies = [self._tallies(drives, candidates, max_gap) for drives in practice.drives]
            return [sum(practice.terms(own).values()) for own in zip(*tallies, strict=True)]

        n_climbs = math.ceil(generations / ONE_CLIMB)
        starts = np.random.default_rng(0).uniform(0.2, 0.8, (n_climbs, len(space)))
        starts[0] = np.clip([bounds.start_share for bounds in space.values()], 0.1, 0.9)
        climbs: list[Search] = []
        for generation in tqdm(range(generations), title, disable=None if title else True):
            if generation % ONE_CLIMB == 0:
                climbs.append(Search(logit(starts[len(climbs)]), spread=1.0, seed=len(climbs)))
            practice = Practice(road, max_gap, np.random.default_rng([generation + 1, 0]))
            climbs[-1].generation(partial(scores, practice))
            steps += len(climbs[-1].scores[-1]) * practice.steps
        tops = np.array([climb.centre for climb in climbs])
        best = 0
        if n_climbs > 1:
            draws = (np.random.default_rng([SELECTION, draw]) for draw in range(SELECTION_DRAWS))
            table = [scores(Practice(road, max_gap, rng), tops) for rng in draws]
            best = int(np.argmax(np.mean(table, axis=0)))
        cost = Cost(time.process_time() - began, steps, f"{generations} generations of CMA-ES")
        return settings_of(tops[best]), cost

    def _tallies(self, drives: Drives, candidates: list[Any], max_gap: float) -> list[Tally]:
        """Drive all candidates as one batch, with a row for each drive and CAV."""
        rows = len(drives.seeds) * len(drives.road.cavs)
        columns = {
            name: np.repeat([settings[name] for settings in candidates], rows)[:, None]
            for name in candidates[0]
        }
        policy = self.capped(with_cars(drives.road, 1, [1], 1.0), **columns)
        return drives.run_radar(policy, max_gap, len(candidates))

    def is_tuned_for_ride(self, config: Config) -> bool:
        """Return whether the aim is the pilot's."""
        return config.study_record.aim == "ride"

    @property
    def _space(self) -> dict[str, Range]:
        return {**self.space, **self.space_for_trips, **KEEPER}

    def capped(self, config: Config, **settings: Any) -> Any:
        """Return the law with tuned settings, held within its cap."""
        keeper = {key: settings.pop(key) for key in {*KEEPER, "limit", "stiffness"} & {*settings}}
        return Capped((self.make_for_trips or self.make)(config, **settings), **keeper)

    def _saves_energy(self, config: Config, max_gap: float | None) -> bool:
        if not config.follows_head:
            if max_gap is not None:
                raise Unsuited("max_gap is for trips; leave it out, or use a recording or 'jam'")
            return False
        chosen = config.head == "jam" or config.energy != "akcelik" or config.reward == "energy"
        return chosen or self.always_capped or max_gap is not None


def shipped(law: str, road: Config, max_gap: float) -> Tuning | None:
    """Return what scripts/tune_trips.py found for just this road and cap."""
    for group in json.loads(SHIPPED.read_text(encoding="utf-8")):
        if jam_road(Config.from_dict(group["road"])) == road:
            for entry in group["tunings"]:
                if (entry["law"], entry["max_gap"]) == (law, max_gap):
                    return entry["settings"], Cost(**entry["cost"])
    return None
