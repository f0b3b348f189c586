"""The subcommands that run a contest, and the options that they share."""

import argparse
from typing import Any

from mixed_traffic_env import Config
from mixed_traffic_env.command_line import config_from_arguments, import_modules
from mixed_traffic_env.episodes.simulators import SIMULATORS


class _Help(argparse.Action):
    """Ends with the controllers. It loads them only when asked, since that takes a second."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        from baselines.controllers.table import DESCRIPTIONS

        import_modules(namespace)
        parser.print_help()
        print("\ncontrollers (a tuned one also as NAME-untuned):")
        for name, description in DESCRIPTIONS.items():
            print(f"  {name:<21} {description}".rstrip())
        parser.exit()


def contest_parser(subparsers: Any, name: str, summary: str) -> Any:
    """Add a subcommand whose `--help` lists every controller, and return its parser."""
    parser = subparsers.add_parser(name, help=summary, description=summary, add_help=False)
    text = "show this help, with all controllers, and exit"
    parser.add_argument("-h", "--help", action=_Help, nargs=0, default=argparse.SUPPRESS, help=text)
    return parser


def add_contest_arguments(parser: argparse.ArgumentParser, controllers: str, budget: int) -> None:
    """Add the options that `contest_arguments` reads; the arguments are the help's defaults."""
    parser.add_argument(
        "--controllers",
        metavar="A,B",
        help="names, module:object, saved policies' paths or sb3:PATH, each with +guard if you "
        f"like (default: {controllers})",
    )
    parser.add_argument(
        "--episodes", type=int, metavar="N", help="default: 32; 3 on i24; 1 where nothing is random"
    )
    parser.add_argument(
        "--budget",
        type=int,
        metavar="N",
        help=f"head motions for each policy's worst-case search; 0 for none (default: {budget})",
    )
    parser.add_argument(
        "--no-safety-filter", action="store_true", help="run automated controllers unfiltered"
    )


def add_term_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options that hold for all controllers alike; `term_arguments` reads them."""
    parser.add_argument(
        "--max-gap",
        type=float,
        metavar="M",
        help="on trips, the largest gap that any CAV may leave (default: the set-up's gap_cap)",
    )
    parser.add_argument(
        "--guard-gamma",
        type=float,
        metavar="G",
        help="the gain that NAME+guard certifies (default: 1.25 times the optimum; "
        "1.05 for the trip guard)",
    )
    parser.add_argument(
        "--simulator", choices=SIMULATORS, help="default: engine; SUMO needs the extra sumo"
    )


def term_arguments(args: argparse.Namespace) -> dict[str, Any]:
    """Return those of `add_term_arguments`' options that the user gave, as keywords."""
    given = {name: getattr(args, name) for name in ("max_gap", "guard_gamma", "simulator")}
    return {name: value for name, value in given.items() if value is not None}


def road_from_arguments(args: argparse.Namespace) -> Config:
    """Return the road. Its safety filter is on unless an option of the command turns it off."""
    config = config_from_arguments(args)
    # Saved set-ups list every field, so a file's safety_filter=false is no decision; --set is.
    assigned = any(text.partition("=")[0].strip() == "safety_filter" for text in args.set)
    filtered = not args.no_safety_filter and (config.safety_filter or not assigned)
    return config.replace(safety_filter=filtered)


def contest_arguments(args: argparse.Namespace) -> tuple[Config, dict[str, Any]]:
    """Return the road, and the keywords that the user gave for `compare` or `sweep`."""
    config = road_from_arguments(args)
    given = {name: getattr(args, name) for name in ("controllers", "episodes", "budget")}
    keywords = {name: value for name, value in given.items() if value is not None}
    return config, keywords | {"safety_filter": config.safety_filter}


def given_options(args: argparse.Namespace, parser: argparse.ArgumentParser) -> set[str]:
    """Return the names of the options that are not at their defaults."""
    return {name for name, value in vars(args).items() if value != parser.get_default(name)}


def flag(name: str) -> str:
    """Return an option as the user types it."""
    return "--" + name.replace("_", "-")
