"""Human drivers in the CAVs' cars."""

import numpy as np

from baselines.controllers.contestant import Contestant
from mixed_traffic_env import Config
from mixed_traffic_env.road.controller import BaseController, Memory
from mixed_traffic_env.support.numerics import Array


class Human(BaseController):
    """The nominal driver's law as a controller, to step an env by hand or to imitate.

    `rollout` does not call it: there those cars get the road's own drivers, with their noise,
    delay and emergency braking, and without the safety filter.
    """

    is_human = True

    def __init__(self, config: Config) -> None:
        self.config = config
        if config.cavs:
            super().__init__(config)
            self.parameters = [values[self.cavs] for values in config.parameters.values()]

    def acceleration(self, observation: Array, memory: Memory) -> Array:
        law = np.vectorize(self.config.driver_model.acceleration, otypes=[float])
        return np.asarray(law(*self.radar(observation), *self.parameters))


def enter(name: str, config: Config, progress: bool) -> list[Contestant]:
    """Enter the humans."""
    return [Contestant(name, Human(config))]
