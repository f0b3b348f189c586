"""A road in the env's steps, as the linear guard models it."""

from dataclasses import replace
from typing import Literal

import numpy as np

from hinf_pi.models.plant import Matrix
from hinf_pi.models.step import StepMaps
from hinf_pi.models.traffic import Traffic
from hinf_pi.sampled.model import SampledTraffic
from mixed_traffic_env.road.observations import MEASURED
from mixed_traffic_env.support.numerics import Array

MOST_VEHICLES = 40
ROUNDING = 2.0**-22  # four times float32's relative error


class SteppedTraffic(Traffic):
    """A road with its integrator. A law for it reads [x; the speed error of the car in front]."""

    integrator: Literal["rk4", "euler"] = "rk4"

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of inputs and of measurements."""
        return len(self.cavs), 2 * len(self.vehicles) + 1

    def state_of(self, observation: Array) -> Array:
        """Return the measurements."""
        return observation[MEASURED]

    @property
    def weights(self) -> Array:
        """The square roots of the cost's weights on the measurements."""
        return np.array([self.theta_s, self.theta_v] * len(self.vehicles) + [0.0])

    @property
    def sampled(self) -> SampledTraffic:
        """The same road as the sampled design's model, with no lag and no delay."""
        return SampledTraffic(**dict(self))

    def step(self, radius: float, *, exact: bool = False) -> StepMaps:
        """Return the step while each human's gap is within `radius` m of its equilibrium.

        y is x and the head's speed error, or on a ring x less one gap. The head's bend d gets no
        bound here, since the guard's proof counts it as a second disturbance.
        """
        step = self.sampled.step(radius, exact=exact)
        bounds = step.C.copy()
        bounds[: int(step.has_bend)] = 0
        return replace(step, C=bounds)


def places_of_state(step: StepMaps) -> Matrix:
    """Return the places of y's entries among the measurements."""
    return np.asarray(step.readings.argmax(axis=0))
