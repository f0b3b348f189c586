"""Collects each step's output of a batch into one array for each episode."""

from typing import Any

import numpy as np

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.road.config import Config
from mixed_traffic_env.road.observations import Radar, observation_size
from mixed_traffic_env.support import memory
from mixed_traffic_env.support.numerics import Array

MAX_RECORD_BYTES = 4e9
_BUFFER_BYTES = 32e6
_MEASURING = 2.0  # times an episode's own size, which its metrics take while they are computed


def check_size(steps: int, numbers: int, count: int) -> None:
    """Refuse `count` episodes of so many numbers a step, if they would not fit in memory."""
    if excess := too_large((steps + 1) * numbers, count):
        remedy = "run fewer seeds at a time, fewer vehicles or shorter episodes, or raise dt"
        raise InputError(f"these episodes would take {excess}; {remedy}")


def too_large(numbers: float, count: int = 1, kept: int = 0) -> str:
    """Say what `count` episodes of so many numbers take beside `kept` others, if it is too much."""
    one = 8.0 * numbers
    if count * one > MAX_RECORD_BYTES:
        return f"{count * one / 1e9:.1f} GB, over the limit of {MAX_RECORD_BYTES / 1e9:g} GB"
    if not memory.fits(needed := (count + kept + _MEASURING) * one):
        return f"{needed / 1e9:.1f} GB with the metrics, more memory than is free"
    return ""


class Recorder:
    """Steps arrive for all envs at once. A small buffer turns them, so nothing is held twice."""

    def __init__(self, steps: int, first: Array) -> None:
        self._records = [np.empty((steps + 1, len(first))) for _ in range(first.shape[1])]
        depth = min(max(int(_BUFFER_BYTES / first.nbytes), 64), steps + 1)
        self._buffer = np.empty((depth, *first.shape))
        self._stored = self._waiting = 0
        self.add(first)

    def add(self, out: Array) -> None:
        """Append a step's output, of shape (numbers, envs)."""
        self._buffer[self._waiting] = out
        self._waiting += 1
        if self._waiting == len(self._buffer):
            self._flush()

    def episodes(self, lengths: list[int]) -> list[Array]:
        """Return each env's record, of shape (its length + 1, numbers)."""
        self._flush()
        return [record[: steps + 1] for record, steps in zip(self._records, lengths, strict=True)]

    def _flush(self) -> None:
        rows = slice(self._stored, self._stored + self._waiting)
        for env, record in enumerate(self._records):
            record[rows] = self._buffer[: self._waiting, :, env]
        self._stored, self._waiting = rows.stop, 0


class Decisions:
    """What each CAV's radar read in each step, and the action that the policy answered with."""

    def __init__(self, config: Config, planned_steps: list[int]) -> None:
        steps, count, cavs = max(planned_steps), len(planned_steps), len(config.cavs)
        self.planned_steps, self.actions = planned_steps, np.empty((steps, count, cavs))
        self._readings = np.empty((steps, count, cavs, 3))
        self._radar, self._scale = Radar(config), config.action_scale
        self._buffer = np.empty((32, count, observation_size(config.n_vehicles)), np.float32)
        self._stored = self._waiting = 0

    def see(self, observation: Any) -> None:
        """Keep a step's observations. The radar is read from many steps at once, for speed."""
        self._buffer[self._waiting] = observation
        self._waiting += 1
        if self._waiting == len(self._buffer):
            self._flush()

    def of(self, env: int, steps: int) -> tuple[Array, Array]:
        """Return `Episode.radar` and `Episode.command` for one env."""
        self._flush()
        return self._readings[:steps, env].copy(), self._scale * self.actions[:steps, env]

    def _flush(self) -> None:
        if self._waiting:
            rows = slice(self._stored, self._stored + self._waiting)
            self._readings[rows] = np.stack(self._radar(self._buffer[: self._waiting]), axis=-1)
            self._stored, self._waiting = rows.stop, 0
