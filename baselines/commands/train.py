"""`mixed-traffic train`."""

import argparse
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from baselines.aims.cap import checked_gap
from baselines.cache import is_lasting
from baselines.checks import whole_number
from baselines.commands import corridor, road_from_arguments
from baselines.fingerprint import registered
from mixed_traffic_env import Config, InputError
from mixed_traffic_env.command_line import add_road_arguments
from mixed_traffic_env.support.files import PathLike

PILOTS = ("pilot", "pilot-connected")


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
    corridor.add_training_arguments(parser)
    add_road_arguments(parser)
    parser.set_defaults(run=_run)


def _unused(config: Config, road: Config) -> list[str]:
    """Return the settings of `config` that the training `road` leaves out, apart from the head."""
    default = Config().replace(head=config.head)
    changed = (name for name, value in config if value != getattr(default, name))
    return [name for name in changed if getattr(config, name) != getattr(road, name)]


def _run(args: argparse.Namespace) -> None:
    if corridor.train_if_asked(args):
        return
    is_pilot = args.algorithm in PILOTS
    for option in ("steps",) if is_pilot else ("generations", "max_gap", "start"):
        if getattr(args, option) is not None:
            flag = "--" + option.replace("_", "-")
            raise InputError(f"{flag} has no effect on {args.algorithm}; leave it out")
    config = road_from_arguments(args)
    seeds = range(whole_number("--seeds", args.seeds, 1, 1000))
    if not args.out and registered(config) | {name: v for name, v in config if callable(v)}:
        args.out = f"runs/{args.algorithm}"
        print(f"Your own code is never cached, so this run goes to {args.out}.", file=sys.stderr)
    if is_pilot:
        _train_pilots(args, config.replace(safety_filter=False), seeds)
    else:
        _train_networks(args, config, seeds)
    print(
        "To race them, give compare the same road and "
        f"--controllers human,{args.out or args.algorithm}"
    )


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


def _train_pilots(args: argparse.Namespace, config: Config, seeds: range) -> None:
    from baselines.aims.ride import road_for
    from baselines.pilot.file import default_folder
    from baselines.pilot.training import train_pilot

    cap = checked_gap(args.max_gap, config)
    folder = args.out or default_folder(args.algorithm, config, cap)
    unused = [name for name in _unused(config, road_for(config)) if name != "gap_cap"]
    made_up = config.head in config.study_record.practice_heads
    with _training(args, folder, unused if made_up else ["head", *unused]):
        pilots = train_pilot(
            args.algorithm,
            config,
            max_gap=cap,
            seeds=seeds,
            generations=args.generations,
            start=args.start,
            out=folder,
            restart=args.restart,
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
    measured = "score" if args.algorithm == "ppo-radar" else "return"
    for record in (network.record for network in networks):
        steps, best = max(record.curve, key=lambda point: point[1])
        print(
            f"seed {record.seed}: best {measured} {best:.4g} on the selection seeds, "
            f"at {steps:,} of {record.steps:,} steps; {record.seconds:.0f} s of CPU"
        )
    print(f"Networks and learning curves are in {folder}")
