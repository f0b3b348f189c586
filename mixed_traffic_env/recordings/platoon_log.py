"""The speeds and gaps of a line of cars over time."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.support.files import PathLike, write_whole
from mixed_traffic_env.support.numerics import Array

MAX_CARS = 1000
MAX_VALUES = 10_000_000  # Speeds and gaps in a file of one platoon.


@dataclass(frozen=True, init=False, eq=False)
class PlatoonLog:
    """A recorded platoon: T samples of a front car and n followers. NaN marks a missing value.

    Attributes:
        time: (T,) strictly increasing times in s, shifted to start at 0.
        speed: (T, n + 1) in m/s, the front car first.
        gap: (T, n) in m, from each follower's front bumper to the car ahead.
        acceleration: (T, n) in m/s^2, applied by each follower from that sample to the next.
        name: What messages call the log.
        front: The number by which the recording knows its front car.
    """

    time: Array = field(repr=False)
    speed: Array = field(repr=False)
    gap: Array = field(repr=False)
    acceleration: Array = field(repr=False)
    name: str
    front: int

    def __init__(
        self,
        time: ArrayLike,
        speed: ArrayLike,
        gap: ArrayLike,
        acceleration: ArrayLike | None = None,
        *,
        name: str = "log",
        front: int = 0,
    ) -> None:
        times, gaps = _array("time", time), _array("gap", gap)
        if times.ndim != 1 or len(times) < 2 or not (np.diff(times) > 0).all():
            raise InputError("time must be a list of 2 or more numbers that strictly increase")
        if gaps.ndim != 2 or len(gaps) != len(times) or not gaps.shape[1]:
            raise InputError(f"gap has shape {gaps.shape}; give ({len(times)}, followers)")
        blank = np.full(gaps.shape, np.nan)
        arrays = {
            "time": times - times[0],
            "gap": gaps,
            "speed": _array("speed", speed, (len(times), gaps.shape[1] + 1)),
            "acceleration": _array(
                "acceleration", blank if acceleration is None else acceleration, gaps.shape
            ),
        }
        for array in arrays.values():
            array.flags.writeable = False
        vars(self).update(arrays, name=str(name), front=int(front))

    @property
    def duration(self) -> float:
        """The time of the last sample, in s."""
        return float(self.time[-1])

    def save(self, path: PathLike) -> None:
        """Write a CSV file that `read_platoon` reads back."""
        cars = range(self.front, self.front + self.speed.shape[1])
        columns = {
            "time_s": self.time,
            **{f"speed{car}_mps": v for car, v in zip(cars, self.speed.T, strict=True)},
            **{f"gap{car}_m": s for car, s in zip(cars[1:], self.gap.T, strict=True)},
            **{f"accel{car}_mps2": a for car, a in zip(cars[1:], self.acceleration.T, strict=True)},
        }
        kept = {name: values for name, values in columns.items() if not np.isnan(values).all()}
        rows = np.column_stack(list(kept.values())).tolist()
        body = "".join(",".join(map(repr, row)).replace("nan", "") + "\n" for row in rows)
        write_whole(path, ",".join(kept) + "\n" + body)


def _array(name: str, values: ArrayLike, shape: tuple[int, ...] | None = None) -> Array:
    try:
        array = np.array(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of numbers: {error}") from error
    if shape is not None and array.shape != shape:
        raise InputError(f"{name} has shape {array.shape}; to match time and gap, give {shape}")
    if np.isinf(array).any():
        raise InputError(f"{name} holds an infinite value; mark a missing one by NaN")
    return array
