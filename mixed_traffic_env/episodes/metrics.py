"""`measure`, and the figures of merit that come with the package."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mixed_traffic_env.energy import ENERGY_MODELS
from mixed_traffic_env.episodes.episode import Episode
from mixed_traffic_env.episodes.metric_table import METRICS as METRICS
from mixed_traffic_env.episodes.metric_table import Cars, Table, summary_of
from mixed_traffic_env.episodes.metric_table import register_metric as register_metric
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.support.numerics import Array

START_SECONDS = 10.0  # the longest start of a trip
START_SLOWING = 3.0  # m/s; a start is over once the traffic ahead has slowed by this much
TIME_GAP_SPEED = 8.0  # m/s; a time gap says little at lower speeds
EMERGENCY_SHARE = 0.9  # of `max_brake`; a lagging actuator never quite reaches all of it
CRITICAL_TTC = 3.0  # s
_PIECE = 16_384  # numbers at a time, which stay in the processor's cache


def measure(episode: Episode) -> dict[str, float]:
    """Return the episode's metrics.

    Ours without "cav" in their name cover the cars that a controller can influence: from the
    first CAV back, and on a ring all of them. On a trip, braking, jerk, time gap and time to
    collision leave out the start, in which each controller makes for a gap of its own.

    Example:
        >>> from mixed_traffic_env import make_config, rollout
        >>> (episode,) = rollout(make_config(head="steady"), None, seeds=[0])
        >>> round(measure(episode)["distance_m"])
        900
    """
    cars, figures = _influenced(episode), {}
    for name, metric in METRICS.items():
        if (value := metric.compute(episode, cars)) is None:
            continue
        if np.size(value) != 1 or np.asarray(value).dtype.kind not in "biuf":
            raise InputError(f"the metric {name!r} gave {value!r:.60}; return one number, or None")
        figures[name] = np.asarray(value).item()
    return figures


def _influenced(episode: Episode) -> slice:
    config = episode.config
    return slice(config.cavs[0] - 1 if config.cavs and config.road == "platoon" else 0, None)


def after_start(episode: Episode) -> slice:
    """Return the rows of an episode on which its ride is judged.

    A trip starts at gaps that are not every controller's own, and some brake hard at once to get
    there. That start lasts `START_SECONDS`, and at most half of the episode. It ends sooner if
    the car ahead of the first CAV loses `START_SLOWING`, so that an early stop still counts.
    Other roads start at the equilibrium that all are asked to hold, so they count whole.
    """
    if not episode.config.follows_head:
        return slice(0, None)
    longest = min(round(START_SECONDS / episode.config.dt), (len(episode.reward) - 1) // 2)
    speed_ahead = episode.velocity_ahead[:longest, _influenced(episode).start]
    slowed = np.flatnonzero(np.maximum.accumulate(speed_ahead) - speed_ahead >= START_SLOWING)
    return slice(slowed[0] if slowed.size else longest, None)


def fuel_rate(speed: ArrayLike, acceleration: ArrayLike, energy: str = "akcelik") -> Array:
    """Return mL of petrol a second by the energy model of that name."""
    model = ENERGY_MODELS[energy]
    return model.millilitres * model.rate(np.asarray(speed, float), np.asarray(acceleration, float))


def _ours(
    name: str,
    title: str,
    unit: str,
    decimals: int,
    better: Any,
    merge: Any = "mean",
    *,
    waves: Table = None,
    trips: Table = None,
    of_cavs: bool = False,
) -> Callable[[Any], Any]:
    """Register the function below, for the tables `waves` and `trips` if it is shown in any.

    With `of_cavs`, its cars are the CAVs, whoever drives them.
    """

    def register(function: Any) -> Any:
        def in_the_cavs(episode: Episode) -> Any:
            return function(episode, episode.config.is_cav) if episode.config.cavs else math.nan

        meaning = summary_of(function)
        register_metric(
            name,
            in_the_cavs if of_cavs else function,
            title=title,
            unit=unit,
            meaning=f"{meaning}, in the CAVs' cars" if of_cavs else meaning,
            better=better,
            merge=merge,
            decimals=decimals,
            on_waves=waves,
            on_trips=trips,
        )
        return function

    return register


_of_cavs = partial(_ours, of_cavs=True)


@_ours("return", "return", "", 2, "higher", waves="main", trips="details")
def _return(episode: Episode) -> float:
    """The rewards' sum; by default minus the cost of errors in gap and speed, and of effort."""
    return episode.reward.sum()


