"""Sparse polynomials in numbered variables, with no computer algebra behind them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from operator import add
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import PlainSerializer, PlainValidator

from mixed_traffic_env.errors import InputError

Monomial = tuple[int, ...]
Interval = tuple[float, float]
MAX_DEGREE = 32


def times(first: Monomial, second: Monomial) -> Monomial:
    """Multiply two monomials, each given as the exponents of all variables."""
    return tuple(map(add, first, second))


def unit(size: int, index: int) -> Monomial:
    """Return the monomial that is variable `index` of `size`."""
    return tuple(int(i == index) for i in range(size))


class Polynomial:
    """A polynomial in `size` variables: `terms` maps exponents to non-zero coefficients.

    Coefficients are floats, or exact rationals after `p.map(exact.rational)`. The two do not mix,
    so a float that strays into an exact computation raises a TypeError.
    """

    __array_ufunc__ = None  # so that a NumPy scalar on the left defers to the operators below

    def __init__(self, size: int, terms: Mapping[Monomial, Any] | None = None) -> None:
        self.size = size
        self.terms = {monomial: c for monomial, c in (terms or {}).items() if c != 0}

    @classmethod
    def constant(cls, size: int, value: Any) -> Polynomial:
        """Return the polynomial that is `value` everywhere."""
        return cls(size, {(0,) * size: value})

    @classmethod
    def variable(cls, size: int, index: int) -> Polynomial:
        """Return x[index]. Its coefficient is the integer 1, which suits both arithmetics."""
        return cls(size, {unit(size, index): 1})

    @classmethod
    def linear(cls, coefficients: ArrayLike) -> Polynomial:
        """Return coefficients . x."""
        row = np.asarray(coefficients).tolist()
        return cls(len(row), {unit(len(row), i): c for i, c in enumerate(row) if c != 0})

    @classmethod
    def total(cls, size: int, parts: Iterable[Polynomial]) -> Polynomial:
        """Return the sum of `parts`."""
        terms: dict[Monomial, Any] = {}
        for part in parts:
            for monomial, c in part.terms.items():
                terms[monomial] = terms.get(monomial, 0) + c
        return cls(size, terms)

    @property
    def degree(self) -> int:
        """The largest total degree of a term; 0 for the zero polynomial."""
        return max(map(sum, self.terms), default=0)

    def __add__(self, other: Any) -> Polynomial:
        if not isinstance(other, Polynomial):
            other = Polynomial.constant(self.size, other)
        return Polynomial.total(self.size, (self, other))

    def __mul__(self, other: Any) -> Polynomial:
        if not isinstance(other, Polynomial):
            return self.map(lambda c: c * other)
        terms: dict[Monomial, Any] = {}
        for first, a in self.terms.items():
            for second, b in other.terms.items():
                monomial = times(first, second)
                terms[monomial] = terms.get(monomial, 0) + a * b
        return Polynomial(self.size, terms)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> Polynomial:
        return self * -1

    def __sub__(self, other: Any) -> Polynomial:
        return self + -other

    def __rsub__(self, other: Any) -> Polynomial:
        return -self + other

    def __pow__(self, power: int) -> Polynomial:
        return math.prod([self] * power, start=Polynomial.constant(self.size, 1))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Polynomial) and vars(self) == vars(other)

    def __repr__(self) -> str:
        return f"Polynomial({self.size}, {self.terms})"

    def written(self, names: Sequence[str]) -> str:
        """Return the polynomial as text, with these names for its variables."""
        terms = []
        for monomial, c in sorted(self.terms.items(), key=lambda term: sum(term[0])):
            factors = [
                f"{x}^{e}" if e > 1 else x for x, e in zip(names, monomial, strict=True) if e
            ]
            if not factors or abs(c) != 1:
                factors.insert(0, f"{abs(c):.6g}")
            terms.append(("-" if c < 0 else "") + " ".join(factors))
        return " + ".join(terms).replace("+ -", "- ") or "0"

    def map(self, function: Callable[[Any], Any]) -> Polynomial:
        """Apply `function` to every coefficient."""
        return Polynomial(self.size, {m: function(c) for m, c in self.terms.items()})

    def part(self, lowest: int, highest: int = 2 * MAX_DEGREE) -> Polynomial:
        """Return the terms whose degree is from `lowest` to `highest`."""
        kept = {m: c for m, c in self.terms.items() if lowest <= sum(m) <= highest}
        return Polynomial(self.size, kept)

    def derivative(self, index: int) -> Polynomial:
        """Differentiate with respect to x[index]."""
        terms = {
            (*m[:index], m[index] - 1, *m[index + 1 :]): c * m[index]
            for m, c in self.terms.items()
            if m[index]
        }
        return Polynomial(self.size, terms)

    def slope(self) -> NDArray[np.float64]:
        """Return the gradient at the origin."""
        return np.array([self.terms.get(unit(self.size, i), 0) for i in range(self.size)], float)

    def resized(self, size: int) -> Polynomial:
        """Append unused variables, or set the last ones to 0 and drop them."""
        padding = (0,) * (size - self.size)
        terms = {m[:size] + padding: c for m, c in self.terms.items() if not any(m[size:])}
        return Polynomial(size, terms)

    def __call__(self, x: ArrayLike) -> NDArray[np.float64]:
        """Evaluate at points of shape (..., size)."""
        return PolynomialMap([self])(x)[..., 0]

    def to_data(self) -> list[list[Any]]:
        """Return JSON data: one [exponents, coefficient] pair for each term."""
        return [[list(monomial), float(c)] for monomial, c in sorted(self.terms.items())]

    @classmethod
    def from_data(cls, size: int, data: Any) -> Polynomial:
        """Rebuild a polynomial in `size` variables from `to_data`'s form."""
        try:
            terms = {read_monomial(size, exponents): c for exponents, c in data}
            sound = all(type(c) in (int, float) and math.isfinite(c) for c in terms.values())
        except (TypeError, ValueError, OverflowError):
            sound = False
        if not sound or len(terms) != len(data):
            raise InputError(
                f"a polynomial is a list of distinct [{size} exponents, finite number] pairs"
            )
        return cls(size, terms).map(float)


