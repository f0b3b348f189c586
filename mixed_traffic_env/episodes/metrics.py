"""Figures of merit of one episode. docs/metrics.md defines them."""

import math

import numpy as np
from numpy.typing import ArrayLike

from mixed_traffic_env.episodes.running import Episode
from mixed_traffic_env.support.numerics import Array


def fuel_rate(speed: ArrayLike, acceleration: ArrayLike) -> Array:
    """Return mL/s by the model of Bowyer, Akcelik and Biggs, with DeeP-LCC's constants."""
    v, a = np.asarray(speed, float), np.asarray(acceleration, float)
    force = 0.333 + 0.00108 * v**2 + 1.2 * a
    burn = 0.09 * force * v + 0.054 * np.maximum(a, 0) ** 2 * v
    return 0.444 + np.where(force > 0, np.maximum(burn, 0), 0.0)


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


def measure(episode: Episode) -> dict[str, float]:
    """Return the episode's metrics.

    Fuel, distance, jerk, time to collision, the gaps and throughput cover the cars that a
    controller can influence: from the first CAV back, and on a ring all of them.
    """
    config, dt = episode.config, episode.config.dt
    first = config.cavs[0] - 1 if config.cavs and config.road == "platoon" else 0
    gap, speed = episode.spacing[:, first:], episode.velocity[:, first:]
    acceleration = episode.acceleration[1:, first:]
    ahead = np.column_stack([episode.head_velocity, episode.velocity[:, :-1]])[:, first:]
    closing = speed - ahead
    approaching = closing > 1e-6
    times = np.maximum(gap[approaching], 0) / closing[approaching]
    jerk = np.diff(acceleration, axis=0) / dt
    cav_gaps = episode.spacing[:, config.is_cav] if config.cavs else np.full(1, math.nan)
    position = episode.position[:, first:]
    filtered, limited = episode.filtered[1:], episode.limited[1:]
    return {
        "return": float(episode.reward.sum()),
        "attenuation": attenuation(episode),
        "fuel_ml": float(fuel_rate((speed[1:] + speed[:-1]) / 2, acceleration).sum() * dt),
        "distance_m": float(np.mean(position[-1] - position[0])),
        "min_gap_m": float(gap.min()),
        "max_gap_m": float(gap.max()),
        "min_cav_gap_m": float(cav_gaps.min()),
        "max_cav_gap_m": float(cav_gaps.max()),
        "collision": episode.collision,
        "filter_share": float(filtered.mean()),
        "limit_share": float(limited.mean()),
        "intervention_share": float((filtered | limited).mean()),
        "rms_jerk_mps3": math.sqrt(np.mean(jerk**2)) if jerk.size else 0.0,
        "min_ttc_s": float(times.min(initial=math.inf)),
        "throughput_vph": float(3600 * speed.mean() / (gap.mean() + config.vehicle_length)),
    }
