"""One tuner for every controller: differential evolution on the mean return of training seeds."""

import json
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from baselines.controllers.base import Controller
from baselines.controllers.cache import cache_path, training_road
from baselines.controllers.contestant import Contestant, Cost
from mixed_traffic_env import Config
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.files import read_text, write_whole
from mixed_traffic_env.numerics import Array

FORMAT_VERSION = 1
EPISODES = (2, 16)  # for each candidate: as many as fit in VEHICLE_STEPS, within these bounds
VEHICLE_STEPS = 160_000


class Range(NamedTuple):
    """A positive parameter: its untuned value, and the bounds of a search on a log scale."""

    start: float
    low: float
    high: float


@dataclass(frozen=True)
class Tunable:
    """A controller with parameters.

    Attributes:
        make: `make(config, **parameters)` returns the controller.
        space: The parameters to search.
        population: Candidates in a generation.
        generations: Generations, the first included.
        elementwise: Whether `make` also takes columns of shape (batch, 1), one value for each
            episode, so that a whole generation runs as one batch.
    """

    make: Callable[..., Controller]
    space: Mapping[str, Range]
    population: int = 20
    generations: int = 15
    elementwise: bool = False

    def untuned(self, name: str, config: Config, progress: bool) -> list[Contestant]:
        """Enter the controller with its starting parameters."""
        settings = {key: value.start for key, value in self.space.items()}
        return [Contestant(name, self.make(config, **settings), settings=settings)]

    def tuned(self, name: str, config: Config, progress: bool) -> list[Contestant]:
        """Enter the controller tuned for `config`, from the cache if it is there."""
        road = training_road(config)
        path = cache_path(name, road, self.space, self.population, self.generations)
        path = path.with_suffix(".json")
        if (result := _recall(path, self.space)) is None:
            result = self.search(road, f"tuning {name}" if progress else None)
            _remember(path, *result)
        settings, cost = result
        return [Contestant(name, self.make(config, **settings), cost=cost, settings=settings)]

    def search(self, road: Config, title: str | None = None) -> tuple[dict[str, float], Cost]:
        """Return the best parameters found. They never score below the untuned ones."""
        from scipy.optimize import differential_evolution
        from scipy.stats.qmc import LatinHypercube

        start, low, high = np.log(list(self.space.values())).T
        first = low + (high - low) * LatinHypercube(len(start), seed=0).random(self.population)
        first[0] = start
        began, trial = time.process_time(), _Trial(self, road)
        with tqdm(total=self.generations, desc=title, disable=not title, leave=False) as bar:

            def loss(logs: Array) -> Array:
                returns = trial.mean_returns(np.exp(logs.T))
                bar.update()
                return -returns

            best = differential_evolution(
                loss,
                list(zip(low, high, strict=True)),
                init=first,
                maxiter=self.generations - 1,
                mutation=(0.4, 0.9),
                recombination=0.9,
                tol=0,
                polish=False,
                vectorized=True,
                updating="deferred",
                seed=0,
            )
        budget = f"{trial.candidates} candidates on {len(trial.seeds)} training episodes each"
        settings = {key: float(np.exp(x)) for key, x in zip(self.space, best.x, strict=True)}
        return settings, Cost(time.process_time() - began, trial.steps, budget)


class _Trial:
    """Scores candidates on the same training seeds, and counts what that costs."""

    def __init__(self, tunable: Tunable, road: Config) -> None:
        self.tunable, self.road = tunable, road
        self.seeds = training_seeds(road)
        self.candidates = self.steps = 0

    def mean_returns(self, candidates: Array) -> Array:
        self.candidates += len(candidates)
        if not self.tunable.elementwise:
            return np.concatenate([self._run(row.tolist(), 1) for row in candidates])
        columns = np.repeat(candidates, len(self.seeds), axis=0).T[..., None]
        return self._run(list(columns), len(candidates))

    def _run(self, values: list[Any], count: int) -> Array:
        from mixed_traffic_env import rollout

        policy = self.tunable.make(self.road, **dict(zip(self.tunable.space, values, strict=True)))
        episodes = rollout(self.road, policy, self.seeds * count)
        self.steps += sum(len(episode.reward) for episode in episodes)
        return np.array([episode.reward.sum() for episode in episodes]).reshape(count, -1).mean(1)


def training_seeds(road: Config) -> list[int]:
    """Return the seeds that score a candidate: fewer where an episode costs more."""
    size = road.n_vehicles * ((road.duration or 60.0) + road.warmup) / road.dt
    return list(range(int(np.clip(VEHICLE_STEPS // size, *EPISODES))))


def _recall(path: Path, space: Mapping[str, Range]) -> tuple[dict[str, float], Cost] | None:
    """Read a cached result. A missing or damaged one is only a reason to tune again."""
    with suppress(ValueError, TypeError, KeyError):
        data = json.loads(read_text(path, max_bytes=100_000))
        settings = {key: float(data["settings"][key]) for key in space}
        if data["format_version"] == FORMAT_VERSION and all(v > 0 for v in settings.values()):
            return settings, Cost(**data["cost"])
    return None


def _remember(path: Path, settings: Mapping[str, float], cost: Cost) -> None:
    """Cache a result, if the cache can be written: tuning again gives the same one."""
    data = {"format_version": FORMAT_VERSION, "settings": settings, "cost": asdict(cost)}
    with suppress(InputError):
        write_whole(path, json.dumps(data, indent=2))
