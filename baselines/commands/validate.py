"""`mixed-traffic validate`."""

import argparse
from pathlib import Path
from typing import Any

from mixed_traffic_env import InputError
from mixed_traffic_env.command_line import add_human_arguments, humans_from_arguments
from mixed_traffic_env.recordings.field_reader import add_field_arguments, field_from_arguments
from mixed_traffic_env.recordings.labels import SPEED
from mixed_traffic_env.recordings.messages import readable
from mixed_traffic_env.support.files import check_writable, write_whole


def add_command(subparsers: Any) -> None:
    """Add the subcommand."""
    summary = "check a set-up's humans against a measured field and two published experiments"
    parser = subparsers.add_parser("validate", help=summary, description=summary)
    add = parser.add_argument
    add("field", nargs="?", metavar="FIELD", help="speeds over place and time, as .npy or CSV")
    add("--out", default="results", metavar="DIR", help="for validation.html (default: results)")
    add("--since", type=float, metavar="S", help="use only drives that enter from this time on")
    add("--speed-unit", metavar="UNIT", help=", ".join(SPEED.units))
    add_field_arguments(parser)
    add_human_arguments(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    """Print the verdicts and write the page."""
    from baselines.report import validation as page
    from mixed_traffic_env.humans.following import leading_starts
    from mixed_traffic_env.humans.verdicts import validate

    args.setup = args.setup or "i24-measured"
    config, path = humans_from_arguments(args), Path(args.out) / "validation.html"
    check_writable(path)
    field, starts = None, []
    if args.field is not None:
        field = field_from_arguments(args.field, args)
        starts = leading_starts(field, args.since or 0.0)
    for name in ("cell", "speed_unit", "first_row", "since"):
        if field is None and getattr(args, name) is not None:
            raise InputError(f"--{name.replace('_', '-')} is about a field; give its file too")
    result = validate(config, field, starts)
    subject = f"The {config.driver} humans of {readable(args.setup)}"
    write_whole(path, page.render(subject, config, result))
    print(f"{result.in_words(subject)}\n\nReport: {readable(path)}")
