"""`mixed-traffic train`."""

import argparse
import sys
from pathlib import Path
from typing import Any

from baselines.commands import road_from_arguments
from baselines.groundwork.cache import is_lasting
from baselines.groundwork.checks import whole_number
from mixed_traffic_env import Config, InputError
from mixed_traffic_env.command_line import add_road_arguments


def add_command(subparsers: Any) -> None:
    """Add the subcommand."""
    summary = "train PPO, SAC or TD3, or one radar-only PPO that saves energy in every CAV"
    parser = subparsers.add_parser(
        "train",
        help=summary,
        description=f"{summary}. Run the same command again to resume after an interruption.",
    )
    parser.add_argument("algorithm", choices=("ppo", "sac", "td3", "ppo-radar"))
    parser.add_argument(
        "--seeds", type=int, default=1, metavar="N", help="train seeds 0 to N-1 (default 1)"
    )
    parser.add_argument("--steps", type=int, metavar="N", help="env steps for each seed")
    parser.add_argument(
        "--out", metavar="DIR", help="the training folder (default: the cache that compare reads)"
    )
    parser.add_argument("--restart", action="store_true", help="discard these seeds' earlier runs")
    parser.add_argument(
        "--no-safety-filter", action="store_true", help="train without the safety filter"
    )
    add_road_arguments(parser)
    parser.set_defaults(run=_run)


def _unused(config: Config, road: Config) -> list[str]:
    """Return the settings of `config` that the training `road` leaves out, apart from the head."""
    default = Config().replace(head=config.head)
    changed = (name for name, value in config if value != getattr(default, name))
    return [name for name in changed if getattr(config, name) != getattr(road, name)]


def _run(args: argparse.Namespace) -> None:
    from baselines.rl.training import default_folder, road_for, train

    config = road_from_arguments(args)
    seeds = range(whole_number("--seeds", args.seeds, 1, 1000))
    folder = args.out or default_folder(args.algorithm, config)
    if not args.out and not is_lasting(Path(folder)):
        raise InputError("the cache cannot keep networks for this road; give a folder with --out")
    if unused := _unused(config, road_for(args.algorithm, config)):
        print(f"Training {args.algorithm} does not use: {', '.join(unused)}.", file=sys.stderr)
    try:
        networks = train(
            args.algorithm, config, seeds=seeds, steps=args.steps, out=folder, restart=args.restart
        )
    except KeyboardInterrupt:
        print(f"The best so far is in {folder}; run this again to resume.", file=sys.stderr)
        raise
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
    print(
        "To race them, give compare the same road and "
        f"--controllers human,{args.out or args.algorithm}"
    )
