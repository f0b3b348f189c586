"""The readers' options: checked once, and offered as command-line flags."""

import argparse
import math
from dataclasses import dataclass
from typing import Any

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.recordings.labels import GAP, SPEED, TIME
from mixed_traffic_env.recordings.messages import option
from mixed_traffic_env.support.checks import is_within
from mixed_traffic_env.support.files import PathLike

_COLUMN = "its name, or its number from 1"
_FLAGS: dict[str, dict[str, Any]] = {
    "speed_unit": {"metavar": "UNIT", "help": ", ".join(SPEED.units)},
    "speed_column": {"metavar": "COLUMN", "help": _COLUMN},
    "time_unit": {"metavar": "UNIT", "help": ", ".join(TIME.units)},
    "time_column": {"metavar": "COLUMN", "help": _COLUMN},
    "time_step": {"metavar": "S", "type": float, "help": "the seconds of one frame, or one row"},
    "vehicle": {"metavar": "ID", "help": "which of the file's vehicles to read"},
    "vehicle_column": {"metavar": "COLUMN", "help": f"the column of IDs: {_COLUMN}"},
    "sheet": {"metavar": "NAME", "help": "the sheet of a workbook, or a MATLAB variable"},
    "trip": {"metavar": "N", "type": int, "help": "read only this stretch between long pauses"},
    "pauses": {
        "choices": ("stop", "bridge"),
        "help": "in a long pause the head stops and waits (the default) or drives on",
    },
}


@dataclass
class ReadOptions:
    """A file and what the user says of it: the arguments of `read_trace` and `read_platoon`."""

    path: PathLike
    speed_unit: str | None = None
    speed_column: str | int | None = None
    time_unit: str | None = None
    time_column: str | int | None = None
    time_step: float | None = None
    vehicle: str | int | None = None
    vehicle_column: str | int | None = None
    sheet: str | None = None
    trip: int | None = None
    pauses: str = "stop"
    gap_unit: str | None = None
    vehicle_length: float | None = None

    def __post_init__(self) -> None:
        if self.pauses not in ("stop", "bridge"):
            given = option("pauses", self.pauses)
            raise InputError(f"{given} is not known; choose from stop, bridge")
        for quantity in (SPEED, TIME, GAP):
            if (unit := getattr(self, name := f"{quantity.name}_unit")) is not None:
                setattr(self, name, quantity.unit(unit))
        if self.time_step is not None and not is_within(self.time_step, 1e-6, 1e6):
            given = option("time_step", self.time_step)
            raise InputError(f"{given}; give a number of seconds above 0, such as 0.1")
        if self.time_step is not None and self.time_unit:
            raise InputError("time_step (--time-step) and time_unit say the same; give only one")
        if self.vehicle_length is not None and not is_within(self.vehicle_length, 0, 30):
            raise InputError(f"{option('vehicle_length', self.vehicle_length)}; give 0 to 30 m")
        if self.vehicle is not None and not (
            isinstance(self.vehicle, str) or is_within(self.vehicle, -math.inf, math.inf)
        ):
            raise InputError(f"{option('vehicle', self.vehicle)}; give one ID, a number or a text")


def add_trace_arguments(parser: argparse.ArgumentParser, *, without: tuple[str, ...] = ()) -> None:
    """Add a flag for each option of `read_trace`, but for those named in `without`."""
    group = parser.add_argument_group("recording", "needed only where the file does not say")
    for name, settings in _FLAGS.items():
        if name not in without:
            group.add_argument(f"--{name.replace('_', '-')}", **settings)


def trace_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the flags that the user gave, as keywords for `read_trace`."""
    return {name: value for name in _FLAGS if (value := getattr(args, name, None)) is not None}
