"""Weighted sums of squares as data, and the exact proof that one equals a polynomial."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from flint import fmpq_mat
from pydantic import BeforeValidator, PlainSerializer, PlainValidator, StrictInt

from hinf_pi.maths.exact import is_positive_definite, rational, rational_matrix
from hinf_pi.maths.polynomial import Monomial, Polynomial, read_monomial, times
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.support.numerics import Array

# The largest residual that counts as rounding, relative to the Gram entries that take it up.
# A proof is sound without this limit; with it, an edit fails even where the claim stays true.
ROUNDING = 1e-6


def _read_gram(data: Any, info: Any) -> Array:
    gram = np.array(data, dtype=float)
    if gram.shape != (len(info.data["basis"]),) * 2 or not np.isfinite(gram).all():
        raise InputError("a Gram matrix has one row and column of numbers for each monomial")
    return gram


@dataclass(frozen=True, eq=False)
class Square:
    """The term weights[weight] * z' gram z, where z is `basis`. Weight 0 is always 1."""

    weight: StrictInt
    basis: tuple[Annotated[Monomial, BeforeValidator(lambda m: read_monomial(len(m), m))], ...]
    gram: Annotated[Array, PlainValidator(_read_gram), PlainSerializer(lambda gram: gram.tolist())]

    def expand(self, size: int) -> Polynomial:
        """Return z' gram z, exactly."""
        terms: dict[Monomial, Any] = {}
        for first, row in zip(self.basis, self.gram.tolist(), strict=True):
            for second, entry in zip(self.basis, row, strict=True):
                monomial = times(first, second)
                terms[monomial] = terms.get(monomial, 0) + rational(entry)
        return Polynomial(size, terms)


def flaw(
    polynomial: Polynomial, weights: Sequence[Polynomial], squares: Sequence[Square]
) -> str | None:
    """Return None if `squares` prove `polynomial` >= 0 wherever all `weights` are, or else why not.

    The polynomials are exact. What the squares miss by rounding is added, exactly, to the Gram
    matrices of weight 1. The identity then holds term by term, and it remains to prove that every
    Gram matrix is positive definite.
    """
    for square in squares:
        fits = all(len(m) == polynomial.size for m in square.basis)
        if not fits or not 0 <= square.weight < len(weights):
            return "its squares belong to another model"
        if not (square.gram.diagonal() > 0).all():
            return "a Gram matrix is not positive definite"
    grams: list[fmpq_mat] = [rational_matrix(square.gram) for square in squares]
    places = _places(squares)
    for monomial, miss in _residual(polynomial, weights, squares).terms.items():
        room, block, i, j = places.get(monomial, (0.0, 0, 0, 0))
        if abs(miss) > rational(ROUNDING * room):
            return "the stored squares do not add up to it"
        grams[block][i, j] += miss
    if not all(map(is_positive_definite, grams)):
        return "a Gram matrix is not positive definite"
    return None


def polished(
    polynomial: Polynomial, weights: Sequence[Polynomial], squares: Sequence[Square]
) -> tuple[Square, ...]:
    """Move a solver's residual into the Gram matrices, so that only rounding is left."""
    grams = [square.gram.copy() for square in squares]
    places = _places(squares)
    for monomial, miss in _residual(polynomial, weights, squares).terms.items():
        if monomial in places:
            _, block, i, j = places[monomial]
            grams[block][i, j] += float(miss) / 2
            grams[block][j, i] += float(miss) / 2
    return tuple(Square(s.weight, s.basis, gram) for s, gram in zip(squares, grams, strict=True))


def _residual(
    polynomial: Polynomial, weights: Sequence[Polynomial], squares: Sequence[Square]
) -> Polynomial:
    parts = (weights[s.weight] * s.expand(polynomial.size) for s in squares)
    return polynomial - Polynomial.total(polynomial.size, parts)


def _places(squares: Sequence[Square]) -> dict[Monomial, tuple[float, int, int, int]]:
    """For each monomial, the unweighted Gram entry with the most room: (room, block, i, j)."""
    places: dict[Monomial, tuple[float, int, int, int]] = {}
    for block, square in enumerate(squares):
        if square.weight:
            continue
        roots = [math.sqrt(abs(entry)) for entry in square.gram.diagonal()]
        for i, first in enumerate(square.basis):
            for j, second in enumerate(square.basis[: i + 1]):
                monomial, place = times(first, second), (roots[i] * roots[j], block, i, j)
                places[monomial] = max(places.get(monomial, place), place)
    return places
