"""The `mixed-traffic` command."""

import argparse
from collections.abc import Sequence

from baselines import __version__
from baselines.calibration import command as calibrate
from baselines.commands import compare, corridor, export, manoeuvres, score, sweep, train, validate
from mixed_traffic_env.command_line import run_command

COMMANDS = (compare, sweep, corridor, train, score, manoeuvres, export, validate, calibrate)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a subcommand and return the exit status."""
    parser = argparse.ArgumentParser(
        prog="mixed-traffic", description="Compare controllers for automated cars among humans."
    )
    parser.add_argument("--version", action="version", version=__version__)
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND")
    for command in COMMANDS:
        command.add_command(subparsers)
    return run_command(parser, argv)


if __name__ == "__main__":
    raise SystemExit(main())