# For pydantic, whose context is the number of variables.
StoredPolynomial = Annotated[
    Polynomial,
    PlainValidator(lambda data, info: Polynomial.from_data(info.context, data)),
    PlainSerializer(Polynomial.to_data),
]
Vector = tuple[StoredPolynomial, ...]


def read_monomial(size: int, data: Any) -> Monomial:
    """Return a stored list of exponents as a monomial."""
    sound = isinstance(data, list | tuple) and all(type(e) is int and e >= 0 for e in data)
    if not sound or len(data) != size or sum(data) > MAX_DEGREE:
        raise InputError(f"a monomial is {size} whole exponents that sum to at most {MAX_DEGREE}")
    return tuple(data)


class PolynomialMap:
    """Several polynomials in the same variables, laid out to evaluate many points at once."""

    def __init__(self, polynomials: Sequence[Polynomial]) -> None:
        size = polynomials[0].size
        monomials = sorted({m for p in polynomials for m in p.terms})
        factors = [[i for i, e in enumerate(m) for _ in range(e)] for m in monomials]
        width = max(map(len, factors), default=0)
        padded = [row + [size] * (width - len(row)) for row in factors]
        self._factors = np.array(padded, int).reshape(len(monomials), width)
        self._coefficients = np.array(
            [[p.terms.get(m, 0) for m in monomials] for p in polynomials], float
        ).T

    def __call__(self, x: ArrayLike) -> NDArray[np.float64]:
        """Map points of shape (..., size) to values of shape (..., number of polynomials)."""
        points = np.asarray(x, dtype=float)
        with_one = np.concatenate([points, np.ones((*points.shape[:-1], 1))], axis=-1)
        return with_one[..., self._factors].prod(axis=-1) @ self._coefficients
