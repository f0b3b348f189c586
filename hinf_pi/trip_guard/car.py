"""The car that a trip guard is for."""

from typing import Annotated, Self

from pydantic import Field

from hinf_pi.models.stored import Stored
from mixed_traffic_env import Config
from mixed_traffic_env.engine.sensors import largest_error
from mixed_traffic_env.errors import InputError

ROUNDING = 1e-4  # m and m/s that float32 observations add to a reading's error
LARGEST = 1000.0  # of any limit or error, and of the delay in steps

Limit = Annotated[float, Field(ge=0.01, le=LARGEST)]
Error = Annotated[float, Field(ge=ROUNDING, le=LARGEST)]


class StatedCar(Stored):
    """A CAV's limits, actuator and radar, in SI units.

    Attributes:
        dt: How long a command is held.
        euler: Whether a step moves each car at its starting speed.
        accel, brake: The largest commands.
        brake_ahead: The hardest braking of the car ahead, as in `Config`.
        lag, delay_steps: The actuator's longest time constant, and a reading's greatest age.
        gap_error, speed_error: The largest errors of a reading.
    """

    dt: Annotated[float, Field(ge=1e-4, le=1)]
    euler: bool
    accel: Limit
    brake: Limit
    lag: Annotated[float, Field(ge=0, le=10)]
    delay_steps: Annotated[int, Field(ge=0, le=LARGEST)]
    gap_error: Error
    speed_error: Error
    brake_ahead: Limit | None = None

    @classmethod
    def on(cls, config: Config) -> Self:
        """Return the car of a road, or raise InputError if no guard can be proved for it."""
        if config.ideal:
            raise InputError(
                "ideal=True lets the car ahead brake without limit, so no gap can be proved; "
                "set ideal=False"
            )
        ranges = {
            "max_accel": (config.max_accel, 0.01, LARGEST),
            "max_brake": (config.max_brake, 0.01, LARGEST),
            "brake_ahead": (config.brake_ahead or config.max_brake, 0.01, LARGEST),
            "message_delay": (config.message_delay, 0, LARGEST * config.dt),
            "gap_noise": (config.noise_of_gap, 0, 100),
            "speed_noise": (config.noise_of_speed, 0, 100),
        }
        for name, (value, low, high) in ranges.items():
            if not low <= value <= high:
                raise InputError(f"{name}={value:g}; a trip guard takes {low:g} to {high:g}")
        return cls(
            dt=config.dt,
            euler=config.integrator == "euler",
            accel=config.max_accel,
            brake=config.max_brake,
            brake_ahead=config.brake_ahead,
            lag=config.actuator_lag,
            delay_steps=round(config.message_delay / config.dt),
            gap_error=largest_error(config.noise_of_gap) + ROUNDING,
            speed_error=largest_error(config.noise_of_speed) + ROUNDING,
        )

    @property
    def delay(self) -> float:
        """A reading's greatest age in s."""
        return self.delay_steps * self.dt

    @property
    def hardest_ahead(self) -> float:
        """The hardest braking of the car ahead, which includes a guarded CAV's."""
        return max(self.brake, self.brake_ahead or 0.0)

    @property
    def accel_ahead(self) -> float:
        """The highest acceleration of the car ahead, which includes a guarded CAV's."""
        return max(self.accel, self.hardest_ahead)

    def differences(self, config: Config) -> list[str]:
        """Name each way in which the road's CAVs, or the cars ahead of them, are not as stated."""
        gap_error, speed_error = map(largest_error, (config.noise_of_gap, config.noise_of_speed))
        ahead = config.brake_ahead or 0.0
        differs = {
            "the ideal model": config.ideal,
            f"steps of {config.dt:g} s": config.dt != self.dt,
            "Euler steps": config.integrator == "euler" and not self.euler,
            f"a max_accel of {config.max_accel:g}": not (
                self.accel <= config.max_accel <= self.accel_ahead
            ),
            f"a max_brake of {config.max_brake:g}": config.max_brake != self.brake,
            f"braking ahead at {ahead:g} m/s^2": ahead > self.hardest_ahead,
            f"an actuator lag of {config.actuator_lag:g} s": config.actuator_lag > self.lag,
            f"a delay of {config.message_delay:g} s": config.message_delay > self.delay + 1e-9,
            f"gap noise of {config.noise_of_gap:g} m": gap_error > self.gap_error,
            f"speed noise of {config.noise_of_speed:g} m/s": speed_error > self.speed_error,
        }
        return [words for words, is_so in differs.items() if is_so]
