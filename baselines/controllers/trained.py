"""Trained networks as contestants: from the cache, shipped with the package, or trained now."""

from collections.abc import Sequence
from pathlib import Path

from baselines.aims.cap import checked_gap
from baselines.aims.practice import TRIP_HEADS, as_controlled, jam_road, training_road
from baselines.controllers.contestant import Contestant, Cost, Maker
from baselines.rl.folder import network_paths, run_files
from baselines.rl.network import Network, RadarNetwork
from baselines.rl.radar import CAPS, RADAR
from baselines.rl.training import check_trainable, default_folder, train
from mixed_traffic_env import Config
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.road.fields import name_of

SHIPPED = Path(__file__).parents[1] / "rl" / "shipped"
OWN = "Trained for this road"
# A shipped network still runs where only these differ: the cars and the cost are its own.
CIRCUMSTANCES = {
    "head",
    "head_options",
    "duration",
    "warmup",
    "equilibrium",
    "equilibrium_time",
    "cav_gap",
    "gap_cap",
    "ideal",
    "safety_filter",
    "safety_gap",
    "collision_penalty",
}


def enter(name: str, config: Config, progress: bool, **cap: float) -> list[Contestant]:
    """Enter the networks of `ppo`, `sac`, `td3` or `ppo-radar`."""
    return prepare(name, config, progress, **cap)()


def prepare(name: str, config: Config, progress: bool, max_gap: float | None = None) -> Maker:
    """Return what enters the networks that are ready for `config`, or else trains one.

    It raises at once if one must be trained and cannot be. Only `ppo-radar` reads `max_gap`.
    """
    if ready := _ready(name, config, max_gap):
        return lambda: ready
    check_trainable(name, config)
    return lambda: [_enter(n, OWN, max_gap) for n in train(name, config, progress=progress)]


def saved(path: Path, config: Config, max_gap: float | None = None) -> list[Contestant]:
    """Enter the network in a file, or all those in a training folder."""
    if not (paths := run_files(path)):
        raise InputError(f"{path} holds no seedN.npz; give a folder of `mixed-traffic train`")
    return [_enter(Network.load(one, config), "Trained earlier", max_gap) for one in paths]


def _ready(name: str, config: Config, max_gap: float | None) -> list[Contestant]:
    folder = default_folder(name, config)
    try:
        cached = [Network.load(path, config) for path in network_paths(folder)]
    except InputError as error:
        raise InputError(
            f"a cached network of {name} cannot be read; delete the folder {folder}"
        ) from error
    if finished := [network for network in cached if network.record.finished]:
        return [_enter(network, OWN, max_gap) for network in finished]
    paths = _shipped(name, config)
    if paths and (name == RADAR or _differences(Network.load(paths[0]), config) <= CIRCUMSTANCES):
        return [_enter(Network.load(p, config), "Shipped with the package", max_gap) for p in paths]
    return []


def _shipped(name: str, config: Config) -> list[Path]:
    """Return the files of the shipped set that suits `config` best."""
    if name == RADAR and config.study_record.networks != "ideal":
        return network_paths(SHIPPED / f"{name}-car")
    on_trips = training_road(config).head in TRIP_HEADS
    return (on_trips and network_paths(SHIPPED / f"{name}-trips")) or network_paths(SHIPPED / name)


def _differences(network: Network, config: Config) -> set[str]:
    """Return the fields in which `config` departs from the network's training road."""
    if isinstance(network, RadarNetwork):  # a recording is what it was trained for
        jam = jam_road(config)
        config = jam if config.follows_head else jam.replace(head=config.head)
        config = config.replace(gap_cap=network.road.gap_cap)  # it is told its cap
    else:
        config = as_controlled(config).replace(equilibrium=training_road(config).equilibrium)
    now = dict(config) | {"reward": name_of(config.reward)}  # a file holds a function's name
    return {name for name, value in network.road if value != now[name]}


def _enter(network: Network, origin: str, max_gap: float | None) -> Contestant:
    record, unit = network.record, "env steps"
    notes = [f"{origin}, by `mixed-traffic train {record.algorithm}`."]
    changed = _differences(network, network.config) - {"duration"}
    if isinstance(network, RadarNetwork):
        network.max_gap = checked_gap(max_gap, network.config)
        unit = "decisions of CAVs"
        notes.append(
            f"It was trained for energy on made-up jams; its cap is {network.max_gap:g} m."
        )
        if not CAPS[0] <= network.max_gap <= CAPS[1]:
            changed.add("max_gap")
    elif network.road.head in TRIP_HEADS:
        notes.append("It was trained on made-up stop-and-go drives.")
    notes += caveats(record.finished, sorted(changed))
    cost = Cost(record.seconds, record.steps, f"{record.steps:,} {unit} for each training seed")
    return Contestant(record.algorithm, network, record.seed, cost, notes=tuple(notes))


def caveats(finished: bool, changed: Sequence[str]) -> list[str]:
    """Say if a run was cut short, and in which settings the road differs from its own."""
    notes = [] if finished else ["Its training was interrupted."]
    if changed:
        notes.append(f"It runs outside its training distribution, in: {', '.join(changed)}.")
    return notes
