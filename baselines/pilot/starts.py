"""The weights that training begins with: random ones, or those of an earlier pilot."""

import math

import numpy as np

from baselines.pilot import law
from baselines.pilot.file import TrainedPilot
from baselines.pilot.weights import BEND, GAP_GAIN, SPEED_GAIN, TOP_SPEED, parts_of, random_weights
from mixed_traffic_env import Car
from mixed_traffic_env.support.numerics import Array


def first_weights(seed: int, connected: bool, earlier: TrainedPilot | None = None) -> Array:
    """Return random weights, overlaid with all of an `earlier` pilot that fits.

    A pilot of the first law has another network, so it hands over the shape of its steady gap and
    the gains of its cruise control.
    """
    weights = random_weights(np.random.default_rng(seed), connected)
    parts = parts_of(weights, connected)
    if earlier and earlier.law == 1:
        c, speed = earlier.law_on(Car(), earlier.max_gap).constants, law.MIDDLE_SPEED
        odds = c.headway * (TOP_SPEED + c.bend) / max(c.bulge, 1.0)
        parts["curve"][:2] = np.log([odds, c.bend / BEND])
        speed_gain = 1 / (c.headway + c.bulge * c.bend / (speed + c.bend) ** 2 + c.inertia)
        parts["gains"][law.GAP_ERROR] = math.log(c.rate * speed_gain / GAP_GAIN)
        parts["gains"][law.OPENING] = (speed_gain - SPEED_GAIN) * law.OPENING_SIZE
    elif earlier:
        weights[:] = 0.0  # so that inputs which are new to it change nothing at first
        for name, part in parts_of(np.array(earlier.weights), earlier.connected).items():
            shared = tuple(map(slice, np.minimum(part.shape, parts[name].shape)))
            parts[name][shared] = part[shared]
    return weights
