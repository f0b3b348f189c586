"""Training pilots, with reuse of what a folder already holds."""

import time
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from tqdm import tqdm

from baselines.groundwork.cap import checked_gap
from baselines.groundwork.checks import whole_number
from baselines.pilot.aim import SELECTION, SELECTION_DRAWS, practice_road
from baselines.pilot.file import NAMES, TrainedPilot, default_folder
from baselines.pilot.objective import Objective, Trial
from baselines.pilot.search import POPULATION, Search
from baselines.pilot.weights import first_weights, places_in_use
from baselines.rl.folder import network_path, network_paths
from baselines.rl.training import MAX_SEED, RESTART, code_of, warn_of_own_code
from mixed_traffic_env import Config, InputError
from mixed_traffic_env.errors import suggest
from mixed_traffic_env.support.files import PathLike, check_writable
from mixed_traffic_env.support.folders import locked
from mixed_traffic_env.support.numerics import Array

GENERATIONS = 200
SPREAD = 0.1  # of the first generation's weights
ASSESS_EVERY = 25  # generations


def train_pilot(
    name: str,
    config: Config,
    *,
    max_gap: float | None = None,
    seeds: Iterable[int] = (0,),
    generations: int = GENERATIONS,
    start: PathLike | None = None,
    out: PathLike | None = None,
    restart: bool = False,
    progress: bool = True,
) -> list[TrainedPilot]:
    """Train "pilot" or "pilot-connected" on made-up drives, and return each seed's best.

    A seed that has reached `generations` is reused, and one that has not goes on where it stopped.

    Args:
        name: Which of the two.
        config: The road, the car and the energy model. Its head is not used.
        max_gap: The cap on the gap in m; by default the road's.
        seeds: The training seeds, one run each.
        generations: For each seed.
        start: A pilot's file to begin from, or a training folder with one for each seed.
        out: The training folder; by default one in the cache.
        restart: Discard these seeds' earlier runs.
        progress: Whether to draw a bar on standard error.
    """
    if name not in NAMES:
        raise InputError(f"name={name!r}; {suggest(name, NAMES)}")
    road, cap = practice_road(config), checked_gap(max_gap, config)
    generations = whole_number("generations", generations, 1, 100_000)
    if not isinstance(seeds, Iterable) or not (seeds := list(seeds)):
        raise InputError(f"seeds={seeds!r}; give a list of one or more seeds")
    seeds = [whole_number("seeds", seed, 0, MAX_SEED) for seed in seeds]
    objective = Objective(road, cap, connected=name != "pilot")
    aim = {"connected": objective.connected, "max_gap": cap, "road": road.to_dict()}
    aim["code"] = code_of(road)
    starts = {seed: _first_weights(start, seed).tolist() for seed in seeds}
    folder = default_folder(name, config, cap) if out is None else Path(out).expanduser()
    paths = {seed: network_path(folder, seed) for seed in seeds}
    check_writable(paths[seeds[0]])
    with locked(folder, wait=out is None):
        discarded = set(paths.values()) if restart else set()
        for path in sorted(set(network_paths(folder)) - discarded):
            held = TrainedPilot.load(path)[0]
            held.road = Config.from_dict(held.road).to_dict()  # with the fields of later releases
            held.code = held.code and code_of(road)  # a release stored a digest
            other_start = start is not None and held.start != starts.get(held.seed, held.start)
            if other_start or any(getattr(held, key) != value for key, value in aim.items()):
                raise InputError(
                    f"{path} is a run of another pilot, road, cap or start; "
                    f"choose another folder, or {RESTART}"
                )
        if not restart:
            warn_of_own_code(folder, road)
        for path in discarded:
            path.unlink(missing_ok=True)
        for seed, path in paths.items():
            if not path.exists():
                first = {"seed": seed, "start": starts[seed], "weights": starts[seed]}
                TrainedPilot.model_validate(aim | first).save(path, np.zeros((0, POPULATION)))
            _Run(objective, path).learn(generations, progress)
        return [TrainedPilot.load(path)[0] for path in paths.values()]


def _first_weights(start: PathLike | None, seed: int) -> Array:
    if start is None:
        return first_weights()
    path = Path(start).expanduser()
    return np.array(
        TrainedPilot.load(network_path(path, seed) if path.is_dir() else path)[0].weights
    )


class _Run:
    """One seed's training, which its file holds at every assessment."""

    def __init__(self, objective: Objective, path: Path) -> None:
        self.objective, self.path, self.clock = objective, path, time.process_time()
        self.pilot, scores = TrainedPilot.load(path)
        if scores.shape != (self.pilot.generations, POPULATION) or not np.isfinite(scores).all():
            raise InputError(f"{path} is damaged, and cannot be resumed; {RESTART}")
        self.places = places_in_use(self.pilot.connected)
        self.search = Search(np.array(self.pilot.start)[self.places], SPREAD, self.pilot.seed)
        for row in scores:
            self.search.generation(lambda _, row=row: row.tolist())  # type: ignore[misc]
        self.selection: list[Trial] = []

    def learn(self, generations: int, progress: bool) -> None:
        """Go on to `generations` in all. Ctrl-C saves the run, and is raised again."""
        done, title = self.pilot.generations, f"{self.pilot.name}, seed {self.pilot.seed}"
        if self.pilot.finished and done >= generations:
            return
        hidden = None if progress else True
        with tqdm(desc=title, total=generations, initial=done, disable=hidden) as bar:
            self.pilot.finished = False
            try:
                for generation in range(done + 1, generations + 1):
                    self.search.generation(self._scores)
                    bar.update()
                    if generation % ASSESS_EVERY == 0 and generation < generations:
                        bar.set_postfix(best=self._assess())
            except KeyboardInterrupt:
                self._assess()
                raise
            self.pilot.finished = True
            self._assess()

    def _practice(self, *key: int) -> Trial:
        return Trial(self.objective.road, self.pilot.max_gap, np.random.default_rng(key))

    def _all_weights(self, values: Array) -> Array:
        weights = np.array(self.pilot.start)
        weights[self.places] = values
        return weights

    def _scores(self, candidates: Array) -> list[float]:
        practice = self._practice(len(self.search.scores) + 1, self.pilot.seed)
        self.pilot.steps += len(candidates) * practice.steps
        return [self.objective(self._all_weights(row), [practice]) for row in candidates]

    def _assess(self) -> float:
        """Score the search's centre on the selection drives, save, and return the best score."""
        pilot, weights = self.pilot, self._all_weights(self.search.centre)
        if not self.selection:
            self.selection = [self._practice(SELECTION, draw) for draw in range(SELECTION_DRAWS)]
        score = self.objective(weights, self.selection)
        if all(score > earlier for _, earlier in pilot.curve):
            pilot.weights = weights.tolist()
        pilot.generations = len(self.search.scores)
        pilot.curve.append((pilot.generations, score))
        pilot.seconds += time.process_time() - self.clock
        self.clock = time.process_time()
        pilot.save(self.path, np.reshape(self.search.scores, (-1, POPULATION)))
        return max(value for _, value in pilot.curve)
