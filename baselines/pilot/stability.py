"""String stability: how a row of pilots passes on small waves, from the linearised law."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from baselines.pilot import law
from baselines.pilot.law import PilotConstants
from mixed_traffic_env import Config
from mixed_traffic_env.road.link import Link
from mixed_traffic_env.support.numerics import Array

ROW = 50  # cars
_STATES = np.r_[law.COMMAND, law.MEANS : law.HEARD]  # the memory that small waves move
_READINGS = 5  # gap, speed, speed ahead, and the two messages
_NUDGE = 1e-5


class SmallWaveLaw(NamedTuple):
    """x' = A x + B y and u = C x + D y, for the memory x and the readings y, at several speeds."""

    A: Array
    B: Array
    C: Array
    D: Array


def linearise(constants: PilotConstants, speeds: Array, heard: bool) -> SmallWaveLaw:
    """Return the law about steady driving at each of `speeds`, with messages or without."""
    slopes, n = _slopes(constants, np.asarray(speeds, float), heard), len(_STATES)
    return SmallWaveLaw(slopes[:, :n, :n], slopes[:, :n, n:], slopes[:, n:, :n], slopes[:, n:, n:])


@njit
def _slopes(c: PilotConstants, speeds: Array, heard: bool) -> Array:
    n = len(_STATES)
    slopes = np.zeros((len(speeds), n + 1, n + _READINGS))
    for k, v in enumerate(speeds):
        steady, message = np.zeros(law.MEMORY_SIZE), v if heard else math.nan
        for _ in range(2 + int(law.SILENCE / c.dt)):  # until the messages have their full weight
            law.pilot_step(c, steady, law.steady_gap(c, v), v, v, np.full(2, message))
        for i in range(n + _READINGS):
            memory, y = steady.copy(), np.array([law.steady_gap(c, v), v, v, message, message])
            if i < n:
                memory[_STATES[i]] += _NUDGE
            else:
                y[i - n] += _NUDGE
            slopes[k, n, i] = law.pilot_step(c, memory, y[0], y[1], y[2], y[3:]) / _NUDGE
            for j in range(n):
                slopes[k, j, i] = (memory[_STATES[j]] - steady[_STATES[j]]) / _NUDGE
    return slopes


def _responses(linear: SmallWaveLaw, car: Config, omega: Array) -> tuple[Array, Array, Array]:
    """Return z, the law's response to each reading, and the actuator's response to a command."""
    A, B, C, D = (part[:, None] for part in linear)
    z = np.exp(1j * omega * car.dt)
    K = C @ np.linalg.solve(z[:, None, None] * np.eye(len(_STATES)) - A, B) + D
    decay = math.exp(-car.dt / car.actuator_lag) if car.actuator_lag else 0.0
    kept = (1 - decay) * car.actuator_lag / car.dt  # of the old acceleration, in a step's mean
    return z, np.moveaxis(K[:, :, 0], -1, 0), 1 - kept + kept * (1 - decay) / (z - decay)


def noise_jerk(linear: SmallWaveLaw, car: Config) -> Array:
    """Return the rms jerk in m/s^3 that the radar's white noise causes, at each speed."""
    z, K, actuator = _responses(linear, car, (np.arange(10) + 0.5) / 10 * np.pi / car.dt)
    deviations = np.array([car.noise_of_gap, car.noise_of_speed, car.noise_of_speed])
    jerks = deviations[:, None, None] * K[:3] * actuator * (z - 1) / car.dt
    return np.sqrt((np.abs(jerks) ** 2).sum(axis=0).mean(axis=-1))


def row_amplitudes(linear: SmallWaveLaw, car: Config, link: Link, periods: Array) -> Array:
    """Return the amplitudes in a row of pilots behind a sine of 1, by car, speed and period.

    With the car P from command to speed, the law K and the sum S from speed to distance,

        V_i = P (K_gap S (V_{i-1} - V_i) + K_speed V_i + (K_ahead + K_1) V_{i-1} + K_2 V_{i-2})

    The messages' terms are late by the mean age of the last one that arrived.
    """
    omega, dt = 2 * np.pi / periods, car.dt
    z, (K_gap, K_speed, K_ahead, K_1, K_2), actuator = _responses(linear, car, omega)
    P = dt / (z - 1) * actuator * np.exp(-1j * omega * car.message_delay)
    S = dt / 2 * (z + 1) / (z - 1)
    age = link.latency - car.message_delay + link.period * (1 / max(1 - link.loss, 0.1) - 0.5)
    late = np.exp(-1j * omega * age)

    loop = P / (1 + P * (K_gap * S - K_speed))
    from_next, from_second = loop * (K_gap * S + K_ahead + K_1 * late), loop * K_2 * late
    speeds = [np.ones_like(loop)] * 2  # of two CAVs ahead of the row
    for _ in range(ROW):
        speeds.append(from_next * speeds[-1] + from_second * speeds[-2])
    return np.abs(speeds[2:])
