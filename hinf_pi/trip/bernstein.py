"""Polynomials on [0, 1] in the Bernstein basis, and exact proofs that one is not negative there.

A polynomial lies between the least and the greatest of its Bernstein coefficients, and equals the
first and the last at the ends. Halving the interval brings the coefficients towards the values.
"""

from collections.abc import Collection
from math import comb
from typing import Any

from flint import fmpq_poly, fmpz_poly

MAX_PIECES, MAX_DEPTH = 200, 12


def from_bernstein(coefficients: Collection[Any], theta: Any) -> Any:
    """Return the polynomial at `theta`: numbers, or the variable of any class of polynomials."""
    n = len(coefficients) - 1
    return sum(
        comb(n, i) * theta**i * (1 - theta) ** (n - i) * c for i, c in enumerate(coefficients)
    )


def never_negative(polynomial: fmpq_poly) -> bool:
    """Prove in integers that the polynomial is at least 0 on all of [0, 1].

    True is always right. False means that it is negative somewhere, or that the work ran out.
    """
    shift, pieces = fmpz_poly([1, 1]), [(0, polynomial.numer())]
    for _ in range(MAX_PIECES):
        if not pieces:
            break
        depth, piece = pieces.pop()
        powers = piece.coeffs()
        # Those of (1 + t)^n p(1 / (1 + t)) are positive multiples of the Bernstein coefficients.
        if all(c >= 0 for c in fmpz_poly(powers[::-1])(shift).coeffs()):
            continue
        if depth == MAX_DEPTH or piece(0) < 0 or piece(1) < 0:
            return False
        lower = fmpz_poly([c << (len(powers) - i) for i, c in enumerate(powers)])
        pieces += [(depth + 1, lower), (depth + 1, lower(shift))]
    return not pieces
