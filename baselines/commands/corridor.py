"""`mixed-traffic corridor`."""

import argparse
from pathlib import Path
from typing import Any

from baselines.commands.sweep import add_worker_arguments, on_workers
from mixed_traffic_env import InputError

ROAD = "bottleneck|ramp|FILE.sumocfg"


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
    add_demand_arguments(parser)
    add_worker_arguments(parser)
    parser.set_defaults(run=_run)


def add_demand_arguments(parser: Any) -> None:
    """Add the options that `train` takes too."""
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
    with on_workers(args.scheduler, "runs"):
        race = corridor(args.road, cav_share=shares, **given)
    print(f"{race}\n\nThe page: {Path(args.out, 'report.html')}")
    return int(race.failed)
