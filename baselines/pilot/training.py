"""Training pilots, with reuse of what a folder already holds."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from baselines.aims.cap import checked_gap
from baselines.aims.ride import practice_road, road_for
from baselines.cache import own_code
from baselines.pilot.file import NAMES, TrainedPilot
from baselines.pilot.starts import first_weights
from baselines.rl.folder import (
    RunKind,
    cached_folder,
    checked_seeds,
    is_on,
    network_path,
    training_in,
)
from mixed_traffic_env import Config, InputError
from mixed_traffic_env.errors import suggest
from mixed_traffic_env.support.checks import require, whole_number
from mixed_traffic_env.support.files import PathLike

GENERATIONS, FIRST_LAW_GENERATIONS = 400, 200  # by default


def default_folder(name: str, config: Config, max_gap: float) -> Path:
    """Return the folder in the cache where `compare` looks for this pilot, road and cap."""
    road = practice_road(config)
    return cached_folder(name, _runs_of(name, road, max_gap, {}), road, max_gap)


def _runs_of(name: str, road: Config, cap: float, earlier: Mapping[int, TrainedPilot]) -> RunKind:
    """The runs of one pilot, road and cap, of which some seeds began from an `earlier` pilot."""

    def fits(run: TrainedPilot) -> bool:
        if begun := earlier.get(run.seed):
            handed_over = first_weights(run.seed, run.connected, begun).tolist()
            if run.start not in (handed_over, begun.weights):  # a release stored the second
                return False
        return (run.name, run.max_gap) == (name, cap) and is_on(run, road)

    return RunKind(
        TrainedPilot.load, fits, "pilot, road, cap or start", own_code(road), has_curves=False
    )


def train_pilot(
    name: str,
    config: Config,
    *,
    max_gap: float | None = None,
    seeds: Iterable[int] = (0,),
    generations: int | None = None,
    start: PathLike | None = None,
    out: PathLike | None = None,
    restart: bool = False,
    progress: bool = True,
) -> list[TrainedPilot]:
    """Train "pilot" or "pilot-connected" on made-up drives, and return each seed's best.

    A seed that has reached `generations` is reused, and one that has not goes on where it stopped.

    Args:
        name: Which of the two.
        config: The humans, the car and the energy model. Its head and its CAVs are not used.
        max_gap: The cap on the gap in m; by default the road's.
        seeds: The training seeds, one run each.
        generations: For each seed; by default 400. Each moves the weights once, on new drives.
        start: A pilot's file to begin from, or a training folder with one for each seed. By
            default the weights are random.
        out: The training folder; by default one in the cache.
        restart: Discard these seeds' earlier runs.
        progress: Whether to draw a bar on standard error.
    """
    if name not in NAMES:
        raise InputError(f"name={name!r}; {suggest(name, NAMES)}")
    road, cap = practice_road(config), checked_gap(max_gap, config)
    if generations is not None:
        generations = whole_number("generations", generations, 1, 100_000)
    seeds, connected = checked_seeds(seeds), name != "pilot"
    earlier = {} if start is None else {seed: _pilot_in(start, seed) for seed in seeds}
    folder = default_folder(name, config, cap) if out is None else Path(out).expanduser()
    paths = {seed: network_path(folder, seed) for seed in seeds}
    with training_in(folder, _runs_of(name, road, cap, earlier), seeds, restart, wait=out is None):
        if left := [seed for seed in seeds if not _is_done(paths[seed], generations)]:
            learn = _learner(road_for(config), cap, connected)
        for seed in left:
            if not paths[seed].exists():
                weights = first_weights(seed, connected, earlier.get(seed))
                TrainedPilot(
                    law=2,
                    connected=connected,
                    max_gap=cap,
                    seed=seed,
                    road=road.to_dict(),
                    code=own_code(road),
                    start=weights.tolist(),
                    weights=weights.tolist(),
                ).save(paths[seed])
            learn(paths[seed], generations or GENERATIONS, progress)
        return [TrainedPilot.load(path) for path in paths.values()]


def _pilot_in(start: PathLike, seed: int) -> TrainedPilot:
    path = Path(start).expanduser()
    return TrainedPilot.load(network_path(path, seed) if path.is_dir() else path)


def _is_done(path: Path, generations: int | None) -> bool:
    if not path.exists() or not (run := TrainedPilot.load(path)).finished:
        return False
    return run.generations >= (generations or (FIRST_LAW_GENERATIONS, GENERATIONS)[run.law - 1])


def _learner(road: Config, cap: float, connected: bool) -> Callable[[Path, int, bool], None]:
    """Return what trains the run in a file, having refused a road that cannot be trained on."""
    require("training a pilot", "pilot")
    from baselines.pilot.descent import Descent
    from baselines.pilot.objective import Objective

    objective = Objective(road, cap, connected)
    return lambda path, generations, progress: Descent(objective, path).learn(generations, progress)
