"""`Connected`: a user's law that hears the speeds of CAVs ahead."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from mixed_traffic_env.envs.unwrapping import config_of
from mixed_traffic_env.episodes.functions import copier
from mixed_traffic_env.errors import InputError, brief
from mixed_traffic_env.road.controller import BaseController, Memory
from mixed_traffic_env.road.link import BY_DISTANCE, Link, Radio, hold
from mixed_traffic_env.support.numerics import Array

# (gap, speed, speed ahead, an array with a speed for each channel) -> m/s^2
Listening = Callable[[float, float, float, Array], float]


class Connected(BaseController):
    """One car's law, in every CAV, on the link that `pilot-connected` has.

    `rollout`, `compare`, the guards, `Onboard` and `Fleet` all take it.

    Args:
        law: Called as `law(gap, speed, speed_ahead, heard)` in SI units, and returns m/s^2.
            `heard` has the last speed on each of the link's channels, or NaN after 6 s of silence.
            Each car of each episode gets its own copy, so the law may have memory.
        config: The road or env.
        link: By default the CAVs about 10, 25, 50 and 100 cars ahead, once a second, half a second
            late, and with a fifth of the messages lost.

    Example:
        >>> from mixed_traffic_env import make_config, rollout
        >>> def law(gap, speed, speed_ahead, heard):
        ...     coming = np.nanmean([speed_ahead, *heard])
        ...     return 0.1 * (gap - 5 - 1.5 * speed) + 0.5 * (coming - speed)
        >>> config = make_config("i24-car", n_vehicles=30, cavs=[1, 26], duration=20)
        >>> rollout(config, Connected(law, config), seeds=[0])[0].collision
        False
    """

    def __init__(self, law: Listening, config: Any, link: Link = BY_DISTANCE) -> None:
        if not callable(law):
            raise InputError(f"law={brief(law)}; give a function (gap, speed, speed_ahead, heard)")
        if not isinstance(link, Link):
            raise InputError(f"link={brief(link)}; give a Link")
        super().__init__(config_of(config).plain())
        self.link, self._radio, self._copy_of_law = link, Radio(link, self.config), copier(law)

    def one_car(self) -> Listening:
        """Return a fresh copy of the law, whose last argument is the messages of this step."""
        last, freshness = np.zeros((2, self.link.channels))
        return partial(_listen, self._copy_of_law(), partial(hold, last, freshness, self.config.dt))

    def start(self, observation: Array) -> Memory:
        cars = np.array([[self.one_car() for _ in self.cavs] for _ in observation])
        return cars, *self._radio.start(len(observation))

    def acceleration(self, observation: Array, memory: Any) -> Array:
        gap, speed, speed_ahead = self.radar(observation)
        messages, commands = self._radio.messages(memory[1:], speed), np.empty(gap.shape)
        for at, car in np.ndenumerate(memory[0]):
            commands[at] = car(gap[at], speed[at], speed_ahead[at], messages[at])
        return commands


def _listen(
    law: Listening, held: Any, gap: float, speed: float, speed_ahead: float, messages: Array
) -> float:
    command = law(gap, speed, speed_ahead, held(messages))
    try:
        return float(command)
    except (TypeError, ValueError):
        raise InputError(f"the law returned {brief(command)}; return one number") from None
