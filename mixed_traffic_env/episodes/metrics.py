"""Figures of merit of one episode. A new one is a line in `METRICS`."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from mixed_traffic_env.energy import ENERGY_MODELS
from mixed_traffic_env.episodes.running import Episode
from mixed_traffic_env.support.numerics import Array


def fuel_rate(speed: ArrayLike, acceleration: ArrayLike, energy: str = "akcelik") -> Array:
    """Return mL of petrol a second by the energy model of that name."""
    model = ENERGY_MODELS[energy]
    return model.millilitres * model.rate(np.asarray(speed, float), np.asarray(acceleration, float))


def attenuation(episode: Episode) -> float:
    """Return the measured L2 gain |z| / |w|, or NaN where nothing disturbs the road."""
    config, x = episode.config, episode.state[1:]
    output = (
        config.theta_s**2 * np.sum(x[:, 0::2] ** 2)
        + config.theta_v**2 * np.sum(x[:, 1::2] ** 2)
        + config.theta_u**2 * np.sum(episode.acceleration[1:, config.is_cav] ** 2)
    )
    energy = np.sum(episode.disturbance[1:] ** 2)
    return math.sqrt(output / energy) if energy > 1e-18 else math.nan


def _fuel(e: Episode, cars: slice) -> float:
    speed = (e.velocity[1:, cars] + e.velocity[:-1, cars]) / 2
    return float(fuel_rate(speed, e.acceleration[1:, cars]).sum() * e.config.dt)


def _rms_jerk(e: Episode, cars: slice) -> float:
    jerk = np.diff(e.acceleration[1:, cars], axis=0) / e.config.dt
    return math.sqrt(np.mean(jerk**2)) if jerk.size else 0.0


def _least_time_to_collision(e: Episode, cars: slice) -> float:
    closing = np.diff(np.column_stack([e.head_velocity, e.velocity]))[:, cars]
    times = np.maximum(e.spacing[:, cars][closing > 1e-6], 0) / closing[closing > 1e-6]
    return float(times.min(initial=math.inf))


# Each takes an episode and the columns of the cars that a controller can influence.
METRICS: dict[str, Callable[[Episode, slice], float]] = {
    "return": lambda e, _: e.reward.sum(),
    "attenuation": lambda e, _: attenuation(e),
    "fuel_ml": _fuel,
    "distance_m": lambda e, cars: np.mean(np.diff(e.position[[0, -1], cars], axis=0)),
    "min_gap_m": lambda e, cars: e.spacing[:, cars].min(),
    "max_gap_m": lambda e, cars: e.spacing[:, cars].max(),
    "min_cav_gap_m": lambda e, _: min(e.spacing[:, e.config.is_cav].flat, default=math.nan),
    "max_cav_gap_m": lambda e, _: max(e.spacing[:, e.config.is_cav].flat, default=math.nan),
    "collision": lambda e, _: e.collision,
    "filter_share": lambda e, _: e.filtered[1:].mean(),
    "limit_share": lambda e, _: e.limited[1:].mean(),
    "intervention_share": lambda e, _: (e.filtered | e.limited)[1:].mean(),
    "rms_jerk_mps3": _rms_jerk,
    "min_ttc_s": _least_time_to_collision,
    "throughput_vph": lambda e, cars: (
        3600 * e.velocity[:, cars].mean() / (e.spacing[:, cars].mean() + e.config.vehicle_length)
    ),
}


def measure(episode: Episode) -> dict[str, float]:
    """Return the episode's metrics, which cover the cars from the first CAV back, or a ring's."""
    config = episode.config
    cars = slice(config.cavs[0] - 1 if config.cavs and config.road == "platoon" else 0, None)
    return {name: np.asarray(metric(episode, cars)).item() for name, metric in METRICS.items()}
