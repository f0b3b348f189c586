"""The bounded disturbances that the worst-case search may choose from.

A motion is a point of the unit cube. Windowed sines are one face of it; the other coordinates
square the wave off, shift it, add a second sine and shorten it to a burst.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from mixed_traffic_env import Config, Trace
from mixed_traffic_env.support.numerics import Array

# s. A window of length T misses about (pi tau / T)^2 / 2 of a peak whose time constant is tau.
DURATION, LONG_DURATION = 300.0, 1500.0
SLOWEST = 0.004  # rad/s; under a fifth of a period fits, so this is one long dip
FASTEST = 10.0  # rad/s
LARGEST_SPEED_CHANGE = 5.0  # m/s, the paper's amplitude
LARGEST_RING_ACCELERATION = 1.0  # m/s^2
AMPLITUDE_SHARES = (0.1, 0.4, 1.0)


class Gene(IntEnum):
    """The coordinates of a motion."""

    FREQUENCY = 0
    AMPLITUDE = 1
    PHASE = 2
    OFFSET = 3
    SQUARENESS = 4
    SECOND_SHARE = 5
    SECOND_FREQUENCY = 6
    SHORTNESS = 7
    ABRUPTNESS = 8


@dataclass(frozen=True)
class Disturbances:
    """The disturbances w with |w| <= `amplitude`, |dw/dt| <= `rate` and enough energy.

    On a platoon w is the head's speed deviation in m/s. On a ring it is an acceleration in m/s^2.
    """

    amplitude: float
    rate: float
    dt: float
    speed: float
    ring: bool
    duration: float = DURATION

    @classmethod
    def of(cls, config: Config) -> Self:
        """Return the bounds on a road: the head neither reverses nor outbrakes the other cars."""
        speed, ring = config.equilibrium_speed, config.road == "ring"
        amplitude = LARGEST_RING_ACCELERATION if ring else min(LARGEST_SPEED_CHANGE, speed)
        return cls(amplitude, config.max_brake, config.dt, speed, ring)

    @property
    def time(self) -> Array:
        """The sample times in s."""
        return self.dt * np.arange(round(self.duration / self.dt) + 1, dtype=np.float64)

    @property
    def amplitudes(self) -> Array:
        """The amplitudes of the sweep."""
        return self.amplitude * np.array(AMPLITUDE_SHARES)

    @property
    def fastest(self) -> float:
        """The highest frequency in rad/s: six samples to a period, at the smallest amplitude."""
        return max(min(FASTEST, 1 / self.dt, self.rate / self.amplitudes[0]), 10 * SLOWEST)

    @property
    def least_mean_square(self) -> float:
        """The floor on the mean of w^2, just under that of the smallest windowed sine.

        Without one, a controller that does not rest at the equilibrium has an infinite gain.
        """
        return float(0.9 * self.amplitudes[0] ** 2 / 4)

    def sines(self, frequency: ArrayLike, amplitude: ArrayLike) -> Array:
        """Return the points of the windowed sines with these frequencies and amplitudes."""
        frequency, amplitude = np.broadcast_arrays(frequency, amplitude)
        points = np.zeros((frequency.size, len(Gene)))
        points[:, Gene.FREQUENCY] = _place(frequency, SLOWEST, self.fastest)
        points[:, Gene.AMPLITUDE] = _place(amplitude, self.amplitudes[0], self.amplitude)
        points[:, [Gene.OFFSET, Gene.PHASE, Gene.SECOND_FREQUENCY]] = 0.5
        return points

    def dips(self, amplitude: ArrayLike) -> Array:
        """Return the points of one smooth dip for each amplitude, as slow as a motion can be."""
        points = self.sines(SLOWEST, amplitude)
        points[:, Gene.OFFSET] = 0.0
        return points

    def squares(self, count: int) -> Array:
        """Return the points of the harshest waves: at the bounds of both w and its rate."""
        points = self.sines(np.geomspace(5 * SLOWEST, self.fastest / 5, count), self.amplitude)
        points[:, [Gene.SQUARENESS, Gene.ABRUPTNESS]] = 1.0
        return points

    def signals(self, points: Array) -> Array:
        """Return w at `time` for each point, one to a row, starting at 0 and within the bounds."""
        gene, time = points.T[:, :, None], self.time
        length = time[-1] * 30.0 ** -gene[Gene.SHORTNESS]
        first, second = _scale(gene[[Gene.FREQUENCY, Gene.SECOND_FREQUENCY]], SLOWEST, self.fastest)
        share, offset = 0.5 * gene[Gene.SECOND_SHARE], 2 * gene[Gene.OFFSET] - 1
        centred = time - length / 2
        wave = (1 - share) * np.cos(first * centred + 2 * np.pi * gene[Gene.PHASE])
        wave += share * np.cos(second * centred)
        wave = np.clip(wave * 20.0 ** gene[Gene.SQUARENESS], -1, 1)
        arch = np.sin(np.pi * np.minimum(time / length, 1))
        window = np.minimum(arch * 100.0 ** gene[Gene.ABRUPTNESS], 1)
        amplitude = _scale(gene[Gene.AMPLITUDE], self.amplitudes[0], self.amplitude)
        w = amplitude * window * (offset + (1 - abs(offset)) * wave)
        lack = 1.02 * self.least_mean_square / np.mean(w**2 + 1e-12, axis=1, keepdims=True)
        return self._bounded(w * np.sqrt(np.maximum(lack, 1)))

    def _bounded(self, w: Array) -> Array:
        """Clip w, and replace each rise or fall that is too steep by the steepest allowed."""
        ramp = self.rate * self.time
        w = np.minimum.accumulate(w.clip(-self.amplitude, self.amplitude) - ramp, axis=1) + ramp
        return np.maximum.accumulate(w + ramp, axis=1) - ramp

    def trace(self, w: Array) -> Trace:
        """Return the head motion that applies the disturbance `w`."""
        if not self.ring:
            return Trace(self.time, np.maximum(self.speed + w, 0), "worst case")
        speed = np.concatenate([[0], np.cumsum(w[:-1]) * self.dt])
        return Trace(self.time, speed - speed.min(), "worst case")


Motions = Disturbances  # its released name


def _scale(place: Array, low: float, high: float) -> Array:
    return low * (high / low) ** place


def _place(value: Array, low: float, high: float) -> Array:
    return np.log(value / low) / np.log(high / low)
