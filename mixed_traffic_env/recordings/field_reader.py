"""`read_field`: a measured matrix of speeds, checked, filled and smoothed."""

import argparse
import math
import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.recordings.labels import SPEED
from mixed_traffic_env.recordings.messages import notify, option
from mixed_traffic_env.recordings.speed_field import SpeedField, wave_speed_of
from mixed_traffic_env.support.files import PathLike

SMOOTHING = 0.8  # cells; a Gaussian's deviation
FIRST_ROWS = ("downstream", "upstream")
_FEWEST_CELLS = 4  # along each axis
_MANY_HOLES, _MOST_HOLES = 0.25, 0.9
_FASTEST_CELL = 70.0  # m/s
# Of the speed that 1% of the cells pass, in m/s: a motorway's range, and what no road has.
_USUAL_TOP, _ABSURD_TOP = (10.0, 42.0), (2.0, 55.0)
_WAVE_SPEEDS = (5 / 3.6, 36 / 3.6)  # m/s; measured waves travel at 10 to 25 km/h


def read_field(
    path: PathLike, *, cell: tuple[float, float], speed_unit: str, first_row: str
) -> SpeedField:
    """Read one lane's mean speeds, with a row for each place and a column for each time.

    Holes are filled from the nearest places, and the field is smoothed over 0.8 cells.

    Args:
        path: A .npy file or delimited text, of up to 100 million cells. NaN or a blank is a hole.
        cell: A row's length in m, and a column's duration in s.
        speed_unit: "m/s", "km/h", "mph", "ft/s" or "knots".
        first_row: Whether row 0 is "downstream", where cars leave, or "upstream".

    Raises:
        InputError: The speeds are absurd, or the waves run downstream or at an absurd speed.
    """
    from scipy.ndimage import gaussian_filter

    from mixed_traffic_env.recordings.formats.matrix import read_matrix
    from mixed_traffic_env.recordings.formats.source import Source

    cell, unit = _checked_cell(cell), SPEED.unit(speed_unit)
    if first_row not in FIRST_ROWS:
        raise InputError(f"{option('first_row', first_row)}; give {' or '.join(FIRST_ROWS)}")
    source = Source(path)
    speed = read_matrix(source)
    if min(speed.shape) < _FEWEST_CELLS:
        raise InputError(
            f"{source.name} has {speed.shape[0]:,} rows of {speed.shape[1]:,} cells; a field needs "
            f"{_FEWEST_CELLS} or more places (rows) and times (columns)"
        )
    speed *= SPEED.size(unit)
    _check_speeds(source.name, speed, unit)
    _fill(speed.T)
    _fill(speed)  # the times at which nothing was measured
    speed = gaussian_filter(speed[::-1] if first_row == "downstream" else speed, SMOOTHING)
    speed.flags.writeable = False
    field = SpeedField(speed, cell, os.path.basename(source.name))
    _check_waves(field, first_row)
    return field


def _checked_cell(cell: Any) -> tuple[float, float]:
    try:
        length, duration = map(float, cell.split(",") if isinstance(cell, str) else cell)
    except (TypeError, ValueError, OverflowError):
        length = duration = math.nan
    if not (0.01 <= length <= 2000 and 0.01 <= duration <= 300):
        raise InputError(
            f"cell={cell!r} (--cell); give a row's metres, up to 2,000, and a column's seconds, "
            "up to 300, such as 32.19,4"
        )
    return length, duration


