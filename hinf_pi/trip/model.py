"""Where a trip policy finds each CAV's radar in an observation."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from mixed_traffic_env import Config
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.road.observations import EQUILIBRIUM_SPEED, Radar, observation_size
from mixed_traffic_env.support.numerics import Array


@dataclass(frozen=True)
class Radars:
    """The CAVs of a road. x holds each one's gap, speed and speed ahead, absolute and in turn.

    Attributes:
        road: Only the fields that say how an observation turns into gaps and speeds.
    """

    road: Config

    @classmethod
    def on(cls, config: Config) -> Self:
        """Return the model for any road with a CAV."""
        if not config.cavs:
            raise InputError("cavs=(); a trip policy needs at least one CAV to drive")
        names = ["road", "n_vehicles", "cavs"]
        if config.cav_gap_rule is None:  # the observed gap is then counted from a human's
            names += ["speed", "driver", "driver_params", "ring_length", "vehicle_length"]
        fields = {name: getattr(config, name) for name in names}
        return cls(Config(**fields, cav_gap=config.cav_gap_rule, head="steady"))

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of inputs and of states."""
        return len(self.road.cavs), 3 * len(self.road.cavs)

    @property
    def observed(self) -> int:
        """The length of an observation."""
        return observation_size(self.road.n_vehicles)

    def state_of(self, observation: Array) -> Array:
        """Return x for one observation or a batch."""
        road = self.road
        fixed = road.cav_gap is None and road.road == "platoon"
        if fixed and np.abs(observation[EQUILIBRIUM_SPEED] - road.speed).max(initial=0) > 1e-3:
            raise InputError(
                f"this policy reads gaps as a road at a fixed {road.speed:g} m/s gives them, "
                "and the observation is from another; use policy.for_env(env)"
            )
        return np.stack(self._radar(observation), axis=-1).reshape(*observation.shape[:-1], -1)

    @cached_property
    def _radar(self) -> Radar:
        return Radar(self.road)

    def layout(self) -> str:
        """Name the model, for a message."""
        count = len(self.road.cavs)
        return f"trips of {count} CAV{'s' * (count > 1)} among {self.road.n_vehicles} cars"

    def to_data(self) -> dict[str, Any]:
        """Return JSON data: the road's fields that differ from the defaults."""
        defaults = Config().to_dict()
        fields = self.road.to_dict().items()
        return {name: value for name, value in fields if value != defaults[name] or name in _ALWAYS}

    @classmethod
    def from_data(cls, data: Any) -> Self:
        """Rebuild it from `to_data`'s form."""
        if data.get("head") != "steady":  # any other might name a file to read
            raise InputError("a trip policy's model has the head 'steady'")
        return cls.on(Config.from_dict(data))


_ALWAYS = ("n_vehicles", "cavs")
