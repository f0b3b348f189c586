"""Figures of merit of one episode. A new one is a line in `METRICS`."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mixed_traffic_env.energy import ENERGY_MODELS
from mixed_traffic_env.episodes.episode import Episode
from mixed_traffic_env.support.numerics import Array

Cars = slice | NDArray[np.bool_]
Compute = Callable[[Episode, Cars], Any]
_PIECE = 16_384  # numbers at a time, which stay in the processor's cache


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


def _used(e: Episode, cars: Cars) -> float:
    """Return the cars' total in the unit of the configuration's energy model."""
    rate, total = ENERGY_MODELS[e.config.energy].rate, 0.0
    speed, acceleration = e.velocity[:, cars], e.acceleration[1:, cars]
    size = max(_PIECE // speed.shape[1], 1)
    for k in range(0, len(acceleration), size):
        ends = speed[k : k + size + 1]
        total += rate((ends[1:] + ends[:-1]) / 2, acceleration[k : k + size]).sum()
    return total * e.config.dt


def _distances(e: Episode, cars: Cars) -> Array:
    start, end = e.positions_at([0, -1])[:, cars]
    return end - start


def _per_km(total: float, e: Episode, cars: Cars) -> float:
    distance = _distances(e, cars).sum()
    return 1000 * total / distance if distance > 1e-6 else math.nan


def _rms_jerk(e: Episode, cars: Cars) -> float:
    jerk = np.diff(e.acceleration[1:, cars], axis=0) / e.config.dt
    return math.sqrt(np.mean(jerk**2)) if jerk.size else 0.0


def _least_time_to_collision(e: Episode, cars: Cars) -> float:
    closing = e.velocity[:, cars] - e.velocity_ahead[:, cars]
    times = np.full(closing.shape, math.inf)
    np.divide(e.spacing[:, cars], closing, out=times, where=closing > 1e-6)
    return max(times.min(), 0.0)


def _throughput(e: Episode, cars: Cars) -> float:
    return 3600 * e.velocity[:, cars].mean() / (e.spacing[:, cars].mean() + e.config.vehicle_length)


def _of_cavs(compute: Compute) -> Compute:
    """Apply a metric to the CAVs' seats, whoever drives them."""
    return lambda e, _: compute(e, e.config.is_cav) if e.config.cavs else math.nan


def _of_extra(name: str, compute: Callable[[Array, Episode, Cars], Any]) -> Compute:
    """Apply a metric to what only some simulators record."""
    return lambda e, cars: compute(e.extras[name], e, cars) if name in e.extras else None


class Metric(NamedTuple):
    """How to compute a figure, and how to show it.

    Attributes:
        compute: Takes an episode, and the columns of the cars that a controller can influence.
            It returns None where the episode's simulator does not give the figure.
        title: A column's heading; `{unit}` stands for the energy model's unit.
        better: 1 where more is better, -1 where less is, and 0 where neither is.
        merge: How several episodes' values make one: "mean", "min" or "max".
    """

    compute: Compute
    title: str
    meaning: str
    decimals: int
    better: int = 0
    merge: str = "mean"


