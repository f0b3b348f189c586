"""A platoon as a polynomial system, in exact numbers."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, Self

from pydantic import Field

from hinf_pi.maths.exact import rational
from hinf_pi.maths.polynomial import Polynomial
from hinf_pi.models import ovm
from hinf_pi.models.system import Interval, Sector, System, Vector
from hinf_pi.models.traffic import Cav, Linear, Ovm, Positive, Record, Traffic
from hinf_pi.sos.proof import curve
from mixed_traffic_env.errors import InputError

OMEGA = (4.0, 5.0)  # the paper's: |s~| in m and |v~| in m/s
FIT_DEGREE = 5


class RoadFit(Record):
    """How a platoon's drivers became polynomials. A certificate stores it.

    Attributes:
        radius: The bound on each human's |s~|, in m.
        boxed: Whether the other states are bounded too: a CAV's |s~| by its s*, and |v~| by v*.
        true_model: Whether the fits' errors are carried along as sectors.
        fits: For each human of the optimal velocity model, the c of `curve.fit`.
    """

    radius: Annotated[Positive, Field(le=1e6)]
    boxed: bool
    true_model: bool
    fits: tuple[Annotated[tuple[float, ...], Field(min_length=1, max_length=FIT_DEGREE)], ...]

    @classmethod
    def choose(cls, traffic: Traffic, radius: float, degree: int, *, true_model: bool) -> Self:
        """Fit a line where V is quadratic and a sector suffices, and otherwise a quintic."""
        boxed = degree > 2 or not true_model
        fits: list[tuple[float, ...]] = []
        for driver in _drivers(traffic):
            shape = _curve(driver, traffic.speed)
            if not boxed:
                fits.append((sum(ovm.sector(driver, traffic.speed, radius)) / 2,))
            elif not true_model and shape == curve.PAPER_CURVE:
                fits.append(curve.PAPER_QUINTIC)
            else:
                fits.append(curve.fit(shape, radius, FIT_DEGREE))
        return cls(radius=radius, boxed=boxed, true_model=true_model or not fits, fits=tuple(fits))


def check_supported(traffic: Traffic) -> None:
    """Refuse the roads that only the Riccati steps handle."""
    if traffic.ring or traffic.uncertain:
        raise InputError(
            "SOS programs are for platoons with known drivers; on a ring or for ranges of "
            "drivers, leave out degree, solver, basis, fit and gap_penalty"
        )


def road_system(traffic: Traffic, fit: RoadFit) -> System:
    """Return the paper's x' = f(x) + g u + k w, with x = [s~1, v~1, ..., s~n, v~n]."""
    check_supported(traffic)
    if len(fit.fits) != len(_drivers(traffic)):
        raise InputError("its fits are not one for each human")
    size = 2 * len(traffic.vehicles)
    x = [Polynomial.variable(size, i) for i in range(size)]
    f: list[Polynomial] = []
    k, sectors, fits = {0: rational(1)}, [], iter(fit.fits)
    for i, car in enumerate(traffic.vehicles):
        s, v = x[2 * i], x[2 * i + 1]
        closing = x[2 * i - 1] - v if i else -v
        pull, beta = Polynomial(size), rational(0)
        if isinstance(car, Ovm):
            alpha, beta, c = rational(car.alpha[0]), rational(car.beta[0]), next(fits)
            desired = sum(s**power * rational(term) for power, term in enumerate(c, 1))
            pull = (desired - v) * alpha
            if fit.true_model:
                slopes = _error_slopes(car, traffic.speed, fit.radius, c)
                sectors.append(Sector(_field(size, {2 * i + 1: alpha}), s, *slopes))
        elif isinstance(car, Linear):
            beta = rational(car.on_closing[0])
            pull = s * rational(car.on_gap[0]) - v * rational(car.on_speed[0])
        f += [closing, pull + closing * beta]
        k.setdefault(1, beta)

    weights = [rational(traffic.theta_s) ** 2, rational(traffic.theta_v) ** 2] * (size // 2)
    region, inputs = _region(traffic, fit), range(len(traffic.cavs))
    exact_region: list[Any] = [side and tuple(map(rational, side)) for side in region]
    return System(
        names=tuple(f"{'sv'[i % 2]}{i // 2 + 1}" for i in range(size)),
        f=tuple(f),
        g=tuple(_field(size, {2 * cav - 1: 1}) for cav in traffic.cavs),
        k=(_field(size, k),),
        cost=Polynomial.total(size, (state**2 * q for state, q in zip(x, weights, strict=True))),
        R=tuple(
            tuple(rational(traffic.theta_u) ** 2 * int(a == b) for b in inputs) for a in inputs
        ),
        region=tuple(exact_region),
        omega=tuple(_within(OMEGA[i % 2], side) for i, side in enumerate(region)),
        sectors=tuple(sectors),
    )


def with_gap_penalty(system: System, cavs: Sequence[int], weight: float) -> System:
    """Add `weight` s~^4 for each CAV to the cost, and stretch Omega over that gap's whole range."""
    gaps = [2 * cav - 2 for cav in cavs]
    penalty = sum(Polynomial.variable(system.n_states, i) ** 4 * weight for i in gaps)
    omega = (system.region[i] or box if i in gaps else box for i, box in enumerate(system.omega))
    return replace(system, cost=system.cost + penalty, omega=tuple(omega))


def _drivers(traffic: Traffic) -> list[Ovm]:
    return [car for car in traffic.vehicles if isinstance(car, Ovm)]


def _curve(driver: Ovm, speed: float) -> curve.Curve:
    return curve.Curve(speed, driver.s_st[0], driver.s_go[0], driver.v_max[0])


def _error_slopes(driver: Ovm, speed: float, radius: float, c: tuple[float, ...]) -> list[Any]:
    if len(c) == 1:
        return [rational(slope) - rational(c[0]) for slope in ovm.sector(driver, speed, radius)]
    return list(map(rational, curve.error_slopes(_curve(driver, speed), radius, c)))


def _field(size: int, entries: dict[int, Any]) -> Vector:
    return tuple(Polynomial.constant(size, entries.get(i, 0)) for i in range(size))


def _region(traffic: Traffic, fit: RoadFit) -> list[Interval | None]:
    bounds: list[float | None] = []
    for car in traffic.vehicles:
        gap = max(car.gap, fit.radius) if isinstance(car, Cav) else fit.radius
        bounds.append(gap if fit.boxed or isinstance(car, Ovm) else None)
        bounds.append(traffic.speed if fit.boxed else None)
    return [None if bound is None else (-bound, bound) for bound in bounds]


def _within(bound: float, side: Interval | None) -> Interval:
    """Keep Omega inside the region: outside, nothing holds V up."""
    bound = min(bound, side[1]) if side else bound
    return -bound, bound
