"""The mid-size SUV of Khoudari et al. (arXiv 2310.06297), which CIRCLES' I-24 studies use."""

from typing import Any

import numpy as np

IDLE = 0.1637  # g/s
REST_SPEED, REST_ACCELERATION = 0.1, 0.01  # m/s, m/s^2; below both, the engine idles


def rate(v: Any, a: Any) -> Any:
    """Return g/s. Above 9.16 m/s the engine cuts its fuel when the car slows hard enough."""
    p, q = 0.17419 + v * (0.094617 + 0.00071347 * v), 0.02884 * v
    above_vertex = np.maximum(a, -p / (2 * np.maximum(q, 1e-12)))
    fuel = 0.22498 + v * (0.021292 + 3.7654e-5 * v * v) + p * a + q * above_vertex**2
    slow = v <= 9.16
    burning = slow | (a > -0.26854 - v * (0.0015267 + 0.00032843 * v))
    moving = (v >= REST_SPEED) | (np.abs(a) >= REST_ACCELERATION)
    return burning * np.maximum(moving * fuel, slow * IDLE)
