"""A follower's record, and model drivers who replay it on the env's engine."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mixed_traffic_env.engine.simulator import Simulator
from mixed_traffic_env.recordings import PlatoonLog
from mixed_traffic_env.recordings.trace import Trace
from mixed_traffic_env.road.config import Config
from mixed_traffic_env.support.numerics import Array

Mask = NDArray[np.bool_]

_LONGEST_HOLE = 2.0  # s over which the car ahead is interpolated; after more, a replay restarts.
_SHORTEST_STEP, _LONGEST_STEP = 0.01, 0.11  # s; sparser samples are crossed in several steps.


@dataclass(frozen=True)
class Pair:
    """The samples at which all three signals are known, in SI units.

    Attributes:
        car: The follower's number in the recording.
    """

    car: int
    time: Array
    gap: Array
    speed: Array
    speed_ahead: Array

    @property
    def restarts(self) -> Mask:
        """Where a replay takes the recorded state: at the first sample, and after each hole."""
        return np.diff(self.time, prepend=-np.inf) > _LONGEST_HOLE

    @property
    def duration(self) -> float:
        """The seconds that a replay covers."""
        return float(np.diff(self.time)[~self.restarts[1:]].sum())

    def part(self, kept: Mask) -> "Pair":
        """Return some of the samples."""
        signals = (self.time, self.gap, self.speed, self.speed_ahead)
        return Pair(self.car, *(signal[kept] for signal in signals))

    def split(self, time: float) -> tuple["Pair", "Pair"]:
        """Return the samples before `time`, and the rest."""
        return self.part(self.time < time), self.part(self.time >= time)


def pairs(log: PlatoonLog) -> Iterator[Pair]:
    """Yield each follower that was recorded together with the car ahead, from the front."""
    for i, gap in enumerate(log.gap.T):
        signals = np.stack([log.time, gap, log.speed[:, i + 1], log.speed[:, i]])
        known = ~np.isnan(signals).any(axis=0)
        if known.any():
            yield Pair(log.front + i + 1, *np.ascontiguousarray(signals[:, known]))


class Replay:
    """`count` drivers, each alone behind the car ahead in `pair`.

    They run free: the record corrects them only after a hole, and every `horizon` seconds.
    """

    def __init__(self, pair: Pair, config: Config, count: int, horizon: float = math.inf) -> None:
        interval = float(np.median(np.diff(pair.time)))
        dt = max(interval / math.ceil(interval / _LONGEST_STEP), _SHORTEST_STEP)
        restarts = pair.restarts | (np.diff(pair.time // horizon, prepend=0) > 0)
        # A batch runs until its longest stretch ends, so only stretches of like length share one:
        # 1 to 7 samples, 8 to 63, and so on.
        stretch = np.cumsum(restarts) - 1
        sizes = (np.log2(np.bincount(stretch)) // 3)[stretch]
        self._masks = [sizes == size for size in np.unique(sizes)]
        self._batches = [
            _Batch(pair.part(mask), restarts[mask], config, count, dt) for mask in self._masks
        ]

    def errors(self, parameters: Array) -> Array:
        """Return each driver's gap and speed minus the recorded ones, shape (count, 2, samples)."""
        errors = np.empty((len(parameters), 2, len(self._masks[0])))
        for mask, batch in zip(self._masks, self._batches, strict=True):
            errors[..., mask] = batch.errors(parameters)
        return errors


class _Batch:
    """An env for each driver and each stretch of the record that begins at one of `restarts`."""

    def __init__(self, pair: Pair, restarts: Mask, config: Config, count: int, dt: float) -> None:
        first, self._stretch = np.flatnonzero(restarts), np.cumsum(restarts) - 1
        self._record = np.stack([pair.gap, pair.speed])
        self._start = np.repeat(self._record[:, first, None], count, axis=1)
        self._steps = (pair.time - pair.time[first][self._stretch]) / dt
        parts = np.split(np.c_[pair.time, pair.speed_ahead.clip(min=0)], first[1:])
        heads = [Trace(*np.vstack([part, part[-1] + (2 * dt, 0)]).T) for part in parts]
        physics = config.model_dump(include={"ideal", "max_accel", "max_brake", "integrator"})
        nominal = {name: np.median(values) for name, values in config.parameters.items()}
        driver = {"driver": config.driver, "driver_params": nominal, "speed": config.speed}
        road = Config(n_vehicles=1, cavs=(), dt=dt, **physics, **driver)
        traces = [head for head in heads for _ in range(count)]
        self._engine = Simulator(road, len(traces), traces=traces)
        self._engine.reset()

    def errors(self, parameters: Array) -> Array:
        drivers = np.tile(parameters, (self._stretch[-1] + 1, 1))[..., None]
        run = self._engine.replay(self._start[0], self._start[1], drivers)[:, :, 0]
        run = np.concatenate([self._start.swapaxes(1, 2), run], axis=1)
        run = run.reshape(*run.shape[:2], -1, len(parameters))
        step, share = self._steps.astype(int), self._steps[:, None] % 1
        before, after = run[:, step, self._stretch], run[:, step + 1, self._stretch]
        return np.moveaxis(before + share * (after - before), 2, 0) - self._record


def replay_errors(pair: Pair, config: Config, parameters: Iterable[float]) -> Array:
    """Return one driver's gap and speed minus the recorded ones, shape (2, samples)."""
    return Replay(pair, config, 1).errors(np.array([list(parameters)], float))[0]
