"""What both commands share: the options that describe a road, and how a command ends."""

import argparse
import io
import os
import pkgutil
import sys
import tomllib
import warnings
from collections.abc import Sequence
from typing import Any

from mixed_traffic_env.energy import ENERGY_MODELS
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.recordings import add_trace_arguments, trace_options
from mixed_traffic_env.road.config import Config, merge
from mixed_traffic_env.road.heads import HEADS
from mixed_traffic_env.road.setups import SETUPS, setup_fields


def add_road_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options that `config_from_arguments` reads."""
    road = parser.add_argument_group("the road")
    road.add_argument("--setup", metavar="NAME|FILE", help=f"{', '.join(SETUPS)}, or a TOML file")
    road.add_argument("--vehicles", type=int, metavar="N", help="the number of followers")
    road.add_argument("--cavs", metavar="I,J", help="which followers are CAVs, counted from 1")
    road.add_argument("--dt", type=float, metavar="S", help="the step, in seconds")
    road.add_argument("--head", metavar="NAME|FILE", help=f"{', '.join(HEADS)}, or a recording")
    road.add_argument(
        "--energy", metavar="NAME", help=f"the fuel model: {', '.join(ENERGY_MODELS)}"
    )
    road.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="any other field of the configuration, such as ideal=true or driver_params.alpha=0.5",
    )
    add_trace_arguments(parser)


def config_from_arguments(args: argparse.Namespace, **defaults: Any) -> Config:
    """Return the configuration: `defaults`, under the set-up, under the other options."""
    named = {"n_vehicles": args.vehicles, "dt": args.dt, "head": args.head, "energy": args.energy}
    if args.cavs is not None:
        named["cavs"] = parse_cavs(args.cavs)
    given = {name: value for name, value in named.items() if value is not None}
    fields = merge(defaults | setup_fields(args.setup), given)
    for assignment in args.set:
        fields = _assign(fields, assignment)
    if options := trace_options(args):
        head = fields.get("head", "random")
        if isinstance(head, str) and head in HEADS:
            flag = "--" + next(iter(options)).replace("_", "-")
            raise InputError(f"{flag} is for recordings; give one with --head FILE")
        fields["head_options"] = fields.get("head_options", {}) | options
    return Config(**fields)


def parse_cavs(text: str) -> list[int]:
    """Read the value of `--cavs`."""
    try:
        return [int(cav) for cav in text.replace(",", " ").split()]
    except ValueError:
        raise InputError(f"--cavs {text}: give whole numbers, such as 1,4,7") from None


def _assign(fields: dict[str, Any], assignment: str) -> dict[str, Any]:
    key, equals, text = (part.strip() for part in assignment.partition("="))
    if not equals:
        raise InputError(f"--set {assignment}: write KEY=VALUE, such as ideal=true")
    value = _parse(text)
    if key in ("observation", "reward") and ":" in text:
        value = _import_function(key, text)
    name, dot, entry = key.partition(".")
    if dot:
        table = fields.get(name, {})
        value = (table if isinstance(table, dict) else {}) | {entry: value}
    return merge(fields, {name: value})


def _import_function(key: str, path: str) -> Any:
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        return pkgutil.resolve_name(path)
    except (ImportError, AttributeError, SyntaxError, ValueError) as error:
        raise InputError(f"--set {key}={path}: {error}; write MODULE:FUNCTION") from None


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
