"""The options of `read_trace` as command-line flags."""

import argparse
from typing import Any

from mixed_traffic_env.recordings.labels import SPEED, TIME

_COLUMN = "its name, or its number from 1"
_FLAGS: dict[str, dict[str, Any]] = {
    "speed_unit": {"metavar": "UNIT", "help": ", ".join(SPEED.units)},
    "speed_column": {"metavar": "COLUMN", "help": _COLUMN},
    "time_unit": {"metavar": "UNIT", "help": ", ".join(TIME.units)},
    "time_column": {"metavar": "COLUMN", "help": _COLUMN},
    "sheet": {"metavar": "NAME", "help": "the sheet of a workbook"},
    "trip": {"metavar": "N", "type": int, "help": "read only this stretch between long pauses"},
    "pauses": {
        "choices": ("stop", "bridge"),
        "help": "in a long pause the head stops and waits (the default) or drives on",
    },
}


def add_trace_arguments(parser: argparse.ArgumentParser, *, without: tuple[str, ...] = ()) -> None:
    """Add a flag for each option of `read_trace`, but for those named in `without`."""
    group = parser.add_argument_group("recording", "needed only where the file does not say")
    for name, settings in _FLAGS.items():
        if name not in without:
            group.add_argument(f"--{name.replace('_', '-')}", **settings)


def trace_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the flags that the user gave, as keywords for `read_trace`."""
    return {name: value for name in _FLAGS if (value := getattr(args, name, None)) is not None}
