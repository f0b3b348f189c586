"""`mixed-traffic calibrate`."""

import argparse
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import hinf_pi
from mixed_traffic_env import Config, InputError, PlatoonLog, make_config, save_setup
from mixed_traffic_env.command_line import parse_cavs, register_named
from mixed_traffic_env.humans.field_fit import fit_field, split_starts
from mixed_traffic_env.humans.platoon_fit import calibrate, check_shares
from mixed_traffic_env.humans.population_fit import Population, fit_population
from mixed_traffic_env.humans.summary import summarise, summarise_population
from mixed_traffic_env.humans.verdicts import validate
from mixed_traffic_env.recordings import add_trace_arguments, read_platoons, trace_options
from mixed_traffic_env.recordings.field_reader import add_field_arguments, field_from_arguments
from mixed_traffic_env.recordings.messages import readable
from mixed_traffic_env.support.files import check_writable


def add_command(subparsers: Any) -> None:
    """Add the subcommand."""
    summary = "fit the drivers of a recording or of a field of speeds, and write a set-up"
    parser = subparsers.add_parser("calibrate", help=summary, description=summary)
    parser.add_argument("file", help="a platoon, pairs, a radar log, traffic, or a field")
    add = parser.add_argument
    add("--out", default="drivers.toml", metavar="FILE", help="the set-up (default: %(default)s)")
    add("--driver", metavar="NAME", help="ovm, idm, idm-2d or MODULE:FUNCTION (the set-up's)")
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
        return _calibrate_field(args, base, cavs)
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


def calibrate_population(logs: Sequence[PlatoonLog], base: Config, **options: Any) -> Population:
    """Return `fit_population`, with ranges that `hinf_pi.learn` certifies."""
    return fit_population(logs, base, _certified, **options)


def _certified(config: Config) -> float | None:
    """Return the gamma of a robust design, if the learner finds one."""
    try:
        with warnings.catch_warnings(action="ignore"):
            result = hinf_pi.learn(config, robust=True, progress=False)
    except (InputError, hinf_pi.LearningError):
        return None
    return result.gamma if result.policy.certified else None


def _calibrate_field(args: argparse.Namespace, base: Config, cavs: list[int]) -> None:
    """Write the set-up as soon as it is fitted, and then judge it on the held-out drives."""
    given = {**trace_options(args), "pairs": args.pairs, "gap_unit": args.gap_unit}
    for name, value in given.items():
        if value is not None and name != "speed_unit":
            raise InputError(f"--{name.replace('_', '-')} is for recordings of cars; leave it out")
    if args.ring and not base.driver_model.wandering:
        raise InputError(f"--ring needs a wandering driver, not {base.driver!r}; use idm-2d")
    if base.random_drivers:
        raise InputError("random_drivers=True: a field gives one driver for all; turn it off")
    check_shares(base, args.holdout, args.tolerance)
    length = base.vehicle_length if args.vehicle_length is None else args.vehicle_length
    if not length:
        raise InputError("a wave's speed depends on the cars' length; give --vehicle-length")
    base = base.replace(cavs=sorted(cavs), vehicle_length=length, driver_ranges={})

    field = field_from_arguments(args.file, args)
    fitted, held_out = split_starts(field, args.holdout)
    config = fit_field(field, fitted, base, args.ring)
    values = {name: float(each[0]) for name, each in config.parameters.items()}
    shares = 1 - args.tolerance, 1 + args.tolerance
    ranges = {name: [round(share * values[name], 6) for share in shares] for name in values}
    config = config.replace(driver_ranges=ranges)
    text = (
        f"{config.driver.upper()} drivers of {field.name}, fitted to {len(fitted)} virtual "
        f"drives that end before {held_out[0]:,.0f} s:\n"
        + ", ".join(f"{name} {value:g}" for name, value in values.items())
    )
    if config.driver_model.wandering:
        also = ", and to the waves on the ring" if args.ring else ""
        text += f"\nThey are also fitted to the growth behind a steady leader{also}."
    save_setup(config, args.out, comment=text)
    print(text, flush=True)
    judged = validate(config, field, held_out).in_words("On the later drives they")
    save_setup(config, args.out, comment=f"{text}\n\n{judged}")
    print(
        f"\n{judged}\n\nWrote {readable(args.out)}. Give it to `mixed-traffic compare` as --setup, "
        "with any --vehicles and --cav-every."
    )
