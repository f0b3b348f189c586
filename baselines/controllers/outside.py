"""Users' controllers: objects, functions, `module:object` names and saved policies."""

import importlib
import inspect
import os
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import hinf_pi
from baselines.controllers import hinf, trained
from baselines.controllers.contestant import UNKNOWN_COST, Contestant
from baselines.controllers.wrappers import as_trained, filter_notes
from baselines.groundwork.checks import MissingExtra, Unsuited
from mixed_traffic_env import Config
from mixed_traffic_env.episodes.running import check_controller
from mixed_traffic_env.errors import InputError

CONFIG_NAMES = {"config", "cfg", "configuration", "road"}
OBSERVATION_NAMES = {"observation", "obs"}


class Function:
    """A function from one observation to one action, with `predict`."""

    def __init__(self, function: Callable[[Any], Any], as_maker: str = "") -> None:
        self.function, self.as_maker = function, as_maker

    def predict(self, observation: Any, **_: Any) -> tuple[Any, None]:
        """Call the function on each row."""
        try:
            actions = [self.function(row) for row in observation]
        except Exception as error:
            if self.as_maker:
                error.add_note(f"for an observation, and {self.as_maker} for the Config")
            raise
        try:
            return np.array(actions, float).reshape(len(actions), -1), None
        except (TypeError, ValueError):
            raise InputError(
                f"the function returned {type(actions[0]).__name__}; return the action for one "
                "observation, or take the Config and return an object with predict"
            ) from None


def prepare(
    label: str, thing: Any, config: Config, layers: Sequence[Any] = ()
) -> Callable[[], list[Contestant]]:
    """Check a policy, a function, a `Contestant` or a maker, and return what enters it."""
    if not (inspect.isclass(thing) or (callable(thing) and not hasattr(thing, "predict"))):
        contestant = _enter(label, thing, config, layers)
        return lambda: [contestant]
    parameter = _parameter(label, thing)
    return lambda: [_enter(label, _policy_from(thing, parameter, config), config, layers)]


def _enter(label: str, thing: Any, config: Config, layers: Sequence[Any]) -> Contestant:
    if isinstance(thing, Contestant):
        policy = thing.policy if thing.human else as_trained(label, thing.policy, config, layers)
        return thing if policy is thing.policy else replace(thing, policy=policy)
    thing = thing.for_full_state() if hasattr(thing, "for_full_state") else thing
    if isinstance(thing, hinf_pi.Policy):
        return hinf.enter(label, thing, config.plain())
    check_controller(thing, f"controller {label!r} gives {type(thing).__name__}, which")
    policy, notes = as_trained(label, thing, config, layers), filter_notes(thing, config, layers)
    return Contestant(label, policy, cost=UNKNOWN_COST, notes=notes)


def _parameter(label: str, function: Any) -> str | None:
    """Return the name of a function's one argument, or None if it takes none."""
    for arguments in [(None,), ()]:
        with suppress(TypeError, ValueError):
            return next(iter(inspect.signature(function).bind(*arguments).arguments), None)
    raise InputError(
        f"controller {label!r} must take one argument, the observation or the configuration, "
        "or none"
    )


def _policy_from(function: Any, parameter: str | None, config: Config) -> Any:
    """Tell a maker of a policy from a function of the observation: by its argument, or by trial."""
    if parameter is None or parameter in CONFIG_NAMES or inspect.isclass(function):
        made = function() if parameter is None else function(config)
        return Function(made) if callable(made) and not hasattr(made, "predict") else made
    if parameter in OBSERVATION_NAMES:
        return Function(function)
    try:
        made = function(config)
    except (MissingExtra, Unsuited):
        raise
    except Exception as error:
        return Function(function, f"{type(error).__name__}: {error}")
    return made if hasattr(made, "predict") or isinstance(made, Contestant) else Function(function)


def imported(spec: str) -> Any:
    """Return the object that `module:object` names. The module may be in the working folder."""
    module, _, name = spec.partition(":")
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        found = importlib.import_module(module.removesuffix(".py"))
    except Exception as error:
        absent = isinstance(error, ModuleNotFoundError)
        raise InputError(
            f"controller {spec!r}: cannot import {module!r} ({type(error).__name__}: {error}); "
            + ("it must be installed, or be in the working folder" if absent else "fix the module")
        ) from error
    for part in name.split("."):
        if not hasattr(found, part):
            raise InputError(f"controller {spec!r}: {module!r} has no {name!r}; check the name")
        found = getattr(found, part)
    return found


def from_path(path: Path, config: Config, max_gap: float | None) -> list[Contestant]:
    """Enter a saved H-infinity policy, a saved network, or a training folder's networks."""
    if path.is_dir() or path.suffix.lower() in (".npz", ".zip"):
        networks = trained.saved(path, config, max_gap)
        return [replace(entry, label=path.resolve().stem) for entry in networks]
    return hinf.saved(path, config)
