"""The car that a trip guard is for, as its file states it: with bounds on errors, not noise."""

from typing import Annotated, Self

from pydantic import Field

from hinf_pi.models.stored import Stored
from mixed_traffic_env import Car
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
    def of(cls, car: Car) -> Self:
        """Return the statement of a car, or raise InputError if no guard can be proved for it."""
        limit, noise = (0.01, LARGEST), (0, 100)
        ranges = {"max_accel": limit, "max_brake": limit, "brake_ahead": limit}
        ranges |= {"message_delay": (0, LARGEST * car.dt), "gap_noise": noise, "speed_noise": noise}
        for name, (low, high) in ranges.items():
            value = getattr(car, name)
            if value is not None and not low <= value <= high:
                raise InputError(f"{name}={value:g}; a trip guard takes {low:g} to {high:g}")
        return cls(
            dt=car.dt,
            euler=car.integrator == "euler",
            accel=car.max_accel,
            brake=car.max_brake,
            brake_ahead=car.brake_ahead,
            lag=car.actuator_lag,
            delay_steps=car.delay_steps,
            gap_error=largest_error(car.gap_noise) + ROUNDING,
            speed_error=largest_error(car.speed_noise) + ROUNDING,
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

    def differences(self, car: Car) -> list[str]:
        """Name each way in which a car, or the one ahead of it, is not as stated."""
        gap_error, speed_error = largest_error(car.gap_noise), largest_error(car.speed_noise)
        ahead, accel = car.brake_ahead or 0.0, car.max_accel
        differs = {
            f"steps of {car.dt:g} s": car.dt != self.dt,
            "Euler steps": car.integrator == "euler" and not self.euler,
            f"a max_accel of {accel:g}": not self.accel <= accel <= self.accel_ahead,
            f"a max_brake of {car.max_brake:g}": car.max_brake != self.brake,
            f"braking ahead at {ahead:g} m/s^2": ahead > self.hardest_ahead,
            f"an actuator lag of {car.actuator_lag:g} s": car.actuator_lag > self.lag,
            f"a delay of {car.message_delay:g} s": car.message_delay > self.delay + 1e-9,
            f"gap noise of {car.gap_noise:g} m": gap_error > self.gap_error,
            f"speed noise of {car.speed_noise:g} m/s": speed_error > self.speed_error,
        }
        return [words for words, is_so in differs.items() if is_so]
