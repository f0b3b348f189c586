"""A log from the env, with the head and the CAVs excited enough to learn from."""

from typing import Any

import numpy as np

from hinf_pi.models.linear import initial_gain
from mixed_traffic_env import Config, InputError, Trace, rollout
from mixed_traffic_env.envs.unwrapping import config_of
from mixed_traffic_env.recordings import PlatoonLog
from mixed_traffic_env.recordings.platoon_log import MAX_VALUES
from mixed_traffic_env.road.controller import BaseController
from mixed_traffic_env.road.observations import HEAD_ERROR, STATE
from mixed_traffic_env.support.checks import is_within, whole_number
from mixed_traffic_env.support.numerics import Array

_LONGEST = 1_000_000  # steps
_WAVES = 30
_HEAD = (1.0, 0.05, 1.2)  # RMS in m/s, then the band in rad/s.
_PROBE = (0.6, 0.1, 3.0)  # RMS in m/s^2, then the band in rad/s.
_FULL_SIZE = 15.0  # m/s; at a lower v* the gaps are shorter, so both shrink.


def record_log(env: Any, *, minutes: float = 10, seed: int = 0) -> PlatoonLog:
    """Drive a platoon under the paper's initial controller plus a probing signal, and log it.

    The head's speed and each probe are sums of sines; the env's own head is not used. The log
    holds what the sensors measured, and the accelerations that the CAVs applied.

    Args:
        env: A platoon env, or its `Config`.
        minutes: Simulated time.
        seed: Fixes the sines, the drivers and the noise.
    """
    config = _checked(config_of(env), minutes, seed)
    config = config.replace(head="steady", equilibrium="fixed", duration=None, warmup=0)
    rng, speed = np.random.default_rng(seed), config.speed
    time = np.arange(round(60 * minutes / config.dt) + 1, dtype=float) * config.dt
    size = min(speed / _FULL_SIZE, 1.0)
    head = Trace(time, np.maximum(speed + size * _sines(rng, time, *_HEAD), 0))
    probes = size * np.column_stack([_sines(rng, time, *_PROBE) for _ in config.cavs])
    driver = _Prober(config, probes)
    (episode,) = rollout(config, driver, [seed], [head])
    if episode.collision:
        raise InputError(
            f"the platoon collided after {episode.time[-1]:.0f} s of probing; "
            "set safety_filter=True, or put a CAV ahead of fewer humans"
        )
    seen = np.array(driver.seen[round(config.message_delay / config.dt) :], dtype=float)
    gaps = config.equilibrium_gaps(parameters=episode.parameters if config.known_gaps else None)
    x, w = seen[STATE], seen[HEAD_ERROR]
    applied = np.where(config.is_cav, episode.acceleration[1 : len(seen) + 1], np.nan)
    measured = (speed + np.column_stack([w, x[:, 1::2]]), gaps + x[:, 0::2], applied)
    return PlatoonLog(time[: len(seen)].round(6), *(values.round(6) for values in measured))


class _Prober(BaseController):
    """The behaviour policy. It keeps what it saw."""

    def __init__(self, config: Config, probes: Array) -> None:
        super().__init__(config)
        self._K, self._probes = initial_gain(config), probes
        self.seen: list[Array] = []

    def acceleration(self, observation: Array, memory: object) -> Array:
        self.seen.append(observation[0].copy())
        return np.asarray(self._probes[len(self.seen) - 1] - observation[STATE] @ self._K.T)


def _sines(rng: np.random.Generator, time: Array, rms: float, low: float, high: float) -> Array:
    frequencies = np.geomspace(low, high, _WAVES) * rng.uniform(0.95, 1.05, _WAVES)
    phases = rng.uniform(0, 2 * np.pi, _WAVES)
    total = sum(np.sin(f * time + phase) for f, phase in zip(frequencies, phases, strict=True))
    fade_in = np.minimum(time / 5, 1)
    return rms * np.sqrt(2 / _WAVES) * fade_in * total


def _checked(config: Config, minutes: float, seed: int) -> Config:
    if config.road != "platoon" or not config.cavs:
        raise InputError("a log needs a head and a CAV; use road='platoon' with cavs such as [1]")
    steps = min(_LONGEST, MAX_VALUES // (2 * config.n_vehicles + 2))
    if not is_within(minutes, 0.5, steps * config.dt / 60):
        raise InputError(
            f"minutes={minutes!r} (--minutes): give from 0.5 to {steps * config.dt // 60:g}, "
            "the most for this platoon and dt"
        )
    whole_number("seed", seed, 0)
    return config
