"""Collects each step's output of a batch into one array for each episode."""

import numpy as np

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.support import memory
from mixed_traffic_env.support.numerics import Array

MAX_RECORD_BYTES = 4e9
_BUFFER_BYTES = 32e6
_MEASURING = 2.0  # times an episode's own size, which its metrics take while they are computed


def check_size(steps: int, numbers: int, count: int) -> None:
    """Refuse `count` episodes of so many numbers a step, if they would not fit in memory."""
    one = 8.0 * (steps + 1) * numbers
    if count * one > MAX_RECORD_BYTES:
        problem = f"{count * one / 1e9:.1f} GB, over the limit of {MAX_RECORD_BYTES / 1e9:g} GB"
    elif not memory.fits(needed := (count + _MEASURING) * one):
        problem = f"{needed / 1e9:.1f} GB with their metrics, more memory than is free"
    else:
        return
    remedy = "run fewer seeds at a time, fewer vehicles or shorter episodes, or raise dt"
    raise InputError(f"these episodes would take {problem}; {remedy}")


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
