"""`mixed-traffic calibrate`."""

import argparse
from pathlib import Path
from typing import Any

from mixed_traffic_env import InputError, make_config, save_setup
from mixed_traffic_env.command_line import parse_cavs, register_named
from mixed_traffic_env.recordings import add_trace_arguments, read_platoons, trace_options
from mixed_traffic_env.recordings.field_reader import add_field_arguments
from mixed_traffic_env.recordings.messages import readable
from mixed_traffic_env.support.files import check_writable


def add_command(subparsers: Any) -> None:
    """Add the subcommand."""
    summary = "fit the drivers of a recording or of a field of speeds, and write a set-up"
    parser = subparsers.add_parser("calibrate", help=summary, description=summary)
    parser.add_argument("file", help="a platoon, pairs, a radar log, traffic, or a field")
    add = parser.add_argument
    add("--out", default="drivers.toml", metavar="FILE", help="the set-up (default: %(default)s)")
    add(
        "--driver",
        metavar="NAME",
        help="ovm, idm, idm-2d or MODULE:FUNCTION (the set-up's)",
    )
    add(
        "--setup",
        metavar="NAME|FILE",
        help="for the other fields (paper; for a field i24-measured)",
    )
    add("--cavs", default="1", metavar="I,J", help="where CAVs join the drivers (default: 1)")
    add("--holdout", type=float, default=0.3, metavar="SHARE", help="held out (default: 0.3)")
    add("--tolerance", type=float, default=0.1, metavar="SHARE", help="of ranges (default: 0.1)")
    add("--pairs", type=int, metavar="N", help="the most pairs of a data set to fit (default: 30)")
    add("--vehicle-length", type=float, metavar="M", help="where the file has no gaps or lengths")
    add("--gap-unit", metavar="UNIT", help="m or ft, where the file does not say")
    add("--ring", action="store_true", help="with a field, also fit the waves on Stern's ring")
    add_field_arguments(parser)
    add_trace_arguments(parser, without=("trip", "pauses"))
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    """Print the drivers and write the set-up."""
    from baselines.calibration.field import calibrate_field
    from baselines.calibration.population import calibrate_population
    from baselines.calibration.summary import summarise, summarise_population
    from mixed_traffic_env.humans.platoon_fit import calibrate

    cavs = parse_cavs(args.cavs)
    check_writable(args.out)
    if Path(args.out).expanduser().resolve() == Path(args.file).expanduser().resolve():
        raise InputError(f"--out {args.out} is the recording itself; choose another path")
    is_field = args.cell is not None or args.first_row is not None
    base = make_config(args.setup or ("i24-measured" if is_field else None))
    register_named("driver", args.driver)
    if args.driver not in (None, base.driver):
        base = base.replace(driver=args.driver, driver_params={}, driver_ranges={})
    if is_field:
        return calibrate_field(args, base, cavs)
    if args.ring:
        raise InputError("--ring is for a field; give --cell too, or leave it out")
    lengths = {"gap_unit": args.gap_unit, "vehicle_length": args.vehicle_length}
    logs, name = read_platoons(args.file, **lengths, **trace_options(args)), readable(args.file)
    settings = {"cavs": cavs, "holdout": args.holdout, "tolerance": args.tolerance}
    if len(logs) > 1:
        most = {} if args.pairs is None else {"most": args.pairs}
        population = calibrate_population(logs, base, **settings, **most, progress=True)
        config, text = population.config, summarise_population(population, Path(name).name)
        ranges = "the ranges above"
    elif args.pairs is not None:
        raise InputError(f"{name} holds one platoon, and all its drivers are fitted; drop --pairs")
    else:
        result = calibrate(logs[0], base, **settings, progress=True)
        config, text = result.config, summarise(result, Path(name).name, logs[0].duration)
        ranges = f"ranges of {args.tolerance:.0%} about each value"
    save_setup(config, args.out, comment=text)
    print(
        f"{text}\n\nWrote {readable(args.out)}: {config.n_vehicles} followers at {config.speed:g} "
        f"m/s, with CAVs at {args.cavs} and {ranges}.\n"
        "Give it to `hinf-pi learn --robust` or `mixed-traffic compare` as --setup."
    )
