"""The proof about a trip guard, in the notation of `step`, checked in exact arithmetic.

In a step of the fallback law b stays as it is, and the command is

    u = f - s (b + k f),    with s = d / (d + k q) at the step's mean speeds, so 0 <= s <= 1.

Both f and -b / k are at least -brake, and so is u. V changes by lambda b (u - f) dt, and so

    L = gamma^2 f^2 - u^2 + lambda b s (b + k f)

must not be negative. L is concave in s, so it is enough to check s = 0 and s = 1. There it is a
quadratic form in (f, b), which does not depend on the speed, the gap or the step.

A car ahead that can brake harder than the CAV leaves one plan, with k = 1, and adds two cases.

- f > 0. The law acts as for f = 0. Since b falls as q rises, V(next) is no more than it is then.
- f < -brake. The law brakes fully, which keeps b <= brake. With x = b / brake, e = -f - brake and
  y = 1 - brake / brake_ahead >= e / |f|, at each instant of the step

      dV/dt <= lambda brake x (e + max(e - x y |f|, 0)) <= lambda brake e.

  That is paid for by f^2 - brake^2 >= 2 brake e, if lambda <= 2.
"""

from collections.abc import Iterator
from typing import Any, ClassVar

from flint import fmpq

from hinf_pi.maths.exact import rational
from hinf_pi.models.stored import Positive, Stored
from hinf_pi.policy.claim import CertificateError
from hinf_pi.trip.model import Radars
from hinf_pi.trip_guard.car import StatedCar
from hinf_pi.trip_guard.claim import TripGuardClaim
from hinf_pi.trip_guard.law import GuardLaw
from mixed_traffic_env import Car, Config


class TripGuardCertificate(Stored):
    """What is claimed about a trip guard, which holds its own storage."""

    least_gap: Positive

    about: ClassVar = Radars, GuardLaw

    def check(self, model: Radars, law: GuardLaw, gamma: float) -> TripGuardClaim:
        """Return what is proved, or raise CertificateError."""
        for what, surplus in inequalities(law, gamma, self.least_gap):
            if surplus < 0:
                raise CertificateError(f"it does not prove that {what}")
        rows = rational(law.drift) >= least_drift_in_rows(law.car)
        return TripGuardClaim.of(model, law, gamma, self.least_gap, rows)

    def caveats(self, model: Any, law: Any, gamma: float, config: Config) -> tuple[str, ...]:
        """Return a sentence if the road's CAVs are not the proof's car."""
        ideal = ["the ideal model"] if config.ideal else []
        differences = ", ".join(ideal + law.car.differences(Car.of(config)))
        return (f"The certificate leaves out {differences}.",) if differences else ()


def least_wall(car: StatedCar, drift: float, least_gap: float) -> fmpq:
    """Return the gap between the model cars that keeps the true one at `least_gap` at all times."""
    dt, brake = rational(car.dt), rational(car.brake)
    overshoot = brake * dt**2 / 8  # of the room, in a stop within one step
    between_steps = (rational(car.accel_ahead) + brake) * dt**2 / 8
    euler = rational(car.speed_error) * dt if car.euler else 0
    return rational(least_gap) + rational(drift) + overshoot + between_steps + euler


def least_drift_in_rows(car: StatedCar) -> fmpq:
    """Return the drift with which a guarded CAV is a car ahead that the claim covers.

    Besides its lag, it strays by stopping inside a step, as p may be 2 speed_error too high. Each
    such stop takes from that excess, so together they lose at most speed_error dt.
    """
    dt, limits = rational(car.dt), rational(car.accel) + rational(car.brake)
    return 2 * (limits * dt**2 / 12 + rational(car.speed_error) * dt)


def inequalities(law: GuardLaw, gamma: float, least_gap: float) -> Iterator[tuple[str, fmpq]]:
    """Yield what each number proves by being at least 0."""
    car, earning = law.car, rational(law.gamma)
    dt, limits = rational(car.dt), rational(car.accel) + rational(car.brake)
    yield "the gap keeps its bound", rational(law.wall) - least_wall(car, law.drift, least_gap)
    yield "held steps stay near the model's path", rational(law.drift) / 2 - limits * dt**2 / 12
    yield "the smooth car brakes no harder than the true one", rational(law.smoothing) - dt
    yield "the gain is at most gamma", rational(gamma) - earning
    yield "copying the car ahead is paid for", earning - 1  # L at s = 0
    yield "the first plan uses all the braking", -abs(rational(law.plans[0].share) - 1)
    if car.hardest_ahead > car.brake:
        yield "one plan meets harder braking ahead", fmpq(1 - len(law.plans))
        yield "full braking is paid for", 2 - rational(law.plans[0].weight)
    for plan in law.plans:
        k, weight = rational(plan.share), rational(plan.weight)
        yield "the fallback law keeps within the limits", 1 - k
        # L at s = 1 is  ff f^2 + 2 fb f b + bb b^2.
        ff, fb, bb = earning**2 - (1 - k) ** 2, 1 - k + k * weight / 2, weight - 1
        yield from (("the fallback law is paid for", minor) for minor in (ff, bb, ff * bb - fb**2))
