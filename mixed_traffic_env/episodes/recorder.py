"""Collects each step's output of a batch into one array for each episode."""

import numpy as np

from mixed_traffic_env.support import memory
from mixed_traffic_env.support.numerics import Array

MAX_RECORD_BYTES = 4e9
_BUFFER_BYTES = 32e6
_MEASURING = 2.0  # times an episode's own size, which its metrics take while they are computed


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
