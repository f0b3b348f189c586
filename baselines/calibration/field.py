"""`mixed-traffic calibrate` on a field: the fit, its judgement and the set-up."""

import argparse

from mixed_traffic_env import Config, InputError, save_setup
from mixed_traffic_env.humans.field_fit import fit_field
from mixed_traffic_env.humans.platoon_fit import check_shares
from mixed_traffic_env.humans.verdicts import validate
from mixed_traffic_env.humans.wording import in_words
from mixed_traffic_env.recordings import trace_options
from mixed_traffic_env.recordings.field_reader import field_from_arguments
from mixed_traffic_env.recordings.messages import readable


def calibrate_field(args: argparse.Namespace, base: Config, cavs: list[int]) -> None:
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
    fit = fit_field(field, base, args.holdout, ring=args.ring, progress=True)
    values = {name: float(each[0]) for name, each in fit.config.parameters.items()}
    shares = 1 - args.tolerance, 1 + args.tolerance
    ranges = {name: [round(share * values[name], 6) for share in shares] for name in values}
    config = fit.config.replace(driver_ranges=ranges)
    text = (
        f"{config.driver.upper()} drivers of {field.name}, fitted to {len(fit.fitted)} virtual "
        f"drives that end before {fit.held_out[0]:,.0f} s:\n"
        + ", ".join(f"{name} {value:g}" for name, value in values.items())
    )
    if config.driver_model.wandering:
        also = ", and to the waves on the ring" if args.ring else ""
        text += f"\nThey are also fitted to the growth behind a steady leader{also}."
    save_setup(config, args.out, comment=text)
    print(text, flush=True)
    result = validate(config, field, fit.held_out, progress=True)
    judged = in_words("On the later drives they", field, result)
    save_setup(config, args.out, comment=f"{text}\n\n{judged}")
    print(
        f"\n{judged}\n\nWrote {readable(args.out)}. Give it to `mixed-traffic compare` as --setup, "
        "with any --vehicles and --cav-every."
    )
