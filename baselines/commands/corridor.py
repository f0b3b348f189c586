"""`mixed-traffic corridor`, and the part of `mixed-traffic train` that is for corridors."""

import argparse
import sys
from pathlib import Path
from typing import Any

from baselines.checks import whole_number
from baselines.commands.sweep import add_worker_arguments, cluster
from mixed_traffic_env import InputError

ROAD = "bottleneck|ramp|FILE.sumocfg"
_FOR_TRAINING = {"algorithm", "corridor", "cav_share", "inflow", "duration"}
_FOR_TRAINING |= {"seeds", "steps", "out", "restart"}


def add_command(subparsers: Any) -> None:
    """Add the subcommand."""
    summary = "race controllers in SUMO, on a road with inflow; run it again to resume"
    parser = subparsers.add_parser("corridor", help=summary, description=summary)
    parser.add_argument("road", metavar=ROAD)
    parser.add_argument(
        "--controllers",
        metavar="A,B",
        help="merge-rule, ppo, a training folder, module:function, or a cruise control such as "
        "pilot or acc. The humans and a control arm always run",
    )
    parser.add_argument("--cav-share", default="0.2", metavar="A,B", help="default: %(default)s")
    parser.add_argument("--seeds", type=int, default=10, metavar="N", help="default: %(default)s")
    parser.add_argument(
        "--out", default="results/corridor", metavar="DIR", help="default: %(default)s"
    )
    parser.add_argument("--setup", metavar="NAME|FILE", help="the cruise controls' car, and energy")
    _add_demand_arguments(parser)
    add_worker_arguments(parser)
    parser.set_defaults(run=_run)


def _add_demand_arguments(parser: Any) -> None:
    parser.add_argument("--inflow", type=float, metavar="N", help="cars an hour, on ours")
    parser.add_argument("--duration", type=float, metavar="S", help="of the demand, or a .sumocfg")


def _run(args: argparse.Namespace) -> int:
    from baselines.corridors.racing import corridor

    try:
        shares = [float(share) for share in args.cav_share.split(",")]
    except ValueError:
        raise InputError(f"--cav-share {args.cav_share}: give shares such as 0.1,0.2") from None
    names = ("controllers", "seeds", "out", "setup", "inflow", "duration", "jobs")
    given = {name: value for name in names if (value := getattr(args, name)) is not None}
    try:
        with cluster(args.scheduler):
            race = corridor(args.road, cav_share=shares, **given)
    except KeyboardInterrupt:
        print("The finished runs are kept; the same command resumes.", file=sys.stderr)
        raise
    print(f"{race}\n\nThe page: {Path(args.out, 'report.html')}")
    return int(race.failed)


def add_training_arguments(parser: argparse.ArgumentParser) -> None:
    """Add to `train` the options that `train_if_asked` reads."""
    group = parser.add_argument_group("ppo on a corridor, in place of the road")
    group.add_argument("--corridor", metavar=ROAD, help="train one policy for all its CAVs")
    group.add_argument("--cav-share", type=float, metavar="X", help="default: 0.2")
    _add_demand_arguments(group)
    parser.set_defaults(default_of=parser.get_default)


def train_if_asked(args: argparse.Namespace) -> bool:
    """Train on the corridor, if the options name one, and return whether they do."""
    given = {name for name, value in vars(args).items() if value != args.default_of(name)}
    if args.corridor is None:
        if stray := given & {"cav_share", "inflow", "duration"}:
            raise InputError(f"--{min(stray).replace('_', '-')} needs --corridor; add that")
        return False
    if args.algorithm != "ppo":
        raise InputError(f"{args.algorithm} does not train on a corridor; use ppo")
    if stray := given - _FOR_TRAINING:
        raise InputError(f"--{min(stray).replace('_', '-')} has no effect on a corridor; omit it")
    from baselines.corridors.training import default_folder, train_on_corridor
    from mixed_traffic_env.sumo.corridors import corridor_of

    corridor = corridor_of(args.corridor, args.inflow, args.duration)
    folder = args.out or default_folder(corridor)
    seeds = range(whole_number("--seeds", args.seeds, 1, 1000))
    options = {name: getattr(args, name) for name in given & {"cav_share", "steps", "restart"}}
    try:
        networks = train_on_corridor(corridor, folder, seeds=seeds, **options)
    except KeyboardInterrupt:
        print(f"The best so far is in {folder}; run this again to resume.", file=sys.stderr)
        raise
    for record in (network.record for network in networks):
        steps, best = max(record.curve, key=lambda point: point[1])
        print(
            f"seed {record.seed}: best outflow {best:,.0f} cars an hour on the selection seeds, "
            f"at {steps:,} of {record.steps:,} steps; {record.seconds:.0f} s of CPU"
        )
    print(f"To race the networks in {folder}, give corridor --controllers {args.out or 'ppo'}")
    return True
