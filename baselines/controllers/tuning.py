"""One tuner for every controller: differential evolution on the mean return of training seeds."""

import json
import math
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from baselines.controllers.contestant import Contestant, Cost
from baselines.groundwork.cache import cache_path
from baselines.groundwork.practice import training_road, training_seeds
from mixed_traffic_env import Config, make_config, rollout
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.support.files import read_text, write_whole
from mixed_traffic_env.support.numerics import Array

FORMAT_VERSION = 1


class Range(NamedTuple):
    """A parameter's untuned value, and the bounds of its search: on a log scale, or from 0."""

    start: float
    low: float
    high: float

    def at(self, share: Array) -> Array:
        """Return the value that lies `share` (0 to 1) of the way through the range."""
        return self.low * (self.high / self.low) ** share if self.low else self.high * share

    @property
    def start_share(self) -> float:
        """Where `start` lies."""
        if not self.low:
            return self.start / self.high
        return math.log(self.start / self.low) / math.log(self.high / self.low)


@dataclass(frozen=True)
class Tunable:
    """A controller with parameters.

    Attributes:
        make: A `BaseController` class, made as `make(config, **parameters)`.
        space: The parameters to search.
        population: Candidates in a generation.
        generations: Generations, the first included.
        elementwise: Whether `make` also takes columns of shape (batch, 1), one value for each
            episode, so that a whole generation runs as one batch.
        home: The set-up for which the controller's authors chose the starting parameters.
    """

    make: Any
    space: Mapping[str, Range]
    population: int = 20
    generations: int = 15
    elementwise: bool = False
    home: str | None = None

    def __call__(self, name: str, config: Config, progress: bool) -> list[Contestant]:
        """Enter the controller as its authors tuned it on their own road, and else as we do."""
        if not self.is_at_home(config):
            return self.tuned(name, config, progress)
        cost = Cost(budget="the settings that its authors tuned for this road")
        note = f"It has its published settings; {name}-tuned is tuned on this road's cost."
        return [replace(self.untuned(name, config, progress)[0], cost=cost, notes=(note,))]

    def is_at_home(self, config: Config) -> bool:
        """Return whether `config` has the cars for which the controller was published."""
        return self.home is not None and _cars(make_config(self.home)) == _cars(config)

    def untuned(self, name: str, config: Config, progress: bool) -> list[Contestant]:
        """Enter the controller with its starting parameters."""
        settings = {key: value.start for key, value in self.space.items()}
        return [Contestant(name, self.make(config, **settings), settings=settings)]

    def tuned(self, name: str, config: Config, progress: bool) -> list[Contestant]:
        """Enter the controller tuned for `config`, from the cache if it is there."""
        road = training_road(config)
        path = cache_path(
            self.make.__name__.lower(), road, self.space, self.population, self.generations
        )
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

        first = LatinHypercube(len(self.space), seed=0).random(self.population)
        first[0] = [value.start_share for value in self.space.values()]
        began, trial = time.process_time(), _Trial(self, road)
        with tqdm(
            total=self.generations, desc=title, disable=None if title else True, leave=False
        ) as bar:

            def loss(shares: Array) -> Array:
                returns = trial.mean_returns(self._values(shares).T)
                bar.update()
                return -returns

            best = differential_evolution(
                loss,
                [(0, 1)] * len(self.space),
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
        settings = dict(zip(self.space, self._values(best.x).tolist(), strict=True))
        return settings, Cost(time.process_time() - began, trial.steps, budget)

    def _values(self, shares: Array) -> Array:
        return np.array([r.at(s) for r, s in zip(self.space.values(), shares, strict=True)])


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
        policy = self.tunable.make(self.road, **dict(zip(self.tunable.space, values, strict=True)))
        episodes = rollout(self.road, policy, self.seeds * count)
        self.steps += sum(len(episode.reward) - 1 for episode in episodes)
        return np.array([episode.reward.sum() for episode in episodes]).reshape(count, -1).mean(1)


def _cars(config: Config) -> list[object]:
    """Return the fields that say which cars drive, and how promptly."""
    names = ("road", "n_vehicles", "cavs", "dt", "speed", "driver", "driver_params")
    delays = ("reaction_delay", "actuator_lag", "message_delay")
    return [getattr(config, name) for name in names + delays]


def _recall(path: Path, space: Mapping[str, Range]) -> tuple[dict[str, float], Cost] | None:
    """Read a cached result. A missing or damaged one is only a reason to tune again."""
    with suppress(ValueError, TypeError, KeyError):
        data = json.loads(read_text(path, max_bytes=100_000))
        settings = {key: float(data["settings"][key]) for key in space}
        if data["format_version"] == FORMAT_VERSION and all(v >= 0 for v in settings.values()):
            return settings, Cost(**data["cost"])
    return None


def _remember(path: Path, settings: Mapping[str, float], cost: Cost) -> None:
    """Cache a result, if the cache can be written: tuning again gives the same one."""
    data = {"format_version": FORMAT_VERSION, "settings": settings, "cost": asdict(cost)}
    with suppress(InputError):
        write_whole(path, json.dumps(data, indent=2))
