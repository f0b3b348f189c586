"""The memory of a law, which its caller keeps as `state`."""

import warnings
from typing import Any

import numpy as np

from mixed_traffic_env.episodes.functions import episode_starts
from mixed_traffic_env.errors import InputError, brief
from mixed_traffic_env.support.numerics import Array

STATELESS_CALLS = 20  # in a row, after which the caller is taken to drop the state by mistake


def next_memory(last: Any, shape: tuple[int, ...], episode_start: Any, empty: float = 0.0) -> Array:
    """Return a copy of the `last` memory, which has a row for each env, emptied at each start."""
    if last is None:
        return np.full(shape, empty)
    if np.shape(last) != shape:
        remedy = f"give None, or the last state for these {shape[0]} envs"
        raise InputError(f"state={brief(last)}; {remedy}")
    memory = np.array(last, float, order="C")
    if episode_start is not None and np.count_nonzero(episode_start):
        memory[episode_starts(episode_start, len(memory))] = empty
    return memory


class StatelessCalls:
    """Counts the calls of `predict` in a row that got no state, though no episode began."""

    count = 0

    def note(self, state: Any, episode_start: Any, consequence: str) -> None:
        """Count one call, and warn of the `consequence` if it is one too many."""
        self.count = self.count + 1 if state is None and not np.all(episode_start) else 0
        if self.count == STATELESS_CALLS:
            remedy = "write `action, state = policy.predict(observation, state)`"
            warnings.warn(f"{consequence}; {remedy}", stacklevel=3)
