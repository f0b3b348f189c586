"""One follower's record: its gap and speed, and the speed of the car ahead."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mixed_traffic_env.recordings import PlatoonLog
from mixed_traffic_env.support.numerics import Array

Mask = NDArray[np.bool_]

_LONGEST_HOLE = 2.0  # s over which the car ahead is interpolated; after more, a replay restarts.


@dataclass(frozen=True)
class Pair:
    """The samples at which all three signals are known, in SI units.

    Attributes:
        car: The follower's number in the recording.
    """

    car: int
    time: Array
    gap: Array
    speed: Array
    speed_ahead: Array

    @property
    def restarts(self) -> Mask:
        """Where a replay takes the recorded state: at the first sample, and after each hole."""
        return np.diff(self.time, prepend=-np.inf) > _LONGEST_HOLE

    @property
    def duration(self) -> float:
        """The seconds that a replay covers."""
        return float(np.diff(self.time)[~self.restarts[1:]].sum())

    def part(self, kept: Mask) -> "Pair":
        """Return some of the samples."""
        signals = (self.time, self.gap, self.speed, self.speed_ahead)
        return Pair(self.car, *(signal[kept] for signal in signals))

    def split(self, time: float) -> tuple["Pair", "Pair"]:
        """Return the samples before `time`, and the rest."""
        return self.part(self.time < time), self.part(self.time >= time)


def pairs(log: PlatoonLog) -> Iterator[Pair]:
    """Yield each follower that was recorded together with the car ahead, from the front."""
    for i, gap in enumerate(log.gap.T):
        signals = np.stack([log.time, gap, log.speed[:, i + 1], log.speed[:, i]])
        known = ~np.isnan(signals).any(axis=0)
        if known.any():
            yield Pair(log.front + i + 1, *np.ascontiguousarray(signals[:, known]))
