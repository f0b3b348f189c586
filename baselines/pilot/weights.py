"""The pilot's weights, as the one vector that training moves, in NumPy's arrays or JAX's."""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from baselines.pilot import law
from baselines.pilot.law import GAP_ERROR, OPENING, SPARE_GAP, UNITS, PilotConstants
from mixed_traffic_env import Car, Config
from mixed_traffic_env.support.laws import CompiledLaw
from mixed_traffic_env.support.numerics import Array

# By TOP_SPEED, D(v) has risen from D(0) by LOWEST to all of the way to SPARE_GAP below the cap. Its
# three weights say which share of that rise is straight, where the rest bends, and how high it is.
TOP_SPEED, LOWEST = 36.0, 0.7  # m/s, a share
# Weights of 0 are a plain cruise control, with half of the rise straight and these numbers.
BEND, GAP_GAIN, SPEED_GAIN = 12.0, 0.015, 0.5  # m/s, 1/s^2, 1/s
# On a car that responds sooner than this, in s, the pilot spends the difference on smoothing.
RESPONSE_TIME = 0.55
OUTPUT_SIZE = 0.3  # of a unit's effect on a gain, for a weight of 1


def shapes(connected: bool) -> dict[str, tuple[int, ...]]:
    """Return the parts of the vector, in their order."""
    x = law.DEVIATIONS if connected else law.RADAR_DEVIATIONS
    z = law.CONTEXTS if connected else law.RADAR_CONTEXTS
    return {
        "curve": (3,),
        "gains": (x,),
        "from_x": (UNITS, x),
        "from_z": (UNITS, z),
        "bias": (UNITS,),
        "to_gains": (x, UNITS),
    }


def weight_count(connected: bool) -> int:
    """Return the length of the vector."""
    return sum(map(math.prod, shapes(connected).values()))


def parts_of(weights: Any, connected: bool) -> dict[str, Any]:
    """Return the vector's parts by name. Those of a NumPy array are views of it."""
    parts, first = {}, 0
    for name, shape in shapes(connected).items():
        parts[name] = weights[first : first + math.prod(shape)].reshape(shape)
        first += math.prod(shape)
    return parts


def random_weights(rng: Generator, connected: bool) -> Array:
    """Return where training begins: a random network that hardly changes the gains yet."""
    weights = np.zeros(weight_count(connected))
    parts = parts_of(weights, connected)
    for name, size in {"from_x": 0.3, "from_z": 0.6, "bias": 0.5, "to_gains": 0.02}.items():
        parts[name][:] = rng.normal(0, size, parts[name].shape)
    return weights


def spare_time(car: Car) -> float:
    """Return the seconds by which a car responds sooner than `RESPONSE_TIME`."""
    return max(RESPONSE_TIME - (car.latency + car.dt / 2), 0.0)


def constants_of(weights: Any, car: Car, max_gap: float, connected: bool) -> PilotConstants:
    """Return the constants of `weights` on `car`."""
    parts = parts_of(weights, connected)
    odds, bend, height = math.e ** parts.pop("curve") * np.array([1.0, BEND, 1.0])
    rise = (max_gap - SPARE_GAP - law.STANDSTILL) * (LOWEST + height) / (1 + height)
    straight = odds / (1 + odds)
    cruise = np.zeros(len(parts["gains"]))
    cruise[GAP_ERROR] = math.log(GAP_GAIN * law.GAP_SIZE)
    cruise[OPENING] = SPEED_GAIN * law.OPENING_SIZE
    return PilotConstants(
        channels=law.CHANNELS if connected else 0,
        dt=car.dt,
        max_gap=float(max_gap),
        max_accel=car.max_accel,
        max_brake=car.max_brake,
        smoothing=spare_time(car),
        windows=np.array(law.WINDOWS),
        window_sizes=np.array(law.WINDOW_SIZES),
        headway=straight * rise / TOP_SPEED,
        bulge=(1 - straight) * rise * (TOP_SPEED + bend) / TOP_SPEED,
        bend=bend,
        **parts | {"gains": cruise + parts["gains"], "to_gains": OUTPUT_SIZE * parts["to_gains"]},
    )


def pilot_law(weights: Array, car: Car | Config, max_gap: float, connected: bool) -> CompiledLaw:
    """Return the law of `weights` on a car, or on that of a road."""
    constants = constants_of(np.array(weights, float), Car.of(car), max_gap, connected)
    return CompiledLaw(law.pilot_step, constants, law.MEMORY_SIZE)


def gains_at(c: PilotConstants, x: Any, z: Any, xp: Any = np) -> Any:
    """Return K of `law.network`, for a column of x and z for each car, by NumPy or `jax.numpy`."""
    total = c.from_x @ x + c.from_z @ z + c.bias[:, None]
    gains = c.gains[:, None] + c.to_gains @ (total / xp.sqrt(1 + total**2))
    return xp.concatenate([xp.exp(gains[:1]), gains[1:]])  # GAP_ERROR is the first
