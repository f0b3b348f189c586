"""A speed over time, which the head vehicle can play."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.support.files import PathLike, write_whole


@dataclass(frozen=True, init=False, eq=False)
class Trace:
    """Speed samples, joined by straight lines.

    Attributes:
        time: Strictly increasing times in s, shifted to start at 0.
        speed: Speeds in m/s, none negative.
        name: What reports call the trace.
    """

    time: NDArray[np.float64] = field(repr=False)
    speed: NDArray[np.float64] = field(repr=False)
    name: str

    def __init__(self, time: ArrayLike, speed: ArrayLike, name: str = "trace") -> None:
        times, speeds = _samples("time", time), _samples("speed", speed)
        if len(times) != len(speeds):
            raise InputError(f"time has {len(times)} samples and speed {len(speeds)}; match them")
        if (stuck := np.flatnonzero(np.diff(times) <= 0)).size:
            before, after = times[stuck[0] : stuck[0] + 2]
            raise InputError(f"time goes from {before:g} to {after:g}; it must increase")
        if speeds.min() < 0:
            raise InputError(f"speed reaches {speeds.min():g} m/s; cars do not reverse, clip at 0")
        times -= times[0]
        times.flags.writeable = speeds.flags.writeable = False
        vars(self).update(time=times, speed=speeds, name=str(name))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Trace)
            and np.array_equal(self.time, other.time)
            and np.array_equal(self.speed, other.speed)
        )

    def __hash__(self) -> int:
        return hash((len(self.time), self.duration))

    @property
    def duration(self) -> float:
        """The time of the last sample, in s."""
        return float(self.time[-1])

    def to_dict(self) -> dict[str, Any]:
        """Return plain data, from which `Trace(**data)` rebuilds the trace."""
        return {"time": self.time.tolist(), "speed": self.speed.tolist(), "name": self.name}

    def save(self, path: PathLike) -> None:
        """Write a CSV file that `read_trace` reads back exactly."""
        rows = zip(self.time.tolist(), self.speed.tolist(), strict=True)
        write_whole(path, "time_s,speed_mps\n" + "".join(f"{t!r},{v!r}\n" for t, v in rows))


def _samples(name: str, values: ArrayLike) -> NDArray[np.float64]:
    try:
        samples = np.array(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a list of numbers: {error}") from error
    if samples.ndim != 1 or len(samples) < 2:
        raise InputError(f"{name} has shape {samples.shape}; give a list of 2 or more numbers")
    if (bad := np.flatnonzero(~np.isfinite(samples))).size:
        raise InputError(f"{name}[{bad[0]}] is {samples[bad[0]]}; remove that sample")
    return samples
