"""Training over seeds, with reuse of what a folder already holds."""

import os
import warnings
from collections.abc import Iterable
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from baselines.aims.practice import TRIPS, jam_road, training_road
from baselines.cache import cache_folder, cache_path
from baselines.checks import MissingExtra, Unsuited, whole_number
from baselines.fingerprint import registered
from baselines.rl.curves import write_curves
from baselines.rl.folder import (
    checkpoint_path,
    discard,
    discard_curves,
    network_path,
    network_paths,
    other_runs,
    restarting,
)
from baselines.rl.network import Network
from baselines.rl.radar import RADAR
from mixed_traffic_env import Config
from mixed_traffic_env.errors import InputError, suggest
from mixed_traffic_env.support.files import PathLike, check_writable
from mixed_traffic_env.support.folders import locked

DEFAULT_STEPS = {"ppo": 1_500_000, "sac": 500_000, "td3": 500_000, RADAR: 2_500_000}
MAX_STEPS, MAX_SEED, MAX_VEHICLES = 10**10, 2**31 - 1, 200
RESTART = "discard it with --restart"


def check_trainable(algorithm: str, config: Config) -> None:
    """Refuse at once what `train` could not do."""
    if algorithm not in DEFAULT_STEPS:
        raise InputError(f"algorithm={algorithm!r}; {suggest(algorithm, DEFAULT_STEPS)}")
    if not config.cavs:
        raise Unsuited("cavs=[]: there is no car to control; name a CAV")
    if algorithm == RADAR and config.road == "ring":
        raise Unsuited(f"{RADAR} trains behind a head, and a ring has none; use a platoon")
    if algorithm != RADAR and config.n_vehicles > MAX_VEHICLES:
        raise Unsuited(
            f"n_vehicles={config.n_vehicles}: {algorithm} trains on at most {MAX_VEHICLES}; "
            f"use {RADAR} or `hinf-pi learn --decentralised` on longer platoons"
        )
    if find_spec("stable_baselines3") is None:
        raise MissingExtra(
            f"{algorithm} must be trained for this road, which needs the rl extra: "
            'run pip install ".[rl]" in a clone of mixed-traffic'
        )


def road_for(algorithm: str, config: Config) -> Config:
    """Return the road on which `algorithm` trains for `config`."""
    return jam_road(config) if algorithm == RADAR else training_road(config)


def default_folder(algorithm: str, config: Config) -> Path:
    """Return the folder in the cache where `compare` looks for this algorithm and road.

    A run that says it is of this very kind is adopted, whatever another release named its folder.
    """
    road = road_for(algorithm, config)
    folder = cache_path(algorithm, road)
    if not folder.exists() and not code_of(road):
        for other in sorted(cache_folder().glob(f"{algorithm}-*")):
            with suppress(InputError, IndexError):
                if _is_run_of(Network.load(network_paths(other)[0]), algorithm, road):
                    return other
    return folder


def code_of(road: Config) -> str:
    """Return "own" if `road` runs a user's code, and else an empty string."""
    own = [*registered(road).values(), *(value for _, value in road if callable(value))]
    return "own" if own and not (len(own) == 1 and road.head == TRIPS) else ""


def warn_of_own_code(folder: Path, road: Config) -> None:
    """Say that the runs in `folder` go on, though only the names of a user's functions agree."""
    if code_of(road) and network_paths(folder):
        warnings.warn(
            f"the run in {folder} is kept; if you have changed your own driver, head, "
            f"observation or reward since, {RESTART}",
            stacklevel=3,
        )


def _is_run_of(network: Network, algorithm: str, road: Config) -> bool:
    return (network.record.algorithm, network.road.to_dict()) == (algorithm, road.to_dict())


def train(
    algorithm: str,
    config: Config,
    *,
    seeds: Iterable[int] = (0,),
    steps: int | None = None,
    out: PathLike | None = None,
    restart: bool = False,
    progress: bool = True,
) -> list[Network]:
    """Train `algorithm` (ppo, sac, td3 or ppo-radar), and return each seed's best network.

    A seed that has reached `steps` is reused, and one that has not goes on from its checkpoint.

    Args:
        algorithm: The name.
        config: The road. A head that is the same for every seed gives way to a random family.
        seeds: The training seeds, one run each.
        steps: Env steps for each seed; for ppo-radar, the CAVs' decisions.
        out: The training folder; by default one in the cache.
        restart: Discard these seeds' earlier runs.
        progress: Whether to draw a bar on standard error.
    """
    check_trainable(algorithm, config)
    steps = DEFAULT_STEPS[algorithm] if steps is None else steps
    steps = whole_number("steps", steps, 1, MAX_STEPS)
    if not isinstance(seeds, Iterable) or not (seeds := list(seeds)):
        raise InputError(f"seeds={seeds!r}; give a list of one or more seeds")
    seeds = [whole_number("seeds", seed, 0, MAX_SEED) for seed in seeds]
    road = road_for(algorithm, config)
    folder = default_folder(algorithm, config) if out is None else Path(os.path.expanduser(out))
    check_writable(checkpoint_path(folder, seeds[0]))
    code, discarded = code_of(road), seeds if restart else []
    _check_runs(folder, algorithm, road, discarded)  # before the lock leaves its file there
    with locked(folder, wait=out is None):  # in the cache, the other run is making what we need
        _check_runs(folder, algorithm, road, discarded)
        if not restart:
            warn_of_own_code(folder, road)
        try:
            with restarting(folder, discarded):
                for seed in seeds:
                    _train_seed(algorithm, road, code, seed, steps, folder, progress)
        finally:
            if paths := network_paths(folder):
                write_curves(folder, [Network.load(path).record for path in paths])
        return [Network.load(network_path(folder, seed), config) for seed in seeds]


def _check_runs(folder: Path, algorithm: str, road: Config, but: list[int]) -> None:
    """Check that the runs in `folder` are of this kind, apart from those of the seeds `but`."""
    for path, network in other_runs(folder, but, Network.load):
        if not _is_run_of(network, algorithm, road):
            remedy = f"delete {path.name}, which is no seed of this run" if but else RESTART
            raise InputError(
                f"{folder} holds a run of another algorithm or road; "
                f"choose another folder, or {remedy}"
            )


def _train_seed(
    algorithm: str, road: Config, code: str, seed: int, steps: int, folder: Path, progress: bool
) -> None:
    if (path := network_path(folder, seed)).exists():
        record = Network.load(path).record
        if record.finished and record.steps >= steps:
            return
        # With one score, the run was killed before its first checkpoint, and starts again.
        if len(record.curve) > 1 and not checkpoint_path(folder, seed).exists():
            raise InputError(
                f"{path} stopped at {record.steps:,} steps and its checkpoint is gone; "
                f"choose another folder, or {RESTART}"
            )
        discard_curves(folder)
    else:
        discard(folder, seed)  # a checkpoint without its network could be of any road
    from baselines.rl.run import TrainingRun

    TrainingRun(algorithm, road, seed, folder, code).learn(steps, progress)
