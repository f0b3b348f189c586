"""Stable-Baselines3's `predict` around a batched control law."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mixed_traffic_env.errors import InputError
from mixed_traffic_env.road.car import Car
from mixed_traffic_env.road.config import Config
from mixed_traffic_env.road.observations import EQUILIBRIUM_SPEED, Radar, observation_size
from mixed_traffic_env.support.numerics import Array

Memory = tuple[Array, ...]


class Surroundings(NamedTuple):
    """The radar's readings and v*, absolute, in SI, each with the batch on its first axis."""

    gap: Array
    speed: Array
    speed_ahead: Array
    equilibrium_speed: Array


class BaseController(ABC):
    """A law from observations to accelerations. All its memory travels in `state`."""

    full_state = True  # it reads the full observation, whatever view an env gives to learners

    def __init__(self, config: Config | Car) -> None:
        self.config = config = config.road() if isinstance(config, Car) else config
        self.cavs = np.array(config.cavs) - 1
        self.radar, self._size = Radar(config), observation_size(config.n_vehicles)

    @classmethod  # noqa: B027
    def check(cls, config: Config) -> None:
        """Raise `Unsuited` if this controller makes no sense on `config`."""

    def start(self, observation: Array) -> Memory:
        """Return the memory at an episode's start: arrays with the batch on their first axis."""
        return ()

    @abstractmethod
    def acceleration(self, observation: Array, memory: Memory) -> Array:
        """Return m/s^2 of shape (batch, CAVs), and update `memory` in place."""

    def predict(
        self,
        observation: ArrayLike,
        state: Memory | None = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[np.float32], Memory | None]:
        """Return the action for one observation or a batch, and the `state` for the next call."""
        given = np.asarray(observation, dtype=float)
        if given.ndim not in (1, 2) or given.shape[-1] != self._size:
            raise InputError(
                f"observation has shape {given.shape}; this controller's road has "
                f"{self.config.n_vehicles} vehicles, so give {self._size} numbers a row"
            )
        batch = given.reshape(-1, given.shape[-1])
        if state is None:
            state = self.start(batch)
        elif episode_start is not None and (fresh := np.flatnonzero(episode_start)).size:
            for array, first in zip(state, self.start(batch[fresh]), strict=True):
                array[fresh] = first
        action = self.config.to_action(self.acceleration(batch, state))
        return action if given.ndim == 2 else action[0], state or None

    def surroundings(self, observation: Array) -> Surroundings:
        """Return what `radar` reads from a batch, with v*."""
        return Surroundings(*self.radar(observation), observation[EQUILIBRIUM_SPEED][:, None])


def push(history: Array, newest: Array) -> None:
    """Drop the oldest entry on axis 1 of `history` and append `newest`, in place."""
    history[:, :-1] = history[:, 1:]
    history[:, -1] = newest