METRICS = {
    "return": Metric(lambda e, _: e.reward.sum(), "return", "the sum of the rewards", 2, 1),
    "attenuation": Metric(
        lambda e, _: attenuation(e),
        "attenuation",
        "the measured L2 gain from the disturbance to the cost",
        3,
        -1,
    ),
    "fuel_ml": Metric(
        lambda e, cars: _used(e, cars) * ENERGY_MODELS[e.config.energy].millilitres,
        "fuel mL",
        "petrol used, or petrol that holds the energy used",
        1,
        -1,
    ),
    "distance_m": Metric(
        lambda e, cars: _distances(e, cars).mean(), "distance m", "the cars' mean distance", 0, 1
    ),
    "min_gap_m": Metric(
        lambda e, cars: e.spacing[:, cars].min(), "min gap m", "the smallest gap", 1, 1, "min"
    ),
    "max_gap_m": Metric(
        lambda e, cars: e.spacing[:, cars].max(), "max gap m", "the largest gap", 1, 0, "max"
    ),
    "min_cav_gap_m": Metric(
        _of_cavs(lambda e, cavs: e.spacing[:, cavs].min()),
        "min CAV gap m",
        "a CAV's smallest gap",
        1,
        1,
        "min",
    ),
    "max_cav_gap_m": Metric(
        _of_cavs(lambda e, cavs: e.spacing[:, cavs].max()),
        "max CAV gap m",
        "a CAV's largest gap",
        1,
        0,
        "max",
    ),
    "collision": Metric(lambda e, _: e.collision, "collision", "whether a gap reached 0", 0, -1),
    "filter_share": Metric(
        lambda e, _: e.filtered[1:].mean(),
        "filter",
        "the share of steps in which the safety filter acted",
        3,
        -1,
    ),
    "limit_share": Metric(
        lambda e, _: e.limited[1:].mean(),
        "limits",
        "the share of steps in which a limit acted on a car",
        3,
        -1,
    ),
    "intervention_share": Metric(
        lambda e, _: (e.filtered | e.limited)[1:].mean(),
        "interventions",
        "the share of steps in which the filter or a limit acted",
        3,
        -1,
    ),
    "rms_jerk_mps3": Metric(_rms_jerk, "jerk m/s³", "the root mean square jerk", 3, -1),
    "min_ttc_s": Metric(
        _least_time_to_collision, "min TTC s", "the least time to collision", 1, 1, "min"
    ),
    "throughput_vph": Metric(
        _throughput, "veh/h", "mean speed over mean front-to-front distance", 1, 1
    ),
    "energy": Metric(_used, "used {unit}", "the cars' fuel or electricity in all", 1, -1),
    "energy_per_km": Metric(
        lambda e, cars: _per_km(_used(e, cars), e, cars),
        "{unit}/km",
        "fuel or electricity for each km that a car drives",
        2,
        -1,
    ),
    "cav_max_brake_mps2": Metric(
        _of_cavs(lambda e, cavs: abs(e.acceleration[:, cavs].min())),
        "CAV braking m/s²",
        "the hardest braking in a CAV's seat",
        2,
        -1,
        "max",
    ),
    "cav_rms_jerk_mps3": Metric(
        _of_cavs(_rms_jerk), "CAV jerk m/s³", "the root mean square jerk in the CAVs' seats", 3, -1
    ),
    "cav_min_ttc_s": Metric(
        _of_cavs(_least_time_to_collision),
        "CAV TTC s",
        "the least time to collision in a CAV's seat",
        1,
        1,
        "min",
    ),
    "cav_mean_gap_m": Metric(
        _of_cavs(lambda e, cavs: e.spacing[:, cavs].mean()),
        "CAV mean gap m",
        "the mean gap in the CAVs' seats",
        1,
    ),
    "sumo_fuel_g_per_km": Metric(
        _of_extra("sumo_fuel_g", lambda fuel, e, cars: _per_km(fuel[cars].sum(), e, cars)),
        "SUMO g/km",
        "petrol for each km by SUMO's own emission model (HBEFA 4)",
        2,
        -1,
    ),
    "cut_ins": Metric(
        _of_extra("cut_ins", lambda counts, e, _: counts[e.config.is_cav].sum()),
        "cut-ins",
        "how often a car changed lanes to just ahead of a CAV's seat",
        1,
    ),
}


def measure(episode: Episode) -> dict[str, float]:
    """Return the episode's metrics.

    Those without "cav" in their name cover the cars that a controller can influence: from the
    first CAV back, and on a ring all of them.

    Example:
        >>> from mixed_traffic_env import make_config, rollout
        >>> (episode,) = rollout(make_config(head="steady"), None, seeds=[0])
        >>> round(measure(episode)["distance_m"])
        900
    """
    config = episode.config
    cars = slice(config.cavs[0] - 1 if config.cavs and config.road == "platoon" else 0, None)
    values = {name: metric.compute(episode, cars) for name, metric in METRICS.items()}
    return {name: np.asarray(value).item() for name, value in values.items() if value is not None}
