"""Users' controllers: objects, functions, `module:object` names and saved policies."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import hinf_pi
from baselines.controllers import hinf, pilots, trained
from baselines.controllers.contestant import UNKNOWN_COST, Contestant, Maker
from baselines.pilot.file import holds_pilots
from baselines.rl.folder import run_files
from baselines.rl.network import Network, RadarNetwork
from mixed_traffic_env import Config, InputError
from mixed_traffic_env.episodes.controllers import as_controller, training_layers
from mixed_traffic_env.episodes.functions import Function as Function
from mixed_traffic_env.episodes.functions import is_function, parameter_of, with_predict
from mixed_traffic_env.episodes.wrappers import is_guard, road_in

UNFILTERED = (
    "Its env has no safety filter, and this comparison has; for its score there, "
    "give --no-safety-filter or safety_filter=False."
)


def prepare(label: str, thing: Any, config: Config, layers: Sequence[Any]) -> Maker:
    """Check a policy, a function, a `Contestant` or a maker, and return what enters it."""
    name = f"controller {label!r}"
    if not is_function(thing):
        contestant = _enter(label, thing, config, layers)
        return lambda: [contestant]
    parameter_of(thing, name)
    return lambda: [_enter(label, with_predict(thing, config, name), config, layers)]


def as_trained(label: str, thing: Any, config: Config, layers: Sequence[Any]) -> Any:
    """Return `as_controller`'s result; behind a guard, if the user's env has a `GuardWrapper`."""
    name = f"controller {label!r}"
    wrapper = next(filter(is_guard, training_layers(thing) or layers), None)
    if wrapper is None or hasattr(thing, "for_full_state") or getattr(thing, "full_state", False):
        return as_controller(thing, config, name, layers=layers)
    shown = wrapper.show_budget
    inner = as_controller(thing, config, name, layers=layers, budget_columns=int(shown))
    return hinf_pi.guard(inner, config.plain(), saved=wrapper.law, sees_budget=shown)


def _enter(label: str, thing: Any, config: Config, layers: Sequence[Any]) -> Contestant:
    if isinstance(thing, Contestant):
        policy = thing.policy if thing.human else as_trained(label, thing.policy, config, layers)
        return thing if policy is thing.policy else replace(thing, policy=policy)
    policy = as_trained(label, thing, config, layers)
    if isinstance(policy, hinf_pi.Policy):
        return hinf.enter(label, policy, config.plain())
    own_road = road_in(layers) or road_in(training_layers(thing)) or config
    notes = (UNFILTERED,) if config.safety_filter and not own_road.safety_filter else ()
    return Contestant(label, policy, cost=UNKNOWN_COST, notes=notes)


def from_path(path: Path, config: Config, max_gap: float | None) -> list[Contestant]:
    """Enter a saved H-infinity policy, a saved network or pilot, or a training folder."""
    if not (path.is_dir() or path.suffix.lower() in (".npz", ".zip") or holds_pilots(path)):
        return hinf.saved(path, config)
    saved = pilots.saved if holds_pilots(path) else trained.saved
    return [replace(entry, label=path.resolve().stem) for entry in saved(path, config, max_gap)]


def holds_capped(path: Path) -> bool:
    """Return whether a file or training folder holds pilots or networks that are told a cap."""
    networks = (Network.load(one) for one in run_files(path) if one.suffix.lower() == ".npz")
    try:
        return holds_pilots(path) or any(isinstance(one, RadarNetwork) for one in networks)
    except InputError:
        return True  # so that the fault is named when the file is entered, and not the cap
