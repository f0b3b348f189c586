"""Everything that a release exports or documents is still there, and is called the same way.

Each `interface-COMMIT.json` is what `describe` returned on that release. It never changes.
"""

import argparse
import dataclasses
import importlib
import inspect
import json
import pkgutil
from pathlib import Path
from unittest.mock import patch

import gymnasium as gym
import pytest

RELEASES = ("058ea7b", "91310ea", "8313b5f")
EXPORTING = (
    "mixed_traffic_env",
    "mixed_traffic_env.recordings",
    "hinf_pi",
    "hinf_pi.model_free",
    "baselines",
    "baselines.controllers",
)
DOCUMENTED = (
    "mixed_traffic_env.drawing:speeds",
    "mixed_traffic_env.drawing:gaps",
    "mixed_traffic_env.drawing:space_time",
    "mixed_traffic_env.sb3:MixedTrafficVecEnv",
    "mixed_traffic_env.env:MixedPlatoonEnv",  # stored env specs name these four
    "mixed_traffic_env.env:MixedRingEnv",
    "mixed_traffic_env.vector:MixedPlatoonVectorEnv",
    "mixed_traffic_env.vector:MixedRingVectorEnv",
    "hinf_pi.cli:main",
    "baselines.cli:main",
    "baselines.rl.network:Network",
    "baselines.rl.training:train",
    "mixed_traffic_env.envs.single:MixedPlatoonEnv",
    "mixed_traffic_env.envs.single:MixedRingEnv",
    "mixed_traffic_env.envs.vector:MixedPlatoonVectorEnv",
    "mixed_traffic_env.envs.vector:MixedRingVectorEnv",
    "hinf_pi.guarding.controller:Guard",  # what `guard` and a trip policy return
    "hinf_pi.guarding.controller:GuardState",
    "hinf_pi.guarding.claim:GuardClaim",
    "hinf_pi.trip.claim:TripClaim",
    "baselines.adversary.ride:worst_ride",
    "baselines.adversary.ride:WorstRide",
    "hinf_pi.trip_guard.controller:TripGuard",
    "hinf_pi.trip_guard.controller:TripGuardState",
    "mixed_traffic_env.sumo:Fleet",
    "mixed_traffic_env.energy:ENERGY_MODELS",
    "baselines.pilot.controller:LawController",
    "baselines.pilot.link:Link",
)
OURS = ("mixed_traffic_env", "hinf_pi", "baselines")


def keywords(path, function):
    """Yield each parameter with its default, and with its place if it can be given by place."""
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind in (parameter.VAR_KEYWORD, parameter.VAR_POSITIONAL):
            yield f"{path}({parameter.kind.description})"
            continue
        plain = isinstance(parameter.default, str | int | float | tuple | None)
        default = f"={parameter.default!r}" if plain else ""
        at = "" if parameter.kind is parameter.KEYWORD_ONLY else f" at {place}"
        yield f"{path}({parameter.name}{default}{at})"


def members(path, thing):
    yield path
    if inspect.isfunction(thing):
        yield from keywords(path, thing)
    elif isinstance(thing, dict):
        yield from (f"{path}[{key}]" for key in thing)
    elif inspect.isclass(thing):
        own = [base for base in thing.__mro__ if base.__module__.startswith(OURS)]
        if issubclass(thing, BaseException):
            yield from (f"{path} is a {base.__name__}" for base in thing.__mro__)
        elif inspect.isfunction(thing.__init__):
            yield from (k for k in keywords(path, thing.__init__) if "(_" not in k)
        if dataclasses.is_dataclass(thing):
            names = (field.name for field in dataclasses.fields(thing))
            yield from (f"{path}.{name}" for name in names if name[0] != "_")
        for name in {name for base in own for name in vars(base)}:
            if not name.startswith(("_", "model_")):
                member = getattr(thing, name, None)
                yield f"{path}.{name}"
                if inspect.isfunction(member) or inspect.ismethod(member):
                    yield from keywords(f"{path}.{name}", member)


def python_names():
    exported = [f"{m}:{name}" for m in EXPORTING for name in pkgutil.resolve_name(m).__all__]
    linear = pkgutil.resolve_name("hinf_pi.models.linear")
    exported += [
        f"{linear.__name__}:{name}"
        for name, thing in vars(linear).items()
        if name[0] != "_" and getattr(thing, "__module__", "") == linear.__name__
    ]
    for path in (*exported, *DOCUMENTED):
        yield from members(path, pkgutil.resolve_name(path))


def flags():
    for command in ("hinf_pi.cli:main", "baselines.cli:main"):
        with (
            patch.object(
                argparse.ArgumentParser, "parse_args", autospec=True, side_effect=SystemExit
            ) as parse,
            pytest.raises(SystemExit),
        ):
            pkgutil.resolve_name(command)([])
        top = parse.call_args.args[0]
        for name, parser in {"": top, **top._subparsers._group_actions[0].choices}.items():
            yield from (f"{top.prog} {name} {flag}" for flag in parser._option_string_actions)


def roads():
    from mixed_traffic_env import make_config

    for setup in ("paper", "paper-15", "deep-lcc", "ovm-ring", "flow-ring", "i24", "i24-car", "rl"):
        yield from (f"{setup}: {k}={v!r}" for k, v in make_config(setup).to_dict().items())
    for head in ("random", "sine", "paper", "steady", "brake", "extra-urban", "jam"):
        yield f"head {make_config(head=head).head}"
    for name in ("MixedPlatoon-v0", "MixedRing-v0"):
        env = gym.make(f"mixed_traffic_env:{name}")
        env.reset(seed=0)
        spaces = f"{name}: {env.observation_space} {env.action_space}"
        yield spaces.replace("1000000.0", "1e+06")  # as NumPy prints it from version 2.3
        yield from (f"{name} info {key}" for key in env.step([0.0])[4])


def columns(folder):
    from baselines import compare, sweep
    from mixed_traffic_env import make_config, measure, rollout

    yield from (f"measure {key}" for key in measure(rollout(make_config(), None, [0])[0]))
    short = {"controllers": "human,hinf", "episodes": 2, "duration": 2, "progress": False}
    compare(budget=40, out=folder, **short)
    sweep(vary={"n_vehicles": [2]}, budget=40, out=folder / "sweep", jobs=1, **short)
    yield from (f"file {path.name}" for path in folder.iterdir())
    yield from (f"file worst-case/{path.name}" for path in (folder / "worst-case").iterdir())
    for path in (*folder.glob("*.csv"), folder / "sweep" / "sweep.csv"):
        header = path.read_text(encoding="utf-8-sig").splitlines()[0]
        yield from (f"{path.name} {column}" for column in header.split(","))


PARTS = {"python": python_names, "flags": flags, "roads": roads, "columns": columns}


def describe(part, folder):
    return sorted(set(PARTS[part](*[folder] * (part == "columns"))))


def pinned(release):
    return json.loads(Path(__file__).with_name(f"interface-{release}.json").read_text())


@pytest.mark.parametrize("part", PARTS)
def test_nothing_released_is_gone(part, tmp_path):
    today = set(describe(part, tmp_path))
    for release in RELEASES:
        released = pinned(release)[part]
        assert released and sorted(set(released) - today) == []


@pytest.mark.parametrize("release", RELEASES[:2])  # later ones pin only the documented names
def test_every_released_module_imports(release):
    for name in pinned(release)["modules"]:
        assert inspect.ismodule(importlib.import_module(name))
