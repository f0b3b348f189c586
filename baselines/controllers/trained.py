"""Trained networks as contestants: from the cache, shipped with the package, or trained now."""

from pathlib import Path

from baselines.controllers.contestant import Contestant, Cost
from baselines.groundwork.practice import TRIPS, training_road
from baselines.rl.folder import network_paths
from baselines.rl.network import Network
from baselines.rl.training import check_trainable, default_folder, train
from mixed_traffic_env import Config
from mixed_traffic_env.errors import InputError

SHIPPED = Path(__file__).parents[1] / "rl" / "shipped"
# A shipped network still runs where only these differ: the cars and the cost are its own.
CIRCUMSTANCES = {
    "head",
    "head_options",
    "duration",
    "warmup",
    "equilibrium",
    "equilibrium_time",
    "cav_gap",
    "ideal",
    "safety_filter",
    "safety_gap",
    "collision_penalty",
}


def check(name: str, config: Config) -> None:
    """Raise at once if the algorithm `name` must be trained for `config` and cannot be."""
    if not _ready(name, config):
        check_trainable(name, config)


def enter(name: str, config: Config, progress: bool) -> list[Contestant]:
    """Enter the networks that are ready for `config`, or else train one."""
    if ready := _ready(name, config):
        return ready
    return [_enter(n, "Trained for this road") for n in train(name, config, progress=progress)]


def saved(path: Path, config: Config) -> list[Contestant]:
    """Enter the network in a file, or all those in a training folder."""
    paths = network_paths(path) if path.is_dir() else [path]
    if not paths:
        raise InputError(f"{path} holds no seedN.npz; give a folder of `mixed-traffic train`")
    return [_enter(Network.load(one, config), "Trained earlier") for one in paths]


def _ready(name: str, config: Config) -> list[Contestant]:
    cached = [Network.load(path, config) for path in network_paths(default_folder(name, config))]
    if finished := [network for network in cached if network.record.finished]:
        return [_enter(network, "Trained for this road") for network in finished]
    on_trips = training_road(config).head == TRIPS
    paths = (on_trips and network_paths(SHIPPED / f"{name}-trips")) or network_paths(SHIPPED / name)
    if paths and _differences(Network.load(paths[0]).road, config) <= CIRCUMSTANCES:
        return [_enter(Network.load(path, config), "Shipped with the package") for path in paths]
    return []


def _differences(road: Config, config: Config) -> set[str]:
    """Return the fields in which `config` departs from the training `road`."""
    config = config.replace(equilibrium=training_road(config).equilibrium)
    return {name for name in Config.model_fields if getattr(road, name) != getattr(config, name)}


def _enter(network: Network, origin: str) -> Contestant:
    record = network.record
    notes = [f"{origin}, by `mixed-traffic train {record.algorithm}`."]
    if network.road.head == TRIPS:
        notes.append("It was trained on made-up stop-and-go drives.")
    if not record.finished:
        notes.append("Its training was interrupted.")
    if changed := sorted(_differences(network.road, network.config) - {"duration"}):
        notes.append(f"It runs outside its training distribution, in: {', '.join(changed)}.")
    cost = Cost(record.seconds, record.steps, f"{record.steps:,} env steps for each training seed")
    return Contestant(record.algorithm, network, record.seed, cost, notes=tuple(notes))
