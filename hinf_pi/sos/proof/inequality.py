"""The dissipation inequality and the set it must hold on, in float or in exact arithmetic.

Its variables are the states x, then the disturbances w, then one e for each sector.
"""

from collections.abc import Sequence
from typing import Any

from hinf_pi.maths.polynomial import Polynomial
from hinf_pi.models.system import System


def along(value: Polynomial, field: Sequence[Polynomial]) -> Polynomial:
    """Return grad V . field, in the variables of `field`."""
    size = field[0].size
    used = {i for monomial in value.terms for i, exponent in enumerate(monomial) if exponent}
    return Polynomial.total(size, (value.derivative(i).resized(size) * field[i] for i in used))


def closed_loop(system: System, control: Sequence[Polynomial]) -> list[Polynomial]:
    """Return x' = f + g u + k w + the sector terms."""
    size = system.size
    signals = [u.resized(size) for u in control]
    signals += [Polynomial.variable(size, i) for i in range(system.n_states, size)]
    fields = [*system.g, *system.k, *(sector.direction for sector in system.sectors)]
    return [
        drift.resized(size)
        + Polynomial.total(
            size, (field[i].resized(size) * s for field, s in zip(fields, signals, strict=True))
        )
        for i, drift in enumerate(system.f)
    ]


def running_cost(system: System, control: Sequence[Polynomial]) -> Polynomial:
    """Return x'Qx + penalty + u'Ru."""
    effort = (
        first * second * weight
        for first, row in zip(control, system.R, strict=True)
        for second, weight in zip(control, row, strict=True)
        if weight != 0
    )
    return Polynomial.total(system.n_states, [system.cost, *effort]).resized(system.size)


def supply(system: System) -> Polynomial:
    """Return w'w."""
    indices = range(system.n_states, system.n_states + len(system.k))
    return Polynomial.total(
        system.size, (Polynomial.variable(system.size, i) ** 2 for i in indices)
    )


def dissipation(
    system: System, value: Polynomial, control: Sequence[Polynomial], gamma: Any
) -> Polynomial:
    """Return the paper's L(V, u, gamma) = gamma^2 w'w - cost - u'Ru - grad V . x'."""
    spent = running_cost(system, control) + along(value, closed_loop(system, control))
    return supply(system) * (gamma * gamma) - spent


def box_weights(system: System, size: int) -> list[Polynomial]:
    """Return 1, then (x_i - low)(high - x_i) for each bounded state, in `size` variables."""
    states = (Polynomial.variable(size, i) for i in range(system.n_states))
    sides = [(x - s[0]) * (s[1] - x) for x, s in zip(states, system.region, strict=True) if s]
    return [Polynomial.constant(size, 1), *sides]


def weights(system: System) -> list[Polynomial]:
    """Return the box's weights, then (e - low y)(high y - e) for each sector."""
    size, found = system.size, box_weights(system, system.size)
    for index, sector in enumerate(system.sectors, size - len(system.sectors)):
        e, y = Polynomial.variable(size, index), sector.argument.resized(size)
        found.append((e - y * sector.low) * (y * sector.high - e))
    return found
