"""`Car`: the few fields of a `Config` that a law, a guard or an export needs."""

from dataclasses import asdict, dataclass
from typing import Any, Literal, Self

from mixed_traffic_env.road.config import Config


@dataclass(frozen=True, kw_only=True)
class Car:
    """A CAV's step, limits, actuator and radar. Each field is that of `Config`, in SI units.

    A guard, `Onboard` and `Fleet` take it in place of a `Config`. A user's controller then sees
    (gap, speed, speed ahead), and returns its acceleration as a share of the larger limit.

    Example:
        >>> from mixed_traffic_env import make_config
        >>> Car.of(make_config("i24-car")).latency
        0.5
    """

    dt: float = 0.1
    integrator: Literal["rk4", "euler"] = "rk4"
    max_accel: float = 2.0
    max_brake: float = 5.0
    brake_ahead: float | None = None
    actuator_lag: float = 0.0
    message_delay: float = 0.0
    gap_noise: float = 0.0
    speed_noise: float = 0.0

    def __post_init__(self) -> None:
        road = self.road()  # which checks the values
        vars(self).update({name: getattr(road, name) for name in vars(self)})

    @classmethod
    def of(cls, source: Self | Config) -> Self:
        """Return the car of a road's CAVs, or a `Car` itself."""
        if not isinstance(source, Config):
            return source
        fields: dict[str, Any] = {name: getattr(source, name) for name in cls.__annotations__}
        fields.update(gap_noise=source.noise_of_gap, speed_noise=source.noise_of_speed)
        return cls(**fields)

    def road(self, **fields: Any) -> Config:
        """Return a road on which this car alone follows the head by its radar, with `fields`."""
        alone = {"n_vehicles": 1, "head": "steady", "cav_gap": (10, 3), "observation": "radar"}
        return Config(**alone | asdict(self) | fields)

    @property
    def delay_steps(self) -> int:
        """The age of a reading, in steps."""
        return round(self.message_delay / self.dt)

    @property
    def latency(self) -> float:
        """The radar's delay plus the actuator's lag, in s."""
        return self.message_delay + self.actuator_lag
