"""Model drivers behind the recorded car ahead, on the env's engine."""

import math
from collections.abc import Iterable

import numpy as np

from mixed_traffic_env.engine.simulator import Simulator
from mixed_traffic_env.humans.pairs import Mask, Pair
from mixed_traffic_env.recordings.trace import Trace
from mixed_traffic_env.road.config import Config
from mixed_traffic_env.support.numerics import Array

_SHORTEST_STEP, _LONGEST_STEP = 0.01, 0.11  # s; sparser samples are crossed in several steps.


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
