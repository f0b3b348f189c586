"""A platoon as a polynomial system, in exact numbers."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, Self

from pydantic import Field

from hinf_pi.maths.exact import rational
from hinf_pi.maths.polynomial import Interval, Polynomial, Vector
from hinf_pi.models import ovm
from hinf_pi.models.plant import build_plant
from hinf_pi.models.stored import Positive, Stored
from hinf_pi.models.system import Sector, System
from hinf_pi.models.traffic import PAPER_RADIUS, Cav, Ovm, Traffic
from mixed_traffic_env.errors import InputError

OMEGA = (PAPER_RADIUS, 5.0)  # the paper's: |s~| in m and |v~| in m/s
FIT_DEGREE = 5
PAPER_CURVE = (15.0, 5.0, 35.0, 30.0)  # v*, s_st, s_go and v_max
PAPER_QUINTIC = (1.653612, 0.0, -0.004058374, 0.0, 0.000005126368)


class RoadFit(Stored):
    """How a platoon's drivers became polynomials. A certificate stores it.

    Attributes:
        radius: The bound on each human's |s~|, in m.
        boxed: Whether the other states are bounded too: a CAV's |s~| by its s*, and |v~| by v*.
        true_model: Whether the fits' errors are carried along as sectors.
        fits: For each human of the optimal velocity model, the c of `ovm.fit`.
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
            if not boxed:
                fits.append((sum(ovm.sector(driver, traffic.speed, radius)) / 2,))
            elif not true_model and (traffic.speed, *ovm.shape(driver)) == PAPER_CURVE:
                fits.append(PAPER_QUINTIC)
            else:
                fits.append(ovm.fit(driver, traffic.speed, radius, FIT_DEGREE))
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
    plant, size = build_plant(traffic, 0.0, exact=True), 2 * len(traffic.vehicles)
    x = [Polynomial.variable(size, i) for i in range(size)]
    f, sectors, fits = [Polynomial.linear(row) for row in plant.A], [], iter(fit.fits)
    for i, car in enumerate(traffic.vehicles):
        if isinstance(car, Ovm):  # its fit takes the place of its tangent
            s, alpha, c = x[2 * i], rational(car.alpha[0]), next(fits)
            desired = sum(s**power * rational(term) for power, term in enumerate(c, 1))
            f[2 * i + 1] += desired * alpha - s * plant.A[2 * i + 1, 2 * i]
            if fit.true_model:
                direction = _field([alpha if row == 2 * i + 1 else 0 for row in range(size)])
                slopes = _error_slopes(car, traffic.speed, fit.radius, c)
                sectors.append(Sector(direction, s, *slopes))
    region = _region(traffic, fit)
    exact_region: list[Any] = [side and tuple(map(rational, side)) for side in region]
    return System(
        names=tuple(f"{'sv'[i % 2]}{i // 2 + 1}" for i in range(size)),
        f=tuple(f),
        g=tuple(map(_field, plant.B.T)),
        k=tuple(map(_field, plant.E.T)),
        cost=Polynomial.total(size, (s**2 * q for s, q in zip(x, plant.Q.diagonal(), strict=True))),
        R=tuple(map(tuple, plant.R)),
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


def _error_slopes(driver: Ovm, speed: float, radius: float, c: tuple[float, ...]) -> list[Any]:
    if len(c) == 1:
        return [rational(slope) - rational(c[0]) for slope in ovm.sector(driver, speed, radius)]
    return list(map(rational, ovm.error_slopes(driver, speed, radius, c)))


def _field(entries: Sequence[Any]) -> Vector:
    return tuple(Polynomial.constant(len(entries), entry) for entry in entries)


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
