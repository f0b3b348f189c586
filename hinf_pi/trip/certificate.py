"""The proof about a trip law: polynomial inequalities in the urgency theta, checked exactly.

The region is the corridor, at speeds from 0 to top speed, where the fallback command is within the
CAV's limits. Take one step of dt, in which the CAV holds the fallback command and the car ahead
holds w. The inequalities show that the next state is in the region, and that V grows by at most
(gamma^2 w^2 - a^2) dt. The law tests the same two things before it gives any other command.
Only the limits need a bound on w: the walls and the gain hold for every w.

By symmetry d = |opening| and the accelerations are counted towards equal speeds, and by scaling
STRETCH headway d + r is 1.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from flint import fmpq, fmpq_poly

from hinf_pi.maths.exact import rational, round_down, round_up
from hinf_pi.models.stored import Stored
from hinf_pi.policy import mismatch
from hinf_pi.policy.claim import CertificateError, down
from hinf_pi.trip.bernstein import never_negative
from hinf_pi.trip.claim import TripClaim
from hinf_pi.trip.corridor import STRETCH, Size, along_difference
from hinf_pi.trip.law import TripLaw
from hinf_pi.trip.model import Radars
from mixed_traffic_env import Config
from mixed_traffic_env.envs import views
from mixed_traffic_env.road.fields import name_of

THETA = fmpq_poly([0, 1])
_LONGEST_GAP_SHOWN = {  # m; "scaled" counts it from the equilibrium gap
    "scaled": views.SCALED_BOUND * views.GAP_UNIT,
    "radar": views.RADAR_RANGE[0],
    "scaled-radar": views.SCALED_BOUND * views.RADAR_UNIT,
}


class TripCertificate(Stored):
    """What is claimed about a trip law, which holds its own value function.

    Attributes:
        gaps: The least and the greatest gap.
        braking, speeding_up: The hardest accelerations of the car ahead.
    """

    gaps: tuple[Size, Size]
    braking: Size
    speeding_up: Size

    about: ClassVar = Radars, TripLaw

    @classmethod
    def strongest(cls, law: TripLaw) -> Self:
        """Return the most that the inequalities give, if they hold.

        The speed ahead is in [0, top] and the headway is above `lead`, so headway v + lead opening
        is in [0, headway top]. Between two steps the gap strays from a straight line by `bulge`,
        while neither car is harsher than the larger of the limits.
        """
        c, share = law.corridor, rational(law.ahead_share)
        accel, brake, standstill = map(rational, (c.accel, c.brake, c.standstill))
        bulge = max(accel, brake) * rational(c.dt) ** 2 / 4
        longest = standstill + rational(c.headway) * rational(c.top_speed) + rational(c.width)
        if standstill - bulge < fmpq(1, 100):
            raise CertificateError("it does not prove that the gap stays positive")
        return cls.model_construct(
            gaps=(round_down(standstill - bulge), round_up(longest + bulge)),
            braking=round_down(share * brake),
            speeding_up=round_down(share * accel),
        )

    def check(self, model: Radars, law: TripLaw, gamma: float) -> TripClaim:
        """Return what is proved, or raise CertificateError."""
        best = self.strongest(law)
        if self.gaps[0] > best.gaps[0] or self.gaps[1] < best.gaps[1]:
            raise CertificateError("it does not prove that the gap keeps its stated bounds")
        if self.braking > best.braking or self.speeding_up > best.speeding_up:
            raise CertificateError("it does not prove anything about so harsh a car ahead")
        if gamma < law.gamma:
            raise CertificateError("it does not prove that the gain is at most gamma")
        for what, polynomial in inequalities(law):
            if not never_negative(fmpq_poly(polynomial)):
                raise CertificateError(f"it does not prove that {what}")
        claim = TripClaim.of(law, gamma, self.gaps, self.braking, self.speeding_up)
        return replace(claim, premises=model.premises())

    def caveats(self, model: Any, law: Any, gamma: float, config: Config) -> tuple[str, ...]:
        """Return a sentence for each way in which the road's CAVs differ from the proof's."""
        corridor = law.corridor
        effects = {
            f"steps of {config.dt:g} s": config.dt != corridor.dt,
            f"{config.integrator} integration": (config.integrator == "euler") != corridor.euler,
            f"a max_accel of {config.max_accel:g}": config.max_accel < corridor.accel,
            f"a max_brake of {config.max_brake:g}": config.max_brake < corridor.brake,
            f"the actuator lag of {config.actuator_lag:g} s": config.actuator_lag,
            f"the message delay of {config.message_delay:g} s": config.message_delay,
            "the sensor noise": config.has_sensor_noise,
        }
        present = ", ".join(words for words, active in effects.items() if active)
        sentences = [f"The certificate leaves out {present}."] if present else []
        follows_cav = np.roll(config.is_cav, 1)
        follows_cav[0] &= config.road == "ring"
        if (config.is_cav & follows_cav).any():
            sentences.append(
                f"A CAV follows another here, which may brake at {corridor.brake:g} m/s^2 where "
                f"the certificate assumes {down(self.braking)}, so a row of them can collide. "
                "The claim of guard(..., trip=True) holds for rows."
            )
        if self.gaps[1] > _LONGEST_GAP_SHOWN.get(name_of(config.observation), math.inf):
            sentences.append(f"The observation {config.observation!r} clips the CAV's long gaps.")
        return (*sentences, *mismatch.of_filter(config))


def inequalities(law: TripLaw) -> Iterator[tuple[str, Any]]:
    """Yield what each polynomial proves by being at least 0 on [0, 1]. Each uses those before."""
    c, (X, P) = law.corridor, law.polynomials(THETA, rational)
    step = rational(c.dt) / rational(c.headway)
    gamma_squared = rational(law.gamma) ** 2
    hold, share = rational(law.hold), rational(law.ahead_share)

    what = "the CAV never overshoots the speed ahead"  # so its own stays from 0 to top speed
    yield from ((what, p) for p in (1 - step, X, 1 - X))

    # X <= 1, so the other wall only recedes.
    room = 1 - THETA - THETA * (1 - X) * step / STRETCH
    yield "the gap stays in the corridor", room

    # If the car ahead holds `share` of the command, the next command is no larger. Each further
    # m/s^2 adds at most 1 to it, so it stays within the limit. Past equal speeds, d is below w dt.
    what = "the commands stay within the limits"
    rising, shrunk = along_difference(X, X.derivative(), THETA, 1), 1 - (1 - share) * step * X
    top, bottom = _at(X, THETA * shrunk, room)
    yield from ((what, p) for p in (rising, 1 - step * rising, X * bottom - shrunk * top))

    slope = along_difference(P, P.derivative(), THETA, 2)
    curvature = along_difference(slope, slope.derivative(), THETA, 1)
    yield "the value function is not negative", P
    yield "holding a command costs no more than stated", 2 * hold - step * curvature

    # With d moved by (w - a) dt, V grows by at most (slope (w - a) + hold (w - a)^2) dt. This is
    # minus the price at the worst w (`budget.worst_rate`), over (d / headway)^2 and times
    # (gamma^2 - hold), with denominators cleared.
    degree = max(P.degree(), slope.degree(), 0)
    (value, bottom), (slope, _) = _at(P, THETA, room, degree), _at(slope, THETA, room, degree)
    spare = ((gamma_squared - 1) * X * X * bottom - (value - P * bottom) / step) * bottom
    yield (
        "the gain is at most gamma",
        (gamma_squared - hold) * spare - (slope / 2 - gamma_squared * X * bottom) ** 2,
    )


def _at(polynomial: fmpq_poly, reach: fmpq_poly, room: fmpq_poly, degree: int = 0) -> Any:
    """Return the numerator and denominator of the polynomial at theta = reach / (reach + room)."""
    top, bottom = fmpq_poly(0), fmpq_poly(1)
    for i in range(max(polynomial.degree(), degree), 0, -1):
        top, bottom = (top + polynomial[i] * bottom) * reach, bottom * (reach + room)
    return top + polynomial[0] * bottom, bottom
