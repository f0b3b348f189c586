"""What the network that all CAVs share sees and does. Training and driving both use this."""

from typing import Any

import numpy as np

from baselines.aims.cap import least_acceleration
from mixed_traffic_env.support.numerics import Array

RADAR = "ppo-radar"
WINDOWS = np.array([2.0, 10.0, 40.0])  # s, over which the speed ahead is low-passed
FEATURES = 10
ACTION_CURVE = (1.2, 2.4)  # m/s^2
APPROACH, RESERVE, SPARE = 0.15, 0.7, 2.0  # of the barrier that holds the gap below its cap
CAPS = (35.0, 150.0)  # m, in training


def first_means(ahead: Array) -> Array:
    """Return the low-passed speeds at an episode's start, on a new last axis."""
    return np.repeat(ahead[..., None], len(WINDOWS), axis=-1)


def update_means(means: Array, ahead: Array, dt: float) -> None:
    """Move the low-passed speeds on by one step, in place."""
    means -= np.expm1(-dt / WINDOWS) * (ahead[..., None] - means)


def features(gap: Array, speed: Array, ahead: Array, means: Array, cap: Any) -> Array:
    """Return the network's inputs, each of about unit size, on a new last axis."""
    opening = ahead - speed
    room = np.maximum(np.where(opening < 0, gap, cap - gap), 1.0)
    columns = (
        2 * gap / cap - 1,
        np.minimum(gap, 30) / 15 - 1,
        speed / 15 - 1,
        opening / 3,
        np.clip(opening * np.abs(opening) / room, -4, 4),  # twice what would just avoid a bound
        (ahead - means[..., 0]) / 1.5,
        (means[..., 1] - speed) / 3,
        (means[..., 2] - speed) / 5,
        np.minimum(speed, 5) / 2.5 - 1,
        np.broadcast_to(np.clip(cap, *CAPS) / 60 - 1.5, gap.shape),
    )
    return np.stack(columns, axis=-1)


def wanted(correction: Array, gap: Array, speed: Array, ahead: Array, cap: Any) -> Array:
    """Return the acceleration: a cruise control scaled to the cap, plus the network's `correction`.

    Its gains are rounded from the tuned `acc`. From a weaker law PPO does not get as far as that.
    The sum is raised where it would let the gap pass the cap.
    """
    desired = np.minimum(3 + cap / 21.5 * speed, cap + 10)
    least = least_acceleration(cap - SPARE - gap, ahead - speed, APPROACH, RESERVE)
    return np.maximum(0.15 * (gap - desired) + ahead - speed + correction, least)
