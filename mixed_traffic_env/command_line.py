"""What both commands share: the options that describe a road, and how a command ends."""

import argparse
import importlib
import io
import os
import re
import sys
import tomllib
import warnings
from collections.abc import Sequence
from functools import reduce
from typing import Any

from mixed_traffic_env.energy import ENERGY_MODELS
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.humans.roads import HUMAN_FIELDS
from mixed_traffic_env.recordings import add_trace_arguments, trace_options
from mixed_traffic_env.road.config import Config, merge
from mixed_traffic_env.road.drivers import DRIVERS, register_driver
from mixed_traffic_env.road.heads import HEADS, register_head
from mixed_traffic_env.road.setups import SETUPS, setup_fields, spelled

MODULE_OBJECT = re.compile(r"\w[\w.]*:[\w.]+")
REGISTER: dict[str, Any] = {"driver": register_driver, "head": register_head}


def add_human_arguments(parser: argparse.ArgumentParser, title: str = "the humans") -> Any:
    """Add the options that choose a set-up and its humans, and return their group."""
    group = parser.add_argument_group(title)
    group.add_argument("--setup", metavar="NAME|FILE", help=f"{', '.join(SETUPS)}, or a TOML file")
    group.add_argument(
        "--driver", metavar="NAME", help=f"the humans: {', '.join(DRIVERS)}, or MODULE:FUNCTION"
    )
    group.add_argument("--dt", type=float, metavar="S", help="the step, in seconds")
    group.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="any field of the configuration, as in ideal=true or driver_params.alpha=0.5. "
        f"The keys are {', '.join(Config.model_fields)}",
    )
    group.add_argument(
        "--import",
        action="append",
        default=[],
        dest="modules",
        metavar="MODULE",
        help="import this first, for the controllers, metrics, drivers and heads that it registers",
    )
    return group


def add_road_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options that `config_from_arguments` reads."""
    road = add_human_arguments(parser, "the road")
    road.add_argument("--vehicles", type=int, metavar="N", help="the number of followers")
    cavs = road.add_mutually_exclusive_group()
    cavs.add_argument("--cavs", metavar="I,J", help="which followers are CAVs, counted from 1")
    cavs.add_argument(
        "--cav-every", type=int, metavar="N", help="make every Nth follower a CAV, from the first"
    )
    road.add_argument(
        "--head", metavar="NAME|FILE", help=f"{', '.join(HEADS)}, a recording, or MODULE:FUNCTION"
    )
    road.add_argument(
        "--energy", metavar="NAME", help=f"the fuel model: {', '.join(ENERGY_MODELS)}"
    )
    add_trace_arguments(parser)


def humans_from_arguments(args: argparse.Namespace) -> Config:
    """Return the set-up that `add_human_arguments`' options give. They may set only its humans."""
    if other := [name for name in _assigned(args.set) if name not in HUMAN_FIELDS]:
        raise InputError(f"--set {other[0]} does not concern the humans; leave it out")
    unset = dict.fromkeys(("vehicles", "cavs", "cav_every", "head", "energy", "speed_unit"))
    return config_from_arguments(argparse.Namespace(**vars(args) | unset))


def config_from_arguments(args: argparse.Namespace, **defaults: Any) -> Config:
    """Return the configuration: `defaults`, under the set-up, under the other options."""
    import_modules(args)
    named = {"n_vehicles": args.vehicles, "dt": args.dt, "energy": args.energy}
    named |= {"head": args.head, "driver": args.driver}
    if args.cavs is not None:
        named["cavs"] = parse_cavs(args.cavs)
    given = {name: spelled(name, value) for name, value in named.items() if value is not None}
    setup = defaults | setup_fields(args.setup)
    if given.get("driver") not in (None, setup.get("driver", "ovm")):  # those belong to another law
        setup |= {"driver_params": {}, "driver_ranges": {}}
    fields = merge(setup, given)
    for assignment in args.set:
        fields = _assign(fields, assignment)
    for key, value in (given | _assigned(args.set)).items():  # a file never chooses code to run
        register_named(key, value)
    if options := trace_options(args):
        head = fields.get("head", "random")
        if isinstance(head, str) and head in HEADS:
            flag = "--" + next(iter(options)).replace("_", "-")
            raise InputError(f"{flag} is for recordings; give one with --head FILE")
        fields["head_options"] = fields.get("head_options", {}) | options
    if args.cav_every is not None:
        if "cavs" in _assigned(args.set):
            raise InputError("--cav-every and --set cavs both place the CAVs; give only one")
        return _with_cav_every(fields, args.cav_every)
    config = Config(**fields)
    _note_thinned_cavs(setup, config)
    return config


