"""The choice of monomials for value functions and Gram matrices.

On the set where every weight g_j is non-negative, p >= 0 follows from
p = z_0' G_0 z_0 + sum_j g_j z_j' G_j z_j with positive definite G. This module picks the vectors z.
It keeps them short, and leaves out any monomial that would force a G to be singular, because a
singular G has no margin against rounding and cannot be checked.
"""

from collections.abc import Iterable, Sequence
from itertools import combinations, combinations_with_replacement, product

from hinf_pi.maths.polynomial import Monomial, Polynomial, times, unit

Basis = tuple[Monomial, ...]


def ordered(monomials: Iterable[Monomial]) -> Basis:
    """Sort by degree, then by variable."""
    return tuple(sorted(set(monomials), key=lambda m: (sum(m), [-e for e in m])))


def full(size: int, lowest: int, highest: int) -> Basis:
    """Return every monomial in `size` variables with a degree from `lowest` to `highest`."""
    return tuple(
        tuple(factors.count(i) for i in range(size))
        for degree in range(lowest, highest + 1)
        for factors in combinations_with_replacement(range(size), degree)
    )


def powers_form(size: int, degree: int) -> Basis:
    """Return the monomials of z'Pz with z = [x, x^2, ..., x^(degree/2)], taken elementwise.

    For six states and degree 4, P has the paper's 144 entries and gives 78 distinct monomials.
    """
    z = [
        tuple(power * e for e in unit(size, i))
        for power in range(1, degree // 2 + 1)
        for i in range(size)
    ]
    return ordered(products(z))


def products(basis: Sequence[Monomial]) -> set[Monomial]:
    """Return the monomials of z'Gz."""
    return {times(a, b) for a, b in combinations_with_replacement(basis, 2)}


def quotients(basis: Iterable[Monomial], index: int) -> Basis:
    """Return each monomial of `basis` that x[index] divides, divided by it."""
    return ordered((*m[:index], m[index] - 1, *m[index + 1 :]) for m in basis if m[index])


def divisors(monomials: Iterable[Monomial]) -> set[Monomial]:
    """Return every monomial that divides one of `monomials`, 1 included."""
    return {d for m in monomials for d in product(*(range(e + 1) for e in m))}


def reach(weighted: Iterable[tuple[Polynomial, Basis]]) -> set[Monomial]:
    """Return the monomials of the terms weight * z'Gz."""
    return {times(m, t) for weight, z in weighted for m in products(z) for t in weight.terms}


def pruned(basis: Iterable[Monomial], support: set[Monomial]) -> Basis:
    """Drop each monomial whose diagonal Gram entry must be 0.

    That is so where its square is neither in `support` nor a product of two other monomials.
    """
    kept = ordered(basis)
    while unmatched := {m for m in kept if times(m, m) not in support}:
        mixed = {times(a, b) for a, b in combinations(kept, 2)}
        dropped = {m for m in unmatched if times(m, m) not in mixed}
        if not dropped:
            break
        kept = tuple(m for m in kept if m not in dropped)
    return kept


def on_box(
    support: set[Monomial],
    needed: Iterable[Monomial],
    bounded: Sequence[int],
    others: Sequence[tuple[Polynomial, Basis]] = (),
) -> list[Basis]:
    """Return the bases for the weights 1, (x_j - low)(high - x_j) for j in `bounded`, and `others`.

    Args:
        support: The monomials that the polynomial may have.
        needed: Monomials for z_0. Their divisors join them.
        bounded: The variables that the box bounds.
        others: Further weights, each with its given basis.

    A polynomial with no constant term is 0 inside the box, so 1 is in none of its bases. Each
    top monomial x_j m of z_0 gets its diagonal entry from m in the basis of the bound on x_j.
    """
    lowest = int(all(map(any, support)))
    main = ordered(m for m in divisors(needed) if sum(m) >= lowest)
    matched = support | reach(others)
    multipliers = [tuple(m for m in quotients(main, j) if sum(m) >= lowest) for j in bounded]
    for j, basis in zip(bounded, multipliers, strict=True):
        for m in basis:
            grown = times(m, unit(len(m), j))
            matched |= {times(m, m), times(grown, grown)}
    return [pruned(main, matched), *multipliers, *(basis for _, basis in others)]


def covering(support: Iterable[Monomial]) -> set[Monomial]:
    """Return the factors of the most even ways to split each monomial of `support` in two."""
    halves = set()
    for monomial in support:
        odd = [i for i, e in enumerate(monomial) if e % 2]
        for count in {len(odd) // 2, (len(odd) + 1) // 2}:
            for extra in combinations(odd, count):
                halves.add(tuple(e // 2 + (i in extra) for i, e in enumerate(monomial)))
    return halves


def by_parity(basis: Basis) -> list[Basis]:
    """Split into odd and even degrees: the Gram matrix of an even polynomial does not mix them."""
    return [tuple(m for m in basis if sum(m) % 2 == parity) for parity in (1, 0)]
