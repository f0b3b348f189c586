"""The readers of recorded cars: one vehicle's drive, or cars that follow one another."""

from typing import Any, Literal

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.recordings.messages import listing, option
from mixed_traffic_env.recordings.options import ReadOptions
from mixed_traffic_env.recordings.platoon_log import PlatoonLog
from mixed_traffic_env.recordings.trace import Trace
from mixed_traffic_env.support.files import PathLike


def read_trace(
    path: PathLike,
    *,
    speed_unit: str | None = None,
    speed_column: str | int | None = None,
    time_unit: str | None = None,
    time_column: str | int | None = None,
    time_step: float | None = None,
    vehicle: str | int | None = None,
    vehicle_column: str | int | None = None,
    sheet: str | None = None,
    trip: int | None = None,
    pauses: Literal["stop", "bridge"] = "stop",
) -> Trace:
    """Read one vehicle's drive from a file of up to 3 GB.

    The file is delimited text, xlsx, Parquet, MATLAB, GPX or SUMO's XML, and may be packed.
    An option is needed only where the file does not say; the error then names it.

    Args:
        path: The file.
        speed_unit: "m/s", "km/h", "mph", "ft/s" or "knots".
        speed_column: A column's name, or its number from 1.
        time_unit: "s", "ms", "us", "ns", "min", "h" or "d".
        time_column: A column's name, or its number from 1.
        time_step: The seconds that one count of the time column stands for, or one row if there
            is no such column.
        vehicle: Which of several vehicles to read, by its ID.
        vehicle_column: The column of those IDs.
        sheet: The name of a workbook's sheet, or of a MATLAB variable.
        trip: Read only this stretch between pauses of over 60 s, or this one of the vehicles
            that share an ID, numbered from 1.
        pauses: In a pause the head slows to a stop and waits ("stop"), or keeps to the straight
            line between the samples on either side ("bridge").

    Returns:
        Times in s from 0 and speeds in m/s.

    Raises:
        InputError: The file cannot be read, or could be read in more than one way.

    Warns:
        RecordingWarning: For pauses, skipped rows and impossible accelerations.
    """
    from mixed_traffic_env.recordings.signals.drive import read_drive

    options = ReadOptions(
        path,
        speed_unit=speed_unit,
        speed_column=speed_column,
        time_unit=time_unit,
        time_column=time_column,
        time_step=time_step,
        vehicle=vehicle,
        vehicle_column=vehicle_column,
        sheet=sheet,
        trip=trip,
        pauses=pauses,
    )
    return read_drive(options)


def read_platoon(
    path: PathLike,
    *,
    speed_unit: str | None = None,
    gap_unit: str | None = None,
    time_unit: str | None = None,
    time_column: str | int | None = None,
    sheet: str | None = None,
    time_step: float | None = None,
    speed_column: str | int | None = None,
    vehicle: str | int | None = None,
    vehicle_column: str | int | None = None,
    vehicle_length: float | None = None,
) -> PlatoonLog:
    """Read a recorded platoon from any file that `read_trace` takes, with the same options.

    Columns carry their car's number, which rises from the front: `speed0_mps`, `speed1_mps`,
    `gap1_m` (ahead of car 1) and, if known, `accel1_mps2`. OpenACC's `Speed<i>` and `IVS<i>`
    (behind car i) are read too, and so is one pair: `lead_speed`, `speed` and `gap`. Positions
    can stand in for gaps. From a table of all the traffic, `vehicle` gives that car and the
    leader that it follows longest. A car's own radar log, with one speed and one gap, gives that
    car and whichever was ahead of it.

    Args:
        path: The file.
        speed_unit: As for `read_trace`, like the other options that are not listed here.
        gap_unit: "m" or "ft", for gaps, positions and lengths.
        vehicle_length: The metres to take from a distance between the cars' fronts or centres,
            where the file gives no lengths.

    Returns:
        Times in s from 0, speeds in m/s and gaps between bumpers in m.

    Raises:
        InputError: The file holds no platoon or several, or its gaps contradict its speeds.
    """
    from mixed_traffic_env.recordings.platoons.finding import find_platoons

    options = ReadOptions(
        path,
        speed_unit=speed_unit,
        gap_unit=gap_unit,
        time_unit=time_unit,
        time_column=time_column,
        sheet=sheet,
        time_step=time_step,
        speed_column=speed_column,
        vehicle=vehicle,
        vehicle_column=vehicle_column,
        vehicle_length=vehicle_length,
    )
    longest: dict[str, PlatoonLog] = {}
    for follower, log in find_platoons(options):
        longest.setdefault(follower, log)
    if len(longest) > 1:
        sizes = (f"{follower} ({round(log.duration, 1):g} s)" for follower, log in longest.items())
        raise InputError(
            f"{path} holds {len(longest):,} followers; choose from {listing(sizes)}, "
            f"as in {option('vehicle', next(iter(longest)))}"
        )
    return next(iter(longest.values()))


def read_platoons(path: PathLike, **options: Any) -> list[PlatoonLog]:
    """Read every platoon, or every leader with its follower, in a file: the longest first.

    It takes the options of `read_platoon`.
    """
    from mixed_traffic_env.recordings.platoons.finding import find_platoons

    for name in ("trip", "pauses"):
        if name in options:
            raise InputError(f"{name} is for one vehicle's drive; leave it out for platoons")
    return [log for _, log in find_platoons(ReadOptions(path, **options))]