def _check_speeds(name: str, speed: NDArray[np.float32], unit: str) -> None:
    """Refuse a wrong unit or an empty field, and make holes of the cells that hold no speed."""
    sample = speed[:: len(speed) // 500 + 1, :: speed.shape[1] // 2000 + 1]
    if not (sample := sample[np.isfinite(sample)]).size:
        raise InputError(f"{name} has only holes; give a field with speeds")
    if np.median(sample) < 0:
        raise InputError(f"{name}: most speeds are below 0; give them without a sign, holes as NaN")
    top = float(np.percentile(sample, 99))
    doubt = f"{name}: with {option('speed_unit', unit)}, its highest speeds are {top:.3g} m/s"
    if not _ABSURD_TOP[0] < top < _ABSURD_TOP[1]:
        tops = {other: top * SPEED.size(other) / SPEED.size(unit) for other in SPEED.units}
        fitting = [other for other in tops if _USUAL_TOP[0] < tops[other] < _USUAL_TOP[1]]
        remedy = f"a road's speeds fit {' or '.join(fitting)}" if fitting else "mark holes by NaN"
        raise InputError(f"{doubt}; {remedy}")
    if not _USUAL_TOP[0] < top < _USUAL_TOP[1]:
        notify(f"{doubt}; check the unit")
    if (wrong := (speed < 0) | (speed > _FASTEST_CELL)).any():
        notify(f"{name}: {wrong.sum():,} cells below 0 or above {_FASTEST_CELL:g} m/s are holes")
        speed[wrong] = np.nan
    holes = np.isnan(speed).mean()
    if holes > _MOST_HOLES:
        raise InputError(f"{name}: {holes:.0%} of the cells are holes; use larger cells")
    if holes > _MANY_HOLES:
        notify(f"{name}: {holes:.0%} of the cells are holes, which makes the field too smooth")
    if (zeros := np.mean(sample == 0)) > 0.01:
        notify(f"{name}: {zeros:.0%} of the cells are 0, and count as stops; mark holes by NaN")


def _fill(lines: NDArray[np.float32]) -> None:
    """Join the values of each line across its holes, unless it has none."""
    for line in lines:
        holes = np.isnan(line)
        if holes.any() and not holes.all():
            line[holes] = np.interp(np.flatnonzero(holes), np.flatnonzero(~holes), line[~holes])


def _check_waves(field: SpeedField, first_row: str) -> None:
    wave, (slowest, fastest) = field.wave_speed, _WAVE_SPEEDS
    layout = (
        f"check that --cell {field.cell[0]:g},{field.cell[1]:g} gives metres and then seconds, "
        "and that rows are places and columns times"
    )
    moves_with_cars = wave > fastest and abs(wave - np.median(field.speed[::4, ::4])) < 0.3 * wave
    if math.isnan(wave) or moves_with_cars:
        if slowest < abs(wave_speed_of(field.speed, field.cell[::-1])) < fastest:
            raise InputError(f"{field.name} shows waves only if the cell is turned round; {layout}")
        notify(f"{field.name} shows no stop-and-go waves; if the road had any, {layout}")
        vars(field)["wave_speed"] = math.nan
    elif not slowest < abs(wave) < fastest:
        raise InputError(
            f"{field.name}: its waves travel at {3.6 * wave:.3g} km/h, and real ones at about -18; "
            + layout
        )
    elif wave > 0:
        other = FIRST_ROWS[first_row == FIRST_ROWS[0]]
        raise InputError(
            f"{field.name}: its waves run downstream at {3.6 * wave:.0f} km/h, and real ones run "
            f"upstream; try {option('first_row', other)}"
        )


def add_field_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags of `read_field`, but for `--speed-unit`, which recordings have too."""
    group = parser.add_argument_group("a field of speeds, with --speed-unit")
    group.add_argument("--cell", metavar="M,S", help="a row's metres and a column's seconds")
    group.add_argument("--first-row", choices=FIRST_ROWS, help="where on the road row 0 lies")


def field_from_arguments(path: PathLike, args: argparse.Namespace) -> SpeedField:
    """Read a field with the options of a command."""
    options = {name: getattr(args, name) for name in ("cell", "speed_unit", "first_row")}
    if missing := [f"--{name.replace('_', '-')}" for name in options if options[name] is None]:
        raise InputError(
            f"a field's file does not state its layout, so give {' and '.join(missing)}, as in "
            "--cell 32.19,4 --speed-unit ft/s --first-row downstream"
        )
    return read_field(path, **options)
