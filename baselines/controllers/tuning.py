"""The one search for every law's parameters, `evolve`, and the aim of the mean return."""

import json
import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from baselines.aims.practice import episode_steps, training_road, training_seeds
from baselines.cache import cache_path, our_code
from baselines.checks import Unsuited
from baselines.controllers.contestant import Contestant, Cost
from mixed_traffic_env import Config, make_config, rollout
from mixed_traffic_env.episodes.controllers import as_controller
from mixed_traffic_env.errors import InputError, brief
from mixed_traffic_env.support.files import check_version, read_text, write_whole
from mixed_traffic_env.support.numerics import Array

FORMAT_VERSION = 1
MAX_STEPS, MAX_VEHICLE_STEPS = 100_000, 20_000_000  # of one training episode
Settings = dict[str, float]
Tuning = tuple[Settings, Cost]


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
        search = partial(self.search, road)
        settings, cost = self.remembered(name, road, self.space, search, progress)
        return [Contestant(name, self.controller(config, settings), cost=cost, settings=settings)]

    def search(self, road: Config, title: str | None = None) -> Tuning:
        """Return the parameters of the best mean return. They never score below the untuned."""
        began, seeds = time.process_time(), training_seeds(road)
        steps: list[int] = []  # of each episode

        def mean_returns(settings: Mapping[str, Any], count: int) -> Array:
            episodes = rollout(road, self.controller(road, settings), seeds * count)
            steps.extend(len(episode.reward) - 1 for episode in episodes)
            return np.reshape([episode.reward.sum() for episode in episodes], (count, -1)).mean(1)

        def scores(candidates: list[Settings]) -> Array:
            if self.elementwise:
                return mean_returns(as_columns(candidates, len(seeds)), len(candidates))
            return np.concatenate([mean_returns(settings, 1) for settings in candidates])

        best = evolve(self.space, scores, self.population, self.generations, title)[0]
        budget = f"{len(steps) // len(seeds)} candidates on {len(seeds)} training episodes each"
        return best, Cost(time.process_time() - began, sum(steps), budget)

    def remembered(
        self, name: str, road: Config, keys: Iterable[str], search: partial[Tuning], progress: bool
    ) -> Tuning:
        """Return the cached result of `search`, or run it. A damaged cache only costs a search."""
        steps = episode_steps(road)
        if steps > MAX_STEPS or steps * road.n_vehicles > MAX_VEHICLE_STEPS:
            raise Unsuited(
                f"tuning {name} on episodes of {steps:,} steps and {road.n_vehicles} vehicles "
                "would take too long; use a larger dt, fewer vehicles or the -untuned form"
            )
        path = cache_path(self.name.strip("<>").lower(), search, our_code()).with_suffix(".json")
        with suppress(ValueError, TypeError, KeyError):
            data = json.loads(read_text(path, max_bytes=100_000))
            check_version(path, data["format_version"], FORMAT_VERSION)
            settings = {key: float(data["settings"][key]) for key in keys}
            if all(math.isfinite(value) for value in settings.values()):
                return settings, Cost(**data["cost"])
        settings, cost = search(f"tuning {name}" if progress else None)
        data = {"format_version": FORMAT_VERSION, "settings": settings, "cost": asdict(cost)}
        with suppress(InputError):
            write_whole(path, json.dumps(data, indent=2))
        return settings, cost


def evolve(
    space: Mapping[str, Range],
    score: Callable[[list[Settings]], Array],
    population: int,
    generations: int,
    title: str | None,
) -> list[Settings]:
    """Return the last generation, with the highest `score` first."""
    from scipy.optimize import differential_evolution
    from scipy.stats.qmc import LatinHypercube

    def settings_at(shares: Array) -> Settings:
        return {key: float(space[key].at(share)) for key, share in zip(space, shares, strict=True)}

    def loss(shares: Array) -> Array:
        scores = score([settings_at(column) for column in shares.T])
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
    return [settings_at(shares) for shares in ranked]


def as_columns(candidates: Sequence[Settings], rows: int) -> dict[str, Any]:
    """Return each parameter as a column, in which each candidate has so many `rows` of a batch."""
    return {
        key: np.repeat([settings[key] for settings in candidates], rows)[:, None]
        for key in candidates[0]
    }


def _cars(config: Config) -> list[object]:
    """Return the fields that say which cars drive, and how promptly."""
    names = ("road", "n_vehicles", "cavs", "dt", "speed", "driver", "driver_params")
    delays = ("reaction_delay", "actuator_lag", "message_delay")
    return [getattr(config, name) for name in names + delays]
