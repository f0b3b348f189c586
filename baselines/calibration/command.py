"""`mixed-traffic calibrate`."""

import argparse
from pathlib import Path
from typing import Any

from mixed_traffic_env import InputError, make_config, save_setup
from mixed_traffic_env.recordings import add_trace_arguments, read_platoon, trace_options
from mixed_traffic_env.support.command_line import parse_cavs
from mixed_traffic_env.support.files import check_writable


def add_command(subparsers: Any) -> None:
    """Add the subcommand."""
    summary = "fit each driver of a recorded platoon, and write a set-up with their ranges"
    parser = subparsers.add_parser("calibrate", help=summary, description=summary)
    parser.add_argument("file", help="OpenACC's form, or a table of speeds and gaps")
    add = parser.add_argument
    add("--out", default="drivers.toml", metavar="FILE", help="the set-up (default: %(default)s)")
    add("--driver", metavar="NAME", help="the model to fit: ovm (the default) or idm")
    add("--setup", metavar="NAME|FILE", help="gives the nominal driver, limits and other fields")
    add("--cavs", default="1", metavar="I,J", help="where CAVs join the drivers (default: 1)")
    add("--holdout", type=float, default=0.3, metavar="SHARE", help="held out (default: 0.3)")
    add("--tolerance", type=float, default=0.1, metavar="SHARE", help="of ranges (default: 0.1)")
    add("--gap-unit", metavar="UNIT", help="m or ft, where the file does not say")
    add_trace_arguments(parser, without=("speed_column", "trip", "pauses"))
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    """Print the drivers and write the set-up."""
    from baselines.calibration.platoon import calibrate
    from baselines.calibration.summary import summarise

    cavs = parse_cavs(args.cavs)
    check_writable(args.out)
    if Path(args.out).expanduser().resolve() == Path(args.file).expanduser().resolve():
        raise InputError(f"--out {args.out} is the recording itself; choose another path")
    base = make_config(args.setup)
    if args.driver not in (None, base.driver):
        base = base.replace(driver=args.driver, driver_params={}, driver_ranges={})
    log = read_platoon(args.file, gap_unit=args.gap_unit, **trace_options(args))
    result = calibrate(
        log, base, cavs=cavs, holdout=args.holdout, tolerance=args.tolerance, progress=True
    )
    text = summarise(result, Path(args.file).name, log.duration)
    save_setup(result.config, args.out, comment=text)
    config = result.config
    print(
        f"{text}\n\nWrote {args.out}: {config.n_vehicles} followers at {config.speed:g} m/s, with "
        f"CAVs at {args.cavs} and ranges of {args.tolerance:.0%} about each value.\n"
        "Give it to `hinf-pi learn --robust` or `mixed-traffic compare` as --setup."
    )
