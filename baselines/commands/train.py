"""`mixed-traffic train`."""

import argparse
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from baselines.aims.cap import checked_gap
from baselines.cache import is_lasting, own_code
from baselines.commands import corridor, flag, given_options, road_from_arguments
from mixed_traffic_env import Config, InputError
from mixed_traffic_env.command_line import add_road_arguments
from mixed_traffic_env.support.checks import whole_number
from mixed_traffic_env.support.files import PathLike

PILOTS = ("pilot", "pilot-connected")
_ONLY_FOR_CORRIDORS = {"cav_share", "inflow", "duration"}
_FOR_CORRIDORS = {"algorithm", "corridor", "seeds", "steps", "out", "restart", *_ONLY_FOR_CORRIDORS}


def add_command(subparsers: Any) -> None:
    """Add the subcommand."""
    summary = "train a pilot that saves energy on trips, or PPO, SAC, TD3 or a radar-only PPO"
    parser = subparsers.add_parser(
        "train",
        help=summary,
        description=f"{summary}. Run the same command again to resume after an interruption.",
    )
    parser.add_argument("algorithm", choices=(*PILOTS, "ppo", "sac", "td3", "ppo-radar"))
    parser.add_argument(
        "--seeds", type=int, default=1, metavar="N", help="train seeds 0 to N-1 (default 1)"
    )
    parser.add_argument("--steps", type=int, metavar="N", help="env steps for each seed")
    parser.add_argument(
        "--generations", type=int, metavar="N", help="how often a pilot's weights are moved"
    )
    parser.add_argument(
        "--max-gap", type=float, metavar="M", help="a pilot's cap on the gap (default: the road's)"
    )
    parser.add_argument(
        "--start", metavar="PATH", help="a trained pilot's file or folder, to begin a pilot from"
    )
    parser.add_argument(
        "--out", metavar="DIR", help="the training folder (default: the cache that compare reads)"
    )
    parser.add_argument("--restart", action="store_true", help="discard these seeds' earlier runs")
    parser.add_argument(
        "--no-safety-filter",
        action="store_true",
        help="train without the safety filter, as pilots always do",
    )
    group = parser.add_argument_group("ppo on a corridor, in place of the road")
    group.add_argument(
        "--corridor", metavar=corridor.ROAD, help="train one policy for all its CAVs"
    )
    group.add_argument("--cav-share", type=float, metavar="X", help="default: 0.2")
    corridor.add_demand_arguments(group)
    add_road_arguments(parser)
    parser.set_defaults(run=lambda args: _run(args, parser))


def _run(args: argparse.Namespace, parser: argparse.ArgumentParser) -> None:
    given = given_options(args, parser)
    seeds = range(whole_number("--seeds", args.seeds, 1, 1000))
    if args.corridor is not None:
        _train_on_corridor(args, given, seeds)
        return
    if stray := given & _ONLY_FOR_CORRIDORS:
        raise InputError(f"{flag(min(stray))} needs --corridor; add that")
    is_pilot = args.algorithm in PILOTS
    if stray := given & ({"steps"} if is_pilot else {"generations", "max_gap", "start"}):
        raise InputError(f"{flag(min(stray))} has no effect on {args.algorithm}; leave it out")
    config = road_from_arguments(args)
    if not args.out and own_code(config):
        args.out = f"runs/{args.algorithm}"
        print(f"Your own code is never cached, so this run goes to {args.out}.", file=sys.stderr)
    if is_pilot:
        _train_pilots(args, config.replace(safety_filter=False), seeds)
    else:
        _train_networks(args, config, seeds)
    name = args.out or args.algorithm
    print(f"To race them, give compare the same road and --controllers human,{name}")


def _train_pilots(args: argparse.Namespace, config: Config, seeds: range) -> None:
    from baselines.aims.ride import road_for
    from baselines.pilot.training import default_folder, train_pilot

    cap = checked_gap(args.max_gap, config)
    folder = args.out or default_folder(args.algorithm, config, cap)
    unused = [name for name in _unused(config, road_for(config)) if name != "gap_cap"]
    made_up = config.head in config.study_record.practice_heads
    options = {name: getattr(args, name) for name in ("generations", "start", "restart")}
    with _training(args, folder, unused if made_up else ["head", *unused]):
        pilots = train_pilot(
            args.algorithm, config, max_gap=cap, seeds=seeds, out=folder, **options
        )
    for pilot in pilots:
        generation, best = max(pilot.curve, key=lambda point: point[1])
        print(
            f"seed {pilot.seed}: best score {best:.4f} on the selection drives, at generation "
            f"{generation} of {pilot.generations}; {pilot.seconds:.0f} s of CPU"
        )
    print(f"The pilots for a cap of {cap:g} m are in {folder}")


def _train_networks(args: argparse.Namespace, config: Config, seeds: range) -> None:
    from baselines.rl.training import default_folder, road_for, train

    folder = args.out or default_folder(args.algorithm, config)
    with _training(args, folder, _unused(config, road_for(args.algorithm, config))):
        networks = train(
            args.algorithm, config, seeds=seeds, steps=args.steps, out=folder, restart=args.restart
        )
    if (head := networks[0].road.head) != config.head:
        print(f"Training never sees the head of the test, so it used the family {head!r}.")
    _show_best(networks, "score {:.4g}" if args.algorithm == "ppo-radar" else "return {:.4g}")
    print(f"Networks and learning curves are in {folder}")


def _train_on_corridor(args: argparse.Namespace, given: set[str], seeds: range) -> None:
    if args.algorithm != "ppo":
        raise InputError(f"{args.algorithm} does not train on a corridor; use ppo")
    if stray := given - _FOR_CORRIDORS:
        raise InputError(f"{flag(min(stray))} has no effect on a corridor; omit it")
    from baselines.corridors.training import default_folder, train_on_corridor
    from mixed_traffic_env.sumo.corridors import corridor_of

    road = corridor_of(args.corridor, args.inflow, args.duration)
    folder = args.out or default_folder(road)
    options = {name: getattr(args, name) for name in given & {"cav_share", "steps", "restart"}}
    with _training(args, folder, []):
        networks = train_on_corridor(road, folder, seeds=seeds, **options)
    _show_best(networks, "outflow {:,.0f} cars an hour")
    print(f"To race the networks in {folder}, give corridor --controllers {args.out or 'ppo'}")


def _unused(config: Config, road: Config) -> list[str]:
    """Return the settings of `config` that the training `road` leaves out, apart from the head."""
    default = Config().replace(head=config.head)
    changed = (name for name, value in config if value != getattr(default, name))
    return [name for name in changed if getattr(config, name) != getattr(road, name)]


@contextmanager
def _training(args: argparse.Namespace, folder: PathLike, unused: list[str]) -> Iterator[None]:
    """Say what training leaves out before it, and how to resume if it is interrupted."""
    if not args.out and not is_lasting(Path(folder)):
        raise InputError("the cache cannot keep networks for this road; give a folder with --out")
    if unused:
        print(f"Training {args.algorithm} does not use: {', '.join(unused)}.", file=sys.stderr)
    try:
        yield
    except KeyboardInterrupt:
        print(f"The best so far is in {folder}; run this again to resume.", file=sys.stderr)
        raise


def _show_best(networks: Sequence[Any], score: str) -> None:
    """Print each seed's best score, in the format `score`."""
    for record in (network.record for network in networks):
        steps, best = max(record.curve, key=lambda point: point[1])
        print(
            f"seed {record.seed}: best {score.format(best)} on the selection seeds, "
            f"at {steps:,} of {record.steps:,} steps; {record.seconds:.0f} s of CPU"
        )
