"""Where a trip policy finds each CAV's radar in an observation."""

from abc import abstractmethod
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from hinf_pi.models.stored import Stored
from mixed_traffic_env import Config
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.road.observations import EQUILIBRIUM_SPEED, cav_table, observation_size
from mixed_traffic_env.support.numerics import Array

Count = Annotated[int, Field(ge=1, le=10**7)]


class Radars(Stored):
    """The CAVs of a road. x holds each one's gap, speed and speed ahead, absolute and in turn.

    Attributes:
        gaps, headway: A CAV's observed gap is counted from its entry of `gaps` + `headway` v*.
        speed: The one v* at which that holds, or None if it holds at all.
    """

    remedy: ClassVar[str] = "give each CAV's gap, speed and speed ahead, or use predict"
    radar_only: ClassVar[bool] = True  # so a policy can also read the observation "radar"

    n_vehicles: Count
    cavs: Annotated[tuple[Count, ...], Field(min_length=1)]
    gaps: tuple[float, ...]
    headway: float
    speed: float | None

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if len(self.gaps) != len(self.cavs) or max(self.cavs) > self.n_vehicles:
            raise ValueError("each CAV is one of the vehicles, and has one gap")
        return self

    @classmethod
    def on(cls, config: Config) -> Self:
        """Return the model for any road with a CAV."""
        if not config.cavs:
            raise InputError("cavs=(); a trip policy needs at least one CAV to drive")
        fixed = config.cav_gap_rule is None
        if fixed and config.road == "ring" and config.random_drivers:
            raise InputError(
                "on a ring of random drivers, a trip policy cannot read its gap from the "
                "observation; set cav_gap, such as (10, 1)"
            )
        _, gaps, headways = cav_table(config).T.tolist()
        speed = config.equilibrium_speed if fixed else None
        n, cavs = config.n_vehicles, config.cavs
        return cls(n_vehicles=n, cavs=cavs, gaps=gaps, headway=headways[0], speed=speed)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of inputs and of states."""
        return len(self.cavs), 3 * len(self.cavs)

    @property
    def observed(self) -> int:
        """The length of an observation."""
        return observation_size(self.n_vehicles)

    def state_of(self, observation: Array) -> Array:
        """Return x for one observation or a batch."""
        v_star, cavs = observation[EQUILIBRIUM_SPEED][..., None], np.array(self.cavs) - 1
        if self.speed is not None and np.abs(v_star - self.speed).max(initial=0) > 1e-3:
            raise InputError(
                f"this policy reads gaps as a road at a fixed {self.speed:g} m/s gives them, "
                "and the observation is from another; use policy.for_env(env)"
            )
        ahead = np.where(cavs > 0, 2 * cavs - 1, 2 * self.n_vehicles)
        x = observation[..., np.column_stack([2 * cavs, 2 * cavs + 1, ahead])].astype(float)
        x[..., 0] += self.gaps + self.headway * v_star
        x[..., 1:] += v_star[..., None]
        return x.reshape(*v_star.shape[:-1], 3 * len(cavs))

    def layout(self) -> str:
        """Name the model, for a message."""
        count = len(self.cavs)
        return f"trips of {count} {'CAV' if count == 1 else 'CAVs'} among {self.n_vehicles} cars"

    def premises(self) -> dict[str, str]:
        """Return every number of the model in words, for `Claim.premises`."""
        cavs = ", ".join(map(str, self.cavs))
        gaps = self.gaps[:1] if len(set(self.gaps)) == 1 else self.gaps
        offsets = ", ".join(f"{gap:.10g}" for gap in gaps)
        speed = "any v*" if self.speed is None else f"a fixed v* of {self.speed:.10g} m/s"
        return {
            "Observation": f"the CAVs are no. {cavs} of {self.n_vehicles} cars. A CAV's gap is its "
            f"observed gap error + {offsets} m + {self.headway:.10g} s x v*, for {speed}"
        }


class RadarLaw(Stored):
    """The same law for every CAV, on the x of `Radars`."""

    @classmethod
    def from_data(cls, data: Any, shape: tuple[int, int] = (1, 3)) -> Self:
        """Rebuild it from `to_data`'s form."""
        if shape[1] != 3 * shape[0]:
            raise InputError("a law for trips reads three numbers for each CAV")
        return cls.model_validate(data)

    @property
    def gain(self) -> Array:
        """There is none, so this raises InputError."""
        raise InputError("a law for trips has no equilibrium, and so no feedback K; use predict")

    def __call__(self, x: ArrayLike) -> Array:
        """Map readings of shape (..., 3 CAVs) to an episode's first commands, (..., CAVs)."""
        return self.step(np.asarray(x, float), None, None)[0]

    @abstractmethod
    def step(self, x: Array, memory: Any, episode_start: Any) -> tuple[Array, Array]:
        """Return the commands and the next memory, which has a row for each env and CAV."""


def as_record(constants: Any) -> Any:
    """Return a NamedTuple as an array of one record, which is much quicker to pass to Numba."""
    fields = [(name, np.asarray(x).dtype, np.shape(x)) for name, x in constants._asdict().items()]
    return np.array([tuple(constants)], fields)
