"""A compiled law in every CAV, behind `predict`."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from numba import njit

from mixed_traffic_env import Car, Config, InputError
from mixed_traffic_env.road.controller import BaseController, Memory
from mixed_traffic_env.road.link import BY_DISTANCE, NO_LINK, Link, Radio
from mixed_traffic_env.support.laws import CompiledLaw
from mixed_traffic_env.support.numerics import Array


class LawController(BaseController):
    """Gives each CAV's radar, and the messages that `link` brings it, to `compiled_law`.

    A law that listens by distance has the constant `channels`. It gets the usual distances, unless
    the link names as many of its own.
    """

    def __init__(
        self, config: Config | Car, compiled_law: CompiledLaw, link: Link = NO_LINK
    ) -> None:
        super().__init__(config)
        if channels := getattr(compiled_law.constants, "channels", 0):
            link = replace(link, cars_ahead=link.cars_ahead or BY_DISTANCE.cars_ahead)
            if link.channels != channels:
                raise InputError(f"cars_ahead={link.cars_ahead}; give this law {channels} of them")
        self.compiled_law, self.link, self._radio = compiled_law, link, Radio(link, self.config)

    def start(self, observation: Array) -> Memory:
        shape = len(observation), len(self.cavs), self.compiled_law.memory_size
        return np.zeros(shape), *self._radio.start(len(observation))

    def acceleration(self, observation: Array, memory: Memory) -> Array:
        step, constants, _ = self.compiled_law
        gap, speed, speed_ahead = self.radar(observation)
        messages = self._radio.messages(memory[1:], speed)
        return _for_each_cav(step)(constants, memory[0], gap, speed, speed_ahead, messages)


@cache
def _for_each_cav(step: Callable[..., float]) -> Callable[..., Array]:
    def decide(
        constants: Any, memory: Array, gap: Array, speed: Array, speed_ahead: Array, messages: Array
    ) -> Array:
        commands = np.empty(gap.shape)
        for e in range(len(gap)):
            for c in range(gap.shape[1]):
                radar = gap[e, c], speed[e, c], speed_ahead[e, c]
                commands[e, c] = step(constants, memory[e, c], *radar, messages[e, c])
        return commands

    return njit(decide)