def _with_cav_every(fields: dict[str, Any], every: int) -> Config:
    if every < 1:
        raise InputError(f"--cav-every {every}: give a whole number from 1 up")
    count = Config(**fields | {"cavs": ()}).n_vehicles
    config = Config(**fields | {"cavs": tuple(range(1, count + 1, every))})
    warnings.warn(f"{len(config.cavs):,} of the {count:,} followers are CAVs", stacklevel=3)
    return config


def _note_thinned_cavs(setup: dict[str, Any], config: Config) -> None:
    """Say so if a longer platoon keeps a set-up's few CAVs, since their share is then smaller."""
    cavs, count = setup.get("cavs"), setup.get("n_vehicles", config.n_vehicles)
    kept = len(config.cavs) > 1 and cavs in (config.cavs, list(config.cavs))
    if kept and config.n_vehicles > count:
        warnings.warn(
            f"the set-up's {len(config.cavs)} CAVs stay among the first {count} of "
            f"{config.n_vehicles:,} followers; to keep their share, add "
            f"--cav-every {round(count / len(config.cavs))}",
            stacklevel=3,
        )


def import_modules(args: argparse.Namespace) -> None:
    """Import the modules of `--import`."""
    for module in args.modules:
        imported(module, f"--import {module}")


def register_named(key: str, value: Any) -> None:
    """Register a driver or a head that is given as `module:function`, under that very name."""
    if key in REGISTER and MODULE_OBJECT.fullmatch(str(value)) and not os.path.exists(value):
        if not callable(function := imported(value, f"{key}={value}")):
            raise InputError(f"{key}={value} is a {type(function).__name__}; name a function")
        REGISTER[key](value, function)


def imported(path: str, subject: str) -> Any:
    """Return what `module` or `module:object` names. The module may be in the working folder."""
    module, _, name = path.partition(":")
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        found = importlib.import_module(module.removesuffix(".py"))
    except Exception as error:
        absent = isinstance(error, ModuleNotFoundError)
        raise InputError(
            f"{subject}: cannot import {module!r} ({type(error).__name__}: {error}); "
            + ("it must be installed, or be in the working folder" if absent else "fix the module")
        ) from error
    for part in name.split(".") if name else ():
        if not hasattr(found, part):
            raise InputError(f"{subject}: {module!r} has no {name!r}; check the name")
        found = getattr(found, part)
    return found


def parse_cavs(text: str) -> list[int]:
    """Read the value of `--cavs`."""
    try:
        return [int(cav) for cav in text.replace(",", " ").split()]
    except ValueError:
        raise InputError(f"--cavs {text}: give whole numbers, such as 1,4,7") from None


def _assigned(assignments: Sequence[str]) -> dict[str, Any]:
    """Return the fields that `--set` alone gives."""
    return reduce(_assign, assignments, {})


def _assign(fields: dict[str, Any], assignment: str) -> dict[str, Any]:
    key, equals, text = (part.strip() for part in assignment.partition("="))
    if not equals:
        raise InputError(f"--set {assignment}: write KEY=VALUE, such as ideal=true")
    value = _parse(text) if "." in key else spelled(key, _parse(text))
    if key in ("observation", "reward") and ":" in text:
        value = imported(text, f"--set {key}={text}")
    name, dot, entry = key.partition(".")
    if dot:
        table = fields.get(name, {})
        value = (table if isinstance(table, dict) else {}) | {entry: value}
    return merge(fields, {name: value})


def _parse(text: str) -> Any:
    """Read a TOML value, where lists need no brackets and words no quotes."""
    if text.lower() == "none":
        return None
    for candidate in (text, f"[{text}]"):
        try:
            return tomllib.loads(f"value = {candidate}")["value"]
        except tomllib.TOMLDecodeError:
            continue
    return text


def run_command(parser: argparse.ArgumentParser, argv: Sequence[str] | None = None) -> int:
    """Parse `argv`, call the `run` that the subcommand has set, and return the exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="backslashreplace")  # a code page may lack a name's letters
    args = parser.parse_args(argv)
    if not hasattr(args, "run"):
        parser.print_help(sys.stderr)
        return 2

    def show_warning(message: Warning | str, *details: Any, **more: Any) -> None:
        print(f"{parser.prog}: note: {message}", file=sys.stderr)

    try:
        with warnings.catch_warnings():
            warnings.showwarning = show_warning
            status = int(args.run(args) or 0)
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # as in `command | head`; Python would complain again on exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except InputError as error:
        print(f"{parser.prog}: error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print(f"{parser.prog}: interrupted", file=sys.stderr)
        return 130
