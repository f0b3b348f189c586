"""From a log to a feedback K, with an estimate of its gamma and of how far that can be trusted."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hinf_pi.model_free.iteration import Strategies, descend, saddle_point
from hinf_pi.model_free.windows import BLOCKS, gather, too_little
from hinf_pi.models.linear import initial_gain, swept_gain
from hinf_pi.models.plant import Plant
from hinf_pi.models.sampled import loop_gain
from hinf_pi.models.step import Timing
from mixed_traffic_env import Config, InputError
from mixed_traffic_env.recordings import PlatoonLog, read_platoon
from mixed_traffic_env.support.files import PathLike
from mixed_traffic_env.support.numerics import Array

MAX_VEHICLES = 30
_MARGINS = (0.02, 0.05, 0.1, 0.2, 0.5, 1.0)  # Above the lowest level; K explodes towards it.
_RESAMPLES = 40
_WIDEST = 1.25  # The ratio of the interval's top to the estimate past which a log is refused.
_WIDE_SPEEDS = 3.0  # m/s RMS
_MORE = "give a longer log, larger probing signals or less noise"


@dataclass(frozen=True, eq=False)
class Estimate:
    """A feedback learned from data. Nothing here is certified.

    Attributes:
        gain: K in u = -Kx.
        gamma: Its peak gain on the linear response that the log shows.
        interval: The 5% and 95% points of that gain when stretches of the log are resampled.
        history: The initial controller's gain, each level that was reached above `gamma`, then it.
        notes: Sentences for the user.
    """

    gain: Array
    gamma: float
    interval: tuple[float, float]
    history: list[float]
    notes: list[str]


def estimate(config: Config, log: PlatoonLog | PathLike) -> Estimate:
    """Learn from `log`. Of `config`, only the layout, the weights and the CAVs' timing are used."""
    _check_road(config)
    log = log if isinstance(log, PlatoonLog) else _read(log)
    _check_columns(config, log)
    evidence = gather(log, config.cavs)
    Q = np.diag([config.theta_s**2, config.theta_v**2] * config.n_vehicles)
    R = config.theta_u**2 * np.eye(len(config.cavs))
    data = Plant.linear(*evidence.responses(), Q, R)

    first = swept_gain(data, initial_gain(config))
    path = list(descend(data, initial_gain(config), 2 * first)) if first < math.inf else []
    if not path:
        raise too_little(log, "it does not show that the initial controller is stable", _MORE)
    draws = np.random.default_rng(0).multinomial(BLOCKS, [1 / BLOCKS] * BLOCKS, _RESAMPLES)
    resampled = [Plant.linear(*evidence.responses(weights), Q, R) for weights in draws]
    K, (low, high) = _most_reliable(data, path, resampled, config)
    gamma = _gain(data, K, config)
    if not high <= _WIDEST * gamma < math.inf:
        top = f"{high:.3g}" if high < math.inf else "instability"
        raise too_little(log, f"the learned controller's gain may lie anywhere up to {top}", _MORE)

    interval = (min(low, gamma), max(high, gamma))
    levels = [play.gamma for play in path if gamma < play.gamma < first]
    notes = [
        f"gamma is an estimate from {evidence.seconds:.0f} s of data, not a certificate.",
        *_speed_notes(config, log),
    ]
    return Estimate(K, gamma, interval, [first, *levels, gamma], notes)


def _most_reliable(
    data: Plant, path: list[Strategies], resampled: list[Plant], config: Config
) -> tuple[Array, tuple[float, float]]:
    """Back off from the lowest level to where the 95% point of the resampled gain is least."""
    best = (path[0].K, (math.inf, math.inf))
    for margin in _MARGINS:
        level = path[-1].gamma * (1 + margin)
        if level > best[1][1]:
            break
        above = next((play for play in reversed(path) if play.gamma >= level), path[0])
        K = (saddle_point(data, above, level) or above).K
        gains = [_gain(plant, K, config) for plant in resampled]
        low, high = np.quantile(gains, [0.05, 0.95], method="nearest").tolist()
        best = min(best, (K, (low, high)), key=lambda choice: choice[1][1])
    return best


def _gain(plant: Plant, K: Array, config: Config) -> float:
    """Return the peak gain with commands held over dt, and with the CAVs' lag and delay."""
    return loop_gain(plant, K, replace(Timing.of(config), euler=False, reaction=0))


def _read(path: PathLike) -> PlatoonLog:
    """Read a log's file. No option reaches the reader from here, so its header must say all."""
    try:
        return read_platoon(path)
    except InputError as error:
        if " (--" not in str(error):
            raise
        raise InputError(
            f"{str(error).rpartition('; ')[0]}; a log is one table with columns such as time_s, "
            "speed0_mps, speed1_mps, gap1_m, accel1_mps2 (in Python, read_platoon takes options)"
        ) from None


def _check_road(config: Config) -> None:
    if config.road != "platoon" or not config.cavs:
        raise InputError("log= needs a head and a CAV; use road='platoon' with cavs such as [1]")
    if config.n_vehicles > MAX_VEHICLES:
        raise InputError(
            f"n_vehicles={config.n_vehicles}: learning from a log is limited to {MAX_VEHICLES}; "
            "log a shorter platoon"
        )


def _check_columns(config: Config, log: PlatoonLog) -> None:
    def has(values: Array) -> list[int]:
        return (np.flatnonzero(~np.isnan(values).all(axis=0)) + 1).tolist()

    n, front, inputs = log.gap.shape[1], log.front, has(log.acceleration)
    if n != config.n_vehicles:
        raise InputError(
            f"{log.name} has {n} followers and the road {config.n_vehicles}; "
            f"give n_vehicles={n} (--vehicles {n})"
        )
    missing = [
        *(f"speed{front + i - 1}_mps" for i in range(1, n + 2) if i not in has(log.speed)),
        *(f"gap{front + i}_m" for i in range(1, n + 1) if i not in has(log.gap)),
        *(f"accel{front + i}_mps2" for i in config.cavs if i not in inputs),
    ]
    if missing:
        hint = (
            f", or give cavs={inputs} (--cavs)" if set(config.cavs) - set(inputs) and inputs else ""
        )
        raise InputError(f"{log.name} has no values for {', '.join(missing)}; add them{hint}")


def _speed_notes(config: Config, log: PlatoonLog) -> list[str]:
    mean, spread = np.nanmean(log.speed), np.nanstd(log.speed)
    notes = []
    if abs(mean - config.speed) > 0.1 * config.speed:
        notes.append(
            f"The log is about {mean:.1f} m/s, so the estimate is not about speed={config.speed:g}."
        )
    if spread > _WIDE_SPEEDS:
        notes.append(
            f"The log's speeds vary by {spread:.1f} m/s RMS, over which drivers are not linear; "
            "the estimate averages over them."
        )
    return notes
