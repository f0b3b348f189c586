"""Training over seeds, with reuse of what a folder already holds."""

from collections.abc import Iterable
from pathlib import Path

from baselines.aims.practice import jam_road, training_road
from baselines.cache import own_code
from baselines.checks import Unsuited
from baselines.rl.folder import (
    RunKind,
    cached_folder,
    checked_seeds,
    is_on,
    is_trained,
    network_path,
    training_in,
)
from baselines.rl.network import Network, TrainingRecord
from baselines.rl.radar import RADAR
from mixed_traffic_env import Config
from mixed_traffic_env.errors import InputError, suggest
from mixed_traffic_env.support.checks import require, whole_number
from mixed_traffic_env.support.files import PathLike

DEFAULT_STEPS = {"ppo": 1_500_000, "sac": 500_000, "td3": 500_000, RADAR: 2_500_000}
MAX_STEPS, MAX_VEHICLES = 10**10, 200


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
    require(f"{algorithm} must be trained for this road, which", "rl")


def road_for(algorithm: str, config: Config) -> Config:
    """Return the road on which `algorithm` trains for `config`."""
    return jam_road(config) if algorithm == RADAR else training_road(config)


def default_folder(algorithm: str, config: Config) -> Path:
    """Return the folder in the cache where `compare` looks for this algorithm and road."""
    road = road_for(algorithm, config)
    return cached_folder(algorithm, _runs_of(algorithm, road), road)


def _runs_of(algorithm: str, road: Config) -> RunKind:
    def fits(record: TrainingRecord) -> bool:
        return record.algorithm == algorithm and is_on(record, road)

    return RunKind(
        lambda path: Network.load(path).record, fits, "algorithm or road", own_code(road)
    )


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
    seeds, road = checked_seeds(seeds), road_for(algorithm, config)
    folder = default_folder(algorithm, config) if out is None else Path(out).expanduser()
    kind = _runs_of(algorithm, road)
    with training_in(folder, kind, seeds, restart, wait=out is None):
        for seed in seeds:
            if not is_trained(folder, kind, seed, steps):
                from baselines.rl.run import TrainingRun

                TrainingRun(algorithm, road, seed, folder, kind.own_code).learn(steps, progress)
        return [Network.load(network_path(folder, seed), config) for seed in seeds]
