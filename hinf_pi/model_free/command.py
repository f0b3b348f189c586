"""`hinf-pi log`."""

import argparse
from typing import Any

from mixed_traffic_env import InputError
from mixed_traffic_env.support.command_line import add_road_arguments, config_from_arguments
from mixed_traffic_env.support.files import check_writable


def add_command(subparsers: Any) -> None:
    """Add the subcommand."""
    summary = "simulate a platoon under probing signals, and write a log for `learn --log`"
    parser = subparsers.add_parser("log", help=summary, description=summary)
    parser.add_argument("--out", default="log.csv", metavar="FILE", help="(default: %(default)s)")
    parser.add_argument("--minutes", type=float, default=10, help="simulated time (default: 10)")
    parser.add_argument("--seed", type=int, default=0, help="of the signals and the noise")
    add_road_arguments(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    """Write the log."""
    from hinf_pi.model_free.probing import record_log

    if args.head is not None:
        raise InputError(f"--head {args.head}: a log's head makes its own motion; leave it out")
    config = config_from_arguments(args)
    check_writable(args.out)
    log = record_log(config, minutes=args.minutes, seed=args.seed)
    log.save(args.out)
    print(f"Wrote {args.out}: {log.duration:.0f} s of {config.n_vehicles} followers.")
