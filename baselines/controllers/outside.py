"""Users' controllers: objects, `module:object` names and saved policies."""

import importlib
import inspect
import os
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import hinf_pi
from baselines.controllers import hinf
from baselines.controllers.contestant import UNKNOWN_COST, Contestant
from mixed_traffic_env import Config
from mixed_traffic_env.errors import InputError


def from_object(label: str, thing: Any, config: Config) -> list[Contestant]:
    """Enter a policy, a `Contestant`, or what a function or class makes of `config`."""
    if inspect.isclass(thing) or (callable(thing) and not hasattr(thing, "predict")):
        thing = _call(label, thing, config)
    if isinstance(thing, Contestant):
        return [thing]
    if isinstance(thing, hinf_pi.Policy):
        return [hinf.enter(label, thing, config)]
    if not callable(getattr(thing, "predict", None)):
        raise InputError(
            f"controller {label!r} gives {type(thing).__name__}, which has no predict method; "
            "give it predict(observation, state, episode_start, deterministic)"
        )
    return [Contestant(label, thing, cost=UNKNOWN_COST)]


def _call(label: str, factory: Any, config: Config) -> Any:
    for arguments in [(config,), ()]:
        try:
            inspect.signature(factory).bind(*arguments)
        except (TypeError, ValueError):
            continue
        return factory(*arguments)
    raise InputError(f"controller {label!r} must take one argument, the configuration, or none")


def imported(spec: str) -> Any:
    """Return the object that `module:object` names. The module may be in the working folder."""
    module, _, name = spec.partition(":")
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        found = importlib.import_module(module.removesuffix(".py"))
    except (ImportError, SyntaxError) as error:
        raise InputError(
            f"controller {spec!r}: cannot import {module!r} ({error}); "
            "it must be installed, or be in the working folder"
        ) from error
    for part in name.split("."):
        if not hasattr(found, part):
            raise InputError(f"controller {spec!r}: {module!r} has no {name!r}; check the name")
        found = getattr(found, part)
    return found


def from_path(path: Path, config: Config) -> list[Contestant]:
    """Enter a saved H-infinity policy, a saved network, or a training folder's networks."""
    if path.is_dir() or path.suffix.lower() in (".npz", ".zip"):
        from baselines.rl.entry import saved

        return [replace(entry, label=path.resolve().stem) for entry in saved(path, config)]
    return hinf.saved(path, config)