@_ours("attenuation", "attenuation", "", 3, "lower", waves="details")
def attenuation(episode: Episode) -> float:
    """The measured L2 gain: how much cost the episode's disturbance caused for its size.

    That is |z| / |w|, with |z|^2 = sum(x'Qx + u'Ru). It is NaN where nothing disturbs the road.
    """
    config, x = episode.config, episode.state[1:]
    output = (
        config.theta_s**2 * np.sum(x[:, 0::2] ** 2)
        + config.theta_v**2 * np.sum(x[:, 1::2] ** 2)
        + config.theta_u**2 * np.sum(episode.acceleration[1:, config.is_cav] ** 2)
    )
    energy = np.sum(episode.disturbance[1:] ** 2)
    return math.sqrt(output / energy) if energy > 1e-18 else math.nan


@_ours("energy", "{noun}", "{unit}", 1, "lower", waves="main")
def _used(episode: Episode, cars: Cars) -> float:
    """The {noun} that the cars use in all.

    An electric car can regain its kinetic energy, so ending at another speed is no use or saving:
    used = drawn - m (v_end^2 - v_start^2) / 2.
    """
    start, end = episode.velocity[0, cars], episode.velocity[-1, cars]
    kinetic = ENERGY_MODELS[episode.config.energy].kinetic * np.sum(end**2 - start**2)
    return _drawn(episode, cars) - kinetic


