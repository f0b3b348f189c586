"""Training over seeds, with reuse of what a folder already holds."""

import os
from collections.abc import Iterable
from importlib.util import find_spec
from pathlib import Path

from baselines.groundwork.cache import cache_path
from baselines.groundwork.checks import MissingExtra, Unsuited, whole_number
from baselines.groundwork.practice import training_road
from baselines.rl.curves import write_curves
from baselines.rl.folder import checkpoint_path, network_path, network_paths
from baselines.rl.network import Network
from mixed_traffic_env import Config
from mixed_traffic_env.errors import InputError, suggest
from mixed_traffic_env.support.files import PathLike, check_writable

DEFAULT_STEPS = {"ppo": 1_500_000, "sac": 500_000, "td3": 500_000}
MAX_STEPS, MAX_SEED, MAX_VEHICLES = 10**10, 2**31 - 1, 200


def check_trainable(algorithm: str, config: Config) -> None:
    """Refuse at once what `train` could not do."""
    if algorithm not in DEFAULT_STEPS:
        raise InputError(f"algorithm={algorithm!r}; {suggest(algorithm, DEFAULT_STEPS)}")
    if not config.cavs:
        raise Unsuited("cavs=[]: there is no car to control; name a CAV")
    if config.n_vehicles > MAX_VEHICLES:
        raise Unsuited(
            f"n_vehicles={config.n_vehicles}: {algorithm} trains on at most {MAX_VEHICLES}; "
            "use `hinf-pi learn --decentralised` on longer platoons"
        )
    if find_spec("stable_baselines3") is None:
        raise MissingExtra(
            f"{algorithm} must be trained for this road, which needs the rl extra: "
            'run pip install ".[rl]" in a clone of mixed-traffic'
        )


def default_folder(algorithm: str, config: Config) -> Path:
    """Return the folder in the cache where `compare` looks for this algorithm and road."""
    return cache_path(algorithm, training_road(config))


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
    """Train `algorithm` (ppo, sac or td3), and return each seed's best network.

    A seed that has reached `steps` is reused, and one that has not goes on from its checkpoint.

    Args:
        algorithm: The name.
        config: The road. A head that is the same for every seed gives way to a random family.
        seeds: The training seeds, one run each.
        steps: Env steps for each seed.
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
    road = training_road(config)
    folder = default_folder(algorithm, config) if out is None else Path(os.path.expanduser(out))
    check_writable(checkpoint_path(folder, seeds[0]))
    _claim(folder, algorithm, road, seeds if restart else [])
    try:
        for seed in seeds:
            _train_seed(algorithm, road, seed, steps, folder, progress)
    finally:
        if paths := network_paths(folder):
            write_curves(folder, [Network.load(path).record for path in paths])
    return [Network.load(network_path(folder, seed), config) for seed in seeds]


def _claim(folder: Path, algorithm: str, road: Config, discarded: list[int]) -> None:
    """Check that the runs which stay in `folder` are of this kind, and remove the others."""
    leaving = {network_path(folder, seed) for seed in discarded}
    for path in set(network_paths(folder)) - leaving:
        network = Network.load(path)
        if (network.record.algorithm, network.road) != (algorithm, road):
            raise InputError(
                f"{folder} holds a run of another algorithm or road; choose another folder"
            )
    for path in [*leaving, *(checkpoint_path(folder, seed) for seed in discarded)]:
        path.unlink(missing_ok=True)


def _train_seed(
    algorithm: str, road: Config, seed: int, steps: int, folder: Path, progress: bool
) -> None:
    if (path := network_path(folder, seed)).exists():
        record = Network.load(path).record
        if record.finished and record.steps >= steps:
            return
        if not checkpoint_path(folder, seed).exists():
            raise InputError(
                f"{path} stopped at {record.steps:,} steps and its checkpoint is gone; "
                "choose another folder, or discard it with --restart"
            )
    from baselines.rl.run import Run

    Run(algorithm, road, seed, folder).learn(steps, progress)
