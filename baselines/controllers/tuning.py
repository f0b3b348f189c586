"""The one search for every law's parameters, `evolve`, and the aim of the mean return."""

import json
import math
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from baselines.aims.practice import episode_steps, training_road, training_seeds
from baselines.cache import cache_path
from baselines.checks import Unsuited
from baselines.controllers.contestant import Contestant, Cost
from baselines.fingerprint import our_code
from mixed_traffic_env import Config, make_config, rollout
from mixed_traffic_env.episodes.controllers import as_controller
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.road.validation import brief
from mixed_traffic_env.support.files import check_version, read_text, write_whole
from mixed_traffic_env.support.numerics import Array

FORMAT_VERSION = 1
MAX_STEPS, MAX_VEHICLE_STEPS = 100_000, 20_000_000  # of one training episode
Tuning = tuple[dict[str, float], Cost]


class Range(NamedTuple):
    """A parameter's untuned value, and the bounds of its search: on a log scale if above 0."""

    start: float
    low: float
    high: float

    def at(self, share: Array) -> Array:
        """Return the value that lies `share` (0 to 1) of the way through the range."""
        if self.low > 0:
            return self.low * (self.high / self.low) ** share
        return self.low + (self.high - self.low) * share

    @property
    def start_share(self) -> float:
        """Where `start` lies."""
        if self.low > 0:
            return math.log(self.start / self.low) / math.log(self.high / self.low)
        return (self.start - self.low) / (self.high - self.low)


def checked_ranges(ranges: Any) -> dict[str, Range]:
    """Return a user's (start, low, high) for each parameter as a `Range`."""
    with suppress(TypeError, ValueError, AttributeError):
        space = {name: Range(*map(float, three)) for name, three in ranges.items()}
        if space and all(
            low <= start <= high and 0 < high - low < math.inf
            for start, low, high in space.values()
        ):
            return space
    raise InputError(
        f"ranges={brief(ranges)}; give each parameter's name and (start, low, high), "
        "with low below high and start between them"
    )


@dataclass(frozen=True)
class Tunable:
    """A controller with parameters.

    Attributes:
        make: Called as `make(config, **parameters)`; often a `BaseController` class.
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

    @property
    def name(self) -> str:
        """The name of the class or function that makes it."""
        return str(getattr(self.make, "__name__", "controller"))

    def check(self, config: Config) -> None:
        """Raise `Unsuited` if the controller makes no sense on `config`."""
        if hasattr(self.make, "check"):
            self.make.check(config)

    def controller(self, config: Config, settings: Mapping[str, Any]) -> Any:
        """Return the controller with these parameters."""
        return as_controller(self.make(config, **settings), config.plain(), self.name)

    def is_at_home(self, config: Config) -> bool:
        """Return whether `config` has the cars for which the controller was published."""
        return self.home is not None and _cars(make_config(self.home)) == _cars(config)

    def untuned(self, name: str, config: Config, progress: bool) -> list[Contestant]:
        """Enter the controller with its starting parameters."""
        settings = {key: value.start for key, value in self.space.items()}
        return [Contestant(name, self.controller(config, settings), settings=settings)]

    def tuned(self, name: str, config: Config, progress: bool) -> list[Contestant]:
        """Enter the controller tuned for `config`, from the cache if it is there."""
        road = training_road(config)
        check_effort(name, road)
        settings, cost = remembered(
            cache_path(self.name.strip("<>").lower(), road, self, our_code(), training_seeds(road)),
            self.space,
            lambda: self.search(road, f"tuning {name}" if progress else None),
        )
        return [Contestant(name, self.controller(config, settings), cost=cost, settings=settings)]

    def search(self, road: Config, title: str | None = None) -> Tuning:
        """Return the best parameters found. They never score below the untuned ones."""
        began, trial = time.process_time(), _Trial(self, road)
        best = evolve(self.space, trial.mean_returns, self.population, self.generations, title)[0]
        budget = f"{trial.candidates} candidates on {len(trial.seeds)} training episodes each"
        settings = dict(zip(self.space, best.tolist(), strict=True))
        return settings, Cost(time.process_time() - began, trial.steps, budget)


def evolve(
    space: Mapping[str, Range],
    score: Callable[[Array], Array],
    population: int,
    generations: int,
    title: str | None,
) -> Array:
    """Return the last generation, a candidate to a row, with the highest `score` first."""
    from scipy.optimize import differential_evolution
    from scipy.stats.qmc import LatinHypercube

    def values(shares: Array) -> Array:
        return np.array([r.at(s) for r, s in zip(space.values(), shares, strict=True)]).T

    def loss(shares: Array) -> Array:
        scores = score(values(shares))
        bar.update()
        return -scores

    first = LatinHypercube(len(space), seed=0).random(population)
    first[0] = [value.start_share for value in space.values()]
    with tqdm(total=generations, desc=title, disable=None if title else True, leave=False) as bar:
        found = differential_evolution(
            loss,
            [(0, 1)] * len(space),
            init=first,
            maxiter=generations - 1,
            mutation=(0.4, 0.9),
            recombination=0.9,
            tol=0,
            polish=False,
            vectorized=True,
            updating="deferred",
            seed=0,
        )
    ranked = found.population[np.argsort(found.population_energies, kind="stable")]
    return np.array([values(shares) for shares in ranked])


def check_effort(name: str, road: Config) -> None:
    """Refuse at once a search that would take hours."""
    steps = episode_steps(road)
    if steps > MAX_STEPS or steps * road.n_vehicles > MAX_VEHICLE_STEPS:
        raise Unsuited(
            f"tuning {name} on episodes of {steps:,} steps and {road.n_vehicles} vehicles would "
            f"take too long; use a larger dt, fewer vehicles or the -untuned form"
        )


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
        settings = dict(zip(self.tunable.space, values, strict=True))
        episodes = rollout(
            self.road, self.tunable.controller(self.road, settings), self.seeds * count
        )
        self.steps += sum(len(episode.reward) - 1 for episode in episodes)
        return np.array([episode.reward.sum() for episode in episodes]).reshape(count, -1).mean(1)


def _cars(config: Config) -> list[object]:
    """Return the fields that say which cars drive, and how promptly."""
    names = ("road", "n_vehicles", "cavs", "dt", "speed", "driver", "driver_params")
    delays = ("reaction_delay", "actuator_lag", "message_delay")
    return [getattr(config, name) for name in names + delays]


def remembered(place: Path, names: Iterable[str], search: Callable[[], Tuning]) -> Tuning:
    """Return the cached result, or search. A damaged or unwritable cache only costs a search."""
    path = place.with_suffix(".json")
    with suppress(ValueError, TypeError, KeyError):
        data = json.loads(read_text(path, max_bytes=100_000))
        check_version(path, data["format_version"], FORMAT_VERSION)
        settings = {name: float(data["settings"][name]) for name in names}
        if all(math.isfinite(value) for value in settings.values()):
            return settings, Cost(**data["cost"])
    settings, cost = search()
    data = {"format_version": FORMAT_VERSION, "settings": settings, "cost": asdict(cost)}
    with suppress(InputError):
        write_whole(path, json.dumps(data, indent=2))
    return settings, cost