def _drawn(episode: Episode, cars: Cars) -> float:
    """Return what left the cars' tanks or batteries, in the energy model's unit."""
    rate, total = ENERGY_MODELS[episode.config.energy].rate, 0.0
    speed, acceleration = episode.velocity[:, cars], episode.acceleration[1:, cars]
    size = max(_PIECE // speed.shape[1], 1)
    for k in range(0, len(acceleration), size):
        ends = speed[k : k + size + 1]
        total += rate((ends[1:] + ends[:-1]) / 2, acceleration[k : k + size]).sum()
    return total * episode.config.dt


@_ours("energy_per_km", "{noun}", "{unit}/km", 2, "lower", trips="main")
def _used_per_km(episode: Episode, cars: Cars) -> float:
    """The {noun} that a car uses for each km."""
    return _per_km(_used(episode, cars), episode, cars)


def _per_km(total: float, episode: Episode, cars: Cars) -> float:
    distance = _mean_distance(episode, cars) * episode.velocity[0, cars].size
    return 1000 * total / distance if distance > 1e-6 else math.nan


@_ours("fuel_ml", "fuel", "mL", 1, "lower")
def _petrol(episode: Episode, cars: Cars) -> float:
    """The petrol used, or petrol that holds what left the batteries."""
    return _drawn(episode, cars) * ENERGY_MODELS[episode.config.energy].millilitres


@_ours("distance_m", "distance", "m", 0, None, waves="details")
def _mean_distance(episode: Episode, cars: Cars) -> float:
    """The cars' mean distance."""
    start, end = episode.positions_at([0, -1])[:, cars]
    return np.mean(end - start)


@_of_cavs("min_cav_gap_m", "min CAV gap", "m", 1, "higher", "min")
@_ours("min_gap_m", "min gap", "m", 1, "higher", "min")
def _smallest_gap(episode: Episode, cars: Cars) -> float:
    """The smallest gap."""
    return episode.spacing[:, cars].min()


@_of_cavs("max_cav_gap_m", "max CAV gap", "m", 1, None, "max")
@_ours("max_gap_m", "max gap", "m", 1, None, "max")
def _largest_gap(episode: Episode, cars: Cars) -> float:
    """The largest gap."""
    return episode.spacing[:, cars].max()


@_ours("collision", "collision", "", 0, "lower", "max")
def _collision(episode: Episode) -> bool:
    """Whether a gap reached 0."""
    return episode.collision


@_ours("filter_share", "filter", "", 3, None, waves="details", trips="details")
def _filtered(episode: Episode) -> float:
    """The share of steps in which the safety filter acted."""
    return episode.filtered[1:].mean()


@_ours("limit_share", "limits", "", 3, None, waves="details", trips="details")
def _limited(episode: Episode) -> float:
    """The share of steps in which a limit acted on a car."""
    return episode.limited[1:].mean()


@_ours("intervention_share", "interventions", "", 3, None)
def _overruled(episode: Episode) -> float:
    """The share of steps in which the filter or a limit acted."""
    return (episode.filtered | episode.limited)[1:].mean()


@_of_cavs(
    "cav_max_brake_mps2", "CAV braking", "m/s²", 2, "lower", "max", waves="details", trips="main"
)
def _hardest_braking(episode: Episode, cars: Cars) -> float:
    """The hardest braking."""
    return max(0.0, -_accelerations(episode, cars).min())


def _accelerations(episode: Episode, cars: Cars) -> Array:
    """Return those of the steps after the start. A row holds that of the step that led to it."""
    return episode.acceleration[after_start(episode), cars][1:]


@_of_cavs("cav_rms_jerk_mps3", "CAV jerk", "m/s³", 3, "lower", trips="main")
@_ours("rms_jerk_mps3", "jerk", "m/s³", 3, "lower", waves="main")
def _rms_jerk(episode: Episode, cars: Cars) -> float:
    """The root mean square of the change in acceleration."""
    jerk = np.diff(_accelerations(episode, cars), axis=0) / episode.config.dt
    return math.sqrt(np.mean(jerk**2)) if jerk.size else 0.0


@_of_cavs("cav_min_ttc_s", "CAV time to collision", "s", 1, "higher", "min", trips="main")
@_ours("min_ttc_s", "time to collision", "s", 1, "higher", "min", waves="main")
def _least_time_to_collision(episode: Episode, cars: Cars) -> float:
    """The least gap over closing speed."""
    rows = after_start(episode)
    closing = episode.velocity[rows, cars] - episode.velocity_ahead[rows, cars]
    times = np.full(closing.shape, math.inf)
    np.divide(episode.spacing[rows, cars], closing, out=times, where=closing > 1e-6)
    return max(times.min(), 0.0)


@_ours("low_ttc_s", "time near collision", "s", 1, "lower", waves="details", trips="details")
def _time_below_critical_ttc(episode: Episode, cars: Cars) -> float:
    """The time with under 3 s to a collision, summed over the cars."""
    rows = after_start(episode)
    closing = episode.velocity[rows, cars] - episode.velocity_ahead[rows, cars]
    critical = episode.spacing[rows, cars] < CRITICAL_TTC * closing
    return np.count_nonzero(critical[1:]) * episode.config.dt


@_ours("emergency_brakes", "emergency brakes", "", 1, "lower", waves="details", trips="details")
def _emergency_brakes(episode: Episode, cars: Cars) -> float:
    """How often a car began to brake with 90% or more of all that it has."""
    hard = _accelerations(episode, cars) <= -EMERGENCY_SHARE * episode.config.max_brake
    return int(hard[:1].sum() + (hard[1:] & ~hard[:-1]).sum())


@_of_cavs("cav_min_time_gap_s", "CAV time gap", "s", 2, "higher", "min", trips="main")
def _smallest_time_gap(episode: Episode, cars: Cars) -> float:
    """The least gap over speed, at speeds above 8 m/s."""
    rows = after_start(episode)
    gap, speed = episode.spacing[rows, cars], episode.velocity[rows, cars]
    fast = speed > TIME_GAP_SPEED
    return max(np.min(gap[fast] / speed[fast]), 0.0) if fast.any() else math.nan


@_of_cavs("cav_mean_gap_m", "CAV mean gap", "m", 1, None, trips="details")
def _mean_gap(episode: Episode, cars: Cars) -> float:
    """The mean gap."""
    return episode.spacing[:, cars].mean()


@_ours("throughput_vph", "throughput", "veh/h", 1, "higher", waves="main", trips="details")
def _throughput(episode: Episode, cars: Cars) -> float:
    """The mean speed over the mean distance from front to front."""
    front_to_front = _mean_gap(episode, cars) + episode.config.vehicle_length
    return 3600 * episode.velocity[:, cars].mean() / front_to_front


@_ours("sumo_fuel_g_per_km", "SUMO's fuel", "g/km", 2, "lower", waves="details", trips="details")
def _sumo_fuel(episode: Episode, cars: Cars) -> float | None:
    """The petrol for each km by SUMO's own emission model (HBEFA 4)."""
    fuel = episode.extras.get("sumo_fuel_g")
    return None if fuel is None else _per_km(fuel[cars].sum(), episode, cars)


@_ours("cut_ins", "cut-ins", "", 1, None, waves="details", trips="details")
def _cut_ins(episode: Episode) -> float | None:
    """How often a car changed lanes to just ahead of a CAV's car."""
    counts = episode.extras.get("cut_ins")
    return None if counts is None else counts[episode.config.is_cav].sum()


@_ours("lane_changes_per_km", "lane changes", "per km", 2, None, waves="details", trips="details")
def _lane_changes(episode: Episode, cars: Cars) -> float | None:
    """How often a car changed lanes, for each km that it drove."""
    counts = episode.extras.get("lane_changes")
    return None if counts is None else _per_km(counts[cars].sum(), episode, cars)


METRICS.built_in = frozenset(METRICS)
