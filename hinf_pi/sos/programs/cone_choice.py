"""The cones of one system's programs, chosen once from the monomials that can occur."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from hinf_pi.maths import bases
from hinf_pi.maths.bases import Basis
from hinf_pi.maths.polynomial import Monomial, Polynomial, unit
from hinf_pi.models.system import System
from hinf_pi.sos.proof import inequality
from hinf_pi.sos.solver.cones import Cone
from mixed_traffic_env.support.numerics import Array


def value_basis(system: System, basis: Basis, control: Sequence[Polynomial]) -> Basis:
    """Drop the odd monomials if changing the sign of x, u and w changes nothing.

    Nothing is lost: with V(x), V(-x) is feasible too, and so is their mean.
    """
    odd = [*system.f, *control, *(sector.argument for sector in system.sectors)]
    fields = [*system.g, *system.k, *(sector.direction for sector in system.sectors)]
    even = [system.cost, *(entry for field in fields for entry in field)]
    symmetric = (
        all(sum(m) % 2 == 1 for p in odd for m in p.terms)
        and all(sum(m) % 2 == 0 for p in even for m in p.terms)
        and all(side[0] == -side[1] for side in (*system.region, *system.omega) if side)
    )
    return tuple(m for m in basis if not (symmetric and sum(m) % 2))


def scales(system: System) -> Array:
    """Return a typical size for each of x, w and e."""
    sides = [side or box for side, box in zip(system.region, system.omega, strict=True)]
    x = np.abs(sides).max(axis=1)
    pushes = [np.array([entry.map(abs)(x) for entry in field]) / x for field in system.k]
    w = [1 / (push.max() or 1.0) for push in pushes]
    e = [s.argument.map(abs)(x) * max(-s.low, s.high) for s in system.sectors]
    return np.array([*x, *w, *e], float)


def _bounded(system: System) -> list[int]:
    return [i for i, side in enumerate(system.region) if side]


def state_cone(
    system: System, support: Iterable[Monomial], extra: Sequence[tuple[Polynomial, Basis]] = ()
) -> Cone:
    """Return a cone for polynomials in x that are non-negative on the region, where `extra` is."""
    support = set(support)
    needed = bases.covering(support | bases.reach(extra))
    chosen = bases.on_box(support, needed, _bounded(system), extra)
    weights = [*inequality.box_weights(system, system.n_states), *(g for g, _ in extra)]
    return Cone(weights, chosen, support, scales(system)[: system.n_states])


def hazard_cone(system: System, value_basis: Iterable[Monomial], hazard: Polynomial) -> Cone:
    """Return a cone for V - height >= 0 on the part of the region where `hazard` >= 0."""
    support = {*value_basis, (0,) * system.n_states}
    spare = max(max(map(sum, support)) - hazard.degree, 0)
    return state_cone(system, support, [(hazard, bases.full(system.n_states, 0, spare // 2))])


def dissipation_support(
    system: System, value_basis: Basis, control: Sequence[Polynomial]
) -> set[Monomial]:
    """Return the monomials of L, for any V on `value_basis` and any control that it can lead to."""
    positive, n = system.map(abs), system.n_states
    value = Polynomial(n, dict.fromkeys(value_basis, 1.0))
    improved = [inequality.along(value, field) for field in positive.g]
    any_input = Polynomial.total(n, [*improved, *(u.map(abs) for u in control)])
    return set(inequality.dissipation(positive, value, [any_input] * system.n_inputs, 1.0).terms)


def dissipation_cone(system: System, support: set[Monomial], limit: Callable[[int], None]) -> Cone:
    """Return a cone for L, with one number as the multiplier of each sector.

    L is linear in w and e but for their squares, so they enter z alone, and a term w m(x) asks for
    m(x) whole.
    """
    n, size = system.n_states, system.size
    padding = (0,) * (size - n)
    weights = inequality.weights(system)
    sectors = [(g, bases.full(size, 0, 0)) for g in weights[len(weights) - len(system.sectors) :]]
    needed = bases.covering(m for m in support if not any(m[n:]))
    needed |= {m[:n] + padding for m in support if any(m[n:])}
    needed |= {unit(size, i) for i in range(size)}
    needed |= {m + padding for sector in system.sectors for m in sector.argument.terms}
    limit(2 * len(needed) - 1)  # their products are at least so many
    chosen = bases.on_box(support, needed, _bounded(system), sectors)
    cone = Cone(weights, chosen, support, scales(system))
    limit(cone.n_rows)
    return cone
