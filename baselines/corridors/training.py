"""Training one shared policy on a corridor, and where its networks are kept."""

import hashlib
import time
from collections.abc import Iterable
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from baselines.cache import cache_folder
from baselines.checks import MissingExtra, whole_number
from baselines.corridors.policies import CorridorNetwork, drive
from baselines.rl.curves import write_curves
from baselines.rl.folder import checkpoint_path, network_path, network_paths
from baselines.rl.network import TrainingRecord
from mixed_traffic_env import InputError
from mixed_traffic_env.sumo.corridors import CorridorRoad, checked
from mixed_traffic_env.sumo.meter import Meter
from mixed_traffic_env.sumo.traffic import running
from mixed_traffic_env.support.files import PathLike
from mixed_traffic_env.support.folders import locked

STEPS = 300_000  # decisions, each of all the CAVs on the road
EVALUATIONS = 10
SELECTION_SEEDS = range(900_000, 900_003)  # training's seeds lie below them, and a race's above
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
    progress: bool = True,
) -> list[CorridorNetwork]:
    """Train PPO as `baselines.rl.training.train` does, and return each seed's best network."""
    steps, share = whole_number("steps", steps, 1, 10**10), checked("cav_share", cav_share, 0, 1)
    if not (find_spec("stable_baselines3") and find_spec("pettingzoo")):
        raise MissingExtra('training needs three extras: pip install ".[rl,multi,sumo]" in a clone')
    from mixed_traffic_env.sumo.env import CorridorEnv

    trial = CorridorEnv(corridor, share)  # in its own process, where a crash of SUMO does no harm
    trial.reset(seed=0)
    trial.close()
    road, seeds = described(corridor) | {"cav_share": share}, list(seeds)
    with locked(Path(out).expanduser()) as folder:
        restarted = {network_path(folder, seed) for seed in seeds if restart}
        for path in set(network_paths(folder)) - restarted:
            if CorridorNetwork.load(path).record.road != road:
                raise InputError(
                    f"{path} is of another corridor or share; choose another folder, or --restart"
                )
        try:
            return [
                _train_seed(corridor, road, seed, steps, folder, restart, progress)
                for seed in seeds
            ]
        finally:
            if paths := network_paths(folder):
                write_curves(folder, [CorridorNetwork.load(path).record for path in paths])


def _train_seed(
    corridor: CorridorRoad,
    road: dict[str, Any],
    seed: int,
    steps: int,
    folder: Path,
    restart: bool,
    progress: bool,
) -> CorridorNetwork:
    from threadpoolctl import threadpool_limits

    from baselines.corridors.ppo import SharedPPO
    from baselines.rl.checkpoint import load_checkpoint, save_checkpoint

    path, checkpoint = network_path(folder, seed), checkpoint_path(folder, seed)
    model, share = SharedPPO(seed), road["cav_share"]
    record = TrainingRecord(
        algorithm="ppo",
        seed=seed,
        activation="tanh",
        output="clip",
        action_curve=(1.0, 0.0),
        road=road,
        versions={name: version(name) for name in ("stable-baselines3", "torch", "libsumo")},
    )
    best = CorridorNetwork(model.layers(), record)
    if path.exists() and not restart:
        if (best := CorridorNetwork.load(path)).record.steps >= steps:
            return best
        record = load_checkpoint(checkpoint, model)
        record.curve, best.record = best.record.curve, record  # a kill may leave it a score ahead
    clock, hidden = time.process_time(), None if progress else True

    def assess() -> None:
        """Score the actor, keep it if it is the best so far, and write a checkpoint."""
        nonlocal clock
        now = CorridorNetwork(model.layers(), record)
        score = float(np.mean([_outflow(corridor, share, now, one) for one in SELECTION_SEEDS]))
        if all(score > earlier for _, earlier in record.curve):
            best.layers = now.layers
        record.steps, record.finished = model.num_timesteps, model.num_timesteps >= steps
        record.curve.append((record.steps, score))
        record.seconds, clock = record.seconds + time.process_time() - clock, time.process_time()
        best.save(path)
        save_checkpoint(checkpoint, model, record)
        bar.set_postfix(outflow=max(value for _, value in record.curve))

    bar = tqdm(None, f"ppo, seed {seed}", steps, initial=record.steps, disable=hidden)
    with bar, threadpool_limits(1):  # one thread is faster for networks this small
        while (done := model.num_timesteps) < steps:
            episode = int(np.random.default_rng([seed, done]).integers(SELECTION_SEEDS[0]))
            try:
                with running(corridor, share, episode) as traffic:
                    actor = CorridorNetwork(model.layers(), record)
                    model.improve(traffic, actor, remaining=1 - done / steps)
            except KeyboardInterrupt:
                assess()
                raise
            bar.update(min(model.num_timesteps, steps) - done)
            if EVALUATIONS * model.num_timesteps // steps > EVALUATIONS * done // steps:
                assess()
    return best


def _outflow(corridor: CorridorRoad, share: float, network: CorridorNetwork, seed: int) -> float:
    """Return the outflow, or 0 where it is not defined or the cars are gridlocked."""
    with running(corridor, share, seed) as traffic:
        meter = Meter(traffic)
        drive(traffic, network)
        return 0.0 if traffic.stuck else float(np.nan_to_num(meter.figures("suv")["outflow_vph"]))
