"""Users' controllers: objects, `module:object` names and saved policies."""

import importlib
import inspect
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import hinf_pi
from baselines.controllers import hinf, trained
from baselines.controllers.contestant import UNKNOWN_COST, Contestant
from mixed_traffic_env import Config
from mixed_traffic_env.episodes.running import check_controller
from mixed_traffic_env.errors import InputError


def prepare(label: str, thing: Any, config: Config) -> Callable[[], list[Contestant]]:
    """Check a policy, a `Contestant` or a maker of either, and return what enters it."""
    if not (inspect.isclass(thing) or (callable(thing) and not hasattr(thing, "predict"))):
        contestant = _enter(label, thing, config)
        return lambda: [contestant]
    arguments = _arguments(label, thing, config)
    return lambda: [_enter(label, thing(*arguments), config)]


def _enter(label: str, thing: Any, config: Config) -> Contestant:
    if isinstance(thing, Contestant):
        return thing
    if isinstance(thing, hinf_pi.Policy):
        return hinf.enter(label, thing, config)
    check_controller(thing, f"controller {label!r} gives {type(thing).__name__}, which")
    return Contestant(label, thing, cost=UNKNOWN_COST)


def _arguments(label: str, maker: Any, config: Config) -> tuple[Config, ...]:
    for arguments in [(config,), ()]:
        with suppress(TypeError, ValueError):
            inspect.signature(maker).bind(*arguments)
            return arguments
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
        return [replace(one, label=path.resolve().stem) for one in trained.saved(path, config)]
    return hinf.saved(path, config)
