"""`Connected`: a user's law that hears the speeds of CAVs ahead."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mixed_traffic_env.envs.unwrapping import config_of
from mixed_traffic_env.episodes.functions import copier, episode_starts
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.road.link import BY_DISTANCE, Link, Radio, hold
from mixed_traffic_env.road.observations import Radar, observation_size
from mixed_traffic_env.road.validation import brief
from mixed_traffic_env.support.numerics import Array

# (gap, speed, speed ahead, an array with a speed for each channel) -> m/s^2
Listening = Callable[[float, float, float, Array], float]


class Connected:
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

    full_state = True

    def __init__(self, law: Listening, config: Any, link: Link = BY_DISTANCE) -> None:
        if not callable(law):
            raise InputError(f"law={brief(law)}; give a function (gap, speed, speed_ahead, heard)")
        if not isinstance(link, Link):
            raise InputError(f"link={brief(link)}; give a Link")
        self.config, self.link, self._copy_of_law = config_of(config).plain(), link, copier(law)
        self._radar, self._radio = Radar(self.config), Radio(link, self.config)

    def one_car(self) -> Listening:
        """Return a fresh copy of the law, whose last argument is the messages of this step."""
        law, (last, freshness) = self._copy_of_law(), np.zeros((2, self.link.channels))

        def step(gap: float, speed: float, speed_ahead: float, messages: Array) -> float:
            command = law(gap, speed, speed_ahead, hold(last, freshness, messages, self.config.dt))
            try:
                return float(command)
            except (TypeError, ValueError):
                raise InputError(f"the law returned {brief(command)}; return one number") from None

        return step

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        """Return the action for one full observation or a batch, and the next `state`."""
        batch, size = np.atleast_2d(observation), observation_size(self.config.n_vehicles)
        if batch.shape[1:] != (size,):
            raise InputError(f"observation has shape {batch.shape}; give {size} numbers a row")
        cars: Any
        memory, cars = state or (self._radio.start(len(batch)), [[] for _ in batch])
        for row in np.flatnonzero(episode_starts(episode_start, len(batch), stateless=not state)):
            cars[row] = [self.one_car() for _ in self.config.cavs]
            for part in memory:
                part[row] = 0.0
        readings = np.stack(self._radar(batch), axis=-1)
        messages = self._radio.messages(memory, readings[..., 1])
        commands = [
            [car(*readings[row, cav], messages[row, cav]) for cav, car in enumerate(own)]
            for row, own in enumerate(cars)
        ]
        actions = self.config.to_action(np.array(commands))
        return actions if np.ndim(observation) > 1 else actions[0], (memory, cars)
