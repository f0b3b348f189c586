"""Training one shared policy on a corridor, and where its networks are kept."""

import hashlib
from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import Any

from baselines.cache import cache_folder
from baselines.corridors.policies import read_network
from baselines.rl.folder import RunKind, checked_seeds, is_trained, network_path, training_in
from baselines.rl.network import Actor
from mixed_traffic_env.sumo.corridors import CorridorRoad
from mixed_traffic_env.support.checks import number, require, whole_number
from mixed_traffic_env.support.files import PathLike

STEPS = 300_000  # decisions, each of all the CAVs on the road
# Each folder there is the --out of `mixed-traffic train ppo --corridor NAME`.
SHIPPED = Path(__file__).with_name("shipped")


def described(corridor: CorridorRoad) -> dict[str, Any]:
    """Return what a network's file says of the corridor that it was trained on."""
    name = Path(corridor.name).name
    return {"corridor": name} | {k: getattr(corridor, k) for k in ("inflow", "duration", "digest")}


def default_folder(corridor: CorridorRoad) -> Path:
    """Return the folder in the cache where a race looks for `ppo`."""
    digest = hashlib.sha256(repr(described(corridor)).encode()).hexdigest()
    return cache_folder() / f"corridor-ppo-{digest[:24]}"


def train_on_corridor(
    corridor: CorridorRoad,
    out: PathLike,
    *,
    cav_share: float = 0.2,
    seeds: Iterable[int] = (0,),
    steps: int = STEPS,
    restart: bool = False,
) -> list[Actor]:
    """Train PPO as `baselines.rl.training.train` does, and return each seed's best network."""
    steps, share = whole_number("steps", steps, 1, 10**10), number("cav_share", cav_share, 0, 1)
    require("training", "rl", "multi", "sumo")
    from baselines.corridors.ppo import CorridorRun
    from mixed_traffic_env.sumo.env import CorridorEnv

    road, seeds = described(corridor) | {"cav_share": share}, checked_seeds(seeds)
    kind = RunKind(
        lambda path: read_network(path).record, lambda run: run.road == road, "corridor or share"
    )
    folder = Path(out).expanduser()
    with training_in(folder, kind, seeds, restart):
        with closing(CorridorEnv(corridor, share)) as trial:
            trial.reset(seed=0)  # in its own process, where a crash of SUMO does no harm
        for seed in seeds:
            if not is_trained(folder, kind, seed, steps):
                CorridorRun(corridor, road, seed, folder).learn(steps, progress=True)
        return [read_network(network_path(folder, seed)) for seed in seeds]
