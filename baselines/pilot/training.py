"""Training pilots, with reuse of what a folder already holds."""

from collections.abc import Callable, Iterable
from importlib.util import find_spec
from pathlib import Path

from baselines.aims.cap import checked_gap
from baselines.aims.ride import practice_road, road_for
from baselines.checks import MissingExtra, whole_number
from baselines.pilot.file import NAMES, TrainedPilot, default_folder
from baselines.pilot.starts import first_weights, fresh_optimiser
from baselines.rl.folder import network_path, other_runs, restarting
from baselines.rl.training import MAX_SEED, RESTART, code_of, warn_of_own_code
from mixed_traffic_env import Config, InputError
from mixed_traffic_env.errors import suggest
from mixed_traffic_env.support.files import PathLike, check_writable
from mixed_traffic_env.support.folders import locked

GENERATIONS, FIRST_LAW_GENERATIONS = 400, 200  # by default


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
    if not isinstance(seeds, Iterable) or not (seeds := list(seeds)):
        raise InputError(f"seeds={seeds!r}; give a list of one or more seeds")
    seeds = [whole_number("seeds", seed, 0, MAX_SEED) for seed in seeds]
    connected = name != "pilot"
    aim = {"connected": connected, "max_gap": cap, "road": road.to_dict(), "code": code_of(road)}
    earlier = {seed: None if start is None else _pilot_in(start, seed) for seed in seeds}
    starts = {seed: first_weights(seed, connected, earlier[seed]) for seed in seeds}
    folder = default_folder(name, config, cap) if out is None else Path(out).expanduser()
    paths, discarded = {seed: network_path(folder, seed) for seed in seeds}, seeds * restart
    check_writable(paths[seeds[0]])
    with locked(folder, wait=out is None):
        held = {path: run for path, (run, _) in other_runs(folder, discarded, TrainedPilot.load)}
        for path, run in held.items():
            run.road = Config.from_dict(run.road).to_dict()  # with the fields of later releases
            run.code = run.code and code_of(road)  # a release stored a digest
            begun = earlier.get(run.seed)
            other_start = begun and run.start not in (starts[run.seed].tolist(), begun.weights)
            if other_start or any(getattr(run, key) != value for key, value in aim.items()):
                remedy = f"delete {path.name}, which is no seed of this run" if restart else RESTART
                raise InputError(
                    f"{path} is a run of another pilot, road, cap or start; "
                    f"choose another folder, or {remedy}"
                )
        if not restart:
            warn_of_own_code(folder, road)
        if left := [seed for seed in seeds if not _is_done(held.get(paths[seed]), generations)]:
            learn = _learner(road_for(config), cap, connected)
            with restarting(folder, discarded):
                for seed in (seed for seed in left if paths[seed] not in held):
                    first = {"law": 2, "seed": seed, "start": starts[seed], "weights": starts[seed]}
                    fresh = TrainedPilot.model_validate(aim | first)
                    fresh.save(paths[seed], fresh_optimiser(starts[seed]))
            for seed in left:
                learn(paths[seed], generations or GENERATIONS, progress)
        return [TrainedPilot.load(path)[0] for path in paths.values()]


def _pilot_in(start: PathLike, seed: int) -> TrainedPilot:
    path = Path(start).expanduser()
    return TrainedPilot.load(network_path(path, seed) if path.is_dir() else path)[0]


def _is_done(run: TrainedPilot | None, generations: int | None) -> bool:
    if run is None or not run.finished:
        return False
    return run.generations >= (generations or (FIRST_LAW_GENERATIONS, GENERATIONS)[run.law - 1])


def _learner(road: Config, cap: float, connected: bool) -> Callable[[Path, int, bool], None]:
    """Return what trains the run in a file, having refused a road that cannot be trained on."""
    if not (find_spec("jax") and find_spec("optax")):
        raise MissingExtra(
            'training a pilot needs the pilot extra: run pip install ".[pilot]" in a clone of '
            "mixed-traffic"
        )
    from baselines.pilot.descent import Descent
    from baselines.pilot.objective import Objective

    objective = Objective(road, cap, connected)
    return lambda path, generations, progress: Descent(objective, path).learn(generations, progress)
