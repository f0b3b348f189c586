"""The translation of "this polynomial is a weighted sum of squares" into matrix equations.

Matching coefficients gives one linear equation, a row, for each monomial. A `Cone` holds the side
of the Gram matrices, which never changes and is built once. Solvers see variables divided by their
typical sizes; everything outside this module is in the model's own units.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from hinf_pi.maths.bases import Basis, by_parity
from hinf_pi.maths.polynomial import Monomial, Polynomial, times
from hinf_pi.sos.proof.squares import Square
from mixed_traffic_env.support.numerics import Array

Indices = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class GramBlock:
    """One Gram matrix. Its entry (i, j) adds `factors[t]` times itself to `rows[product[i, j], t]`.

    `norm` is what the weight was divided by, to bring its largest coefficient to 1.
    """

    weight: int
    basis: Basis
    product: Indices
    rows: Indices
    factors: Array
    norm: float

    def matrix(self, n_rows: int) -> sparse.csr_array:
        """Return the map from the flattened Gram matrix to the rows."""
        rows = self.rows[self.product.ravel()]
        columns = np.broadcast_to(np.arange(len(rows))[:, None], rows.shape)
        values = np.broadcast_to(self.factors, rows.shape)
        entries = (values.ravel(), (rows.ravel(), columns.ravel()))
        return sparse.csr_array(entries, shape=(n_rows, len(rows)))


@dataclass(frozen=True, eq=False)
class Constraint:
    """The equations cone.matrix @ grams = constant + columns @ y, scaled down by `norm`."""

    cone: "Cone"
    constant: Array
    columns: Array
    norm: float


class Cone:
    """The polynomials sum_j weights[j] z_j' G_j z_j, with z_j = bases[j] and G_j semidefinite.

    Args:
        weights: Polynomials that are non-negative on the set of interest. The first is 1.
        bases: One basis for each weight.
        support: The monomials of the polynomials that will be required to lie in the cone.
        scales: Each variable's typical size.

    Where the support and the weights are all even, each Gram matrix splits in two by parity.
    """

    def __init__(
        self,
        weights: Sequence[Polynomial],
        bases: Sequence[Basis],
        support: Iterable[Monomial],
        scales: Array,
    ) -> None:
        self.scales = scales
        self._row = {monomial: row for row, monomial in enumerate(sorted(support))}
        monomials = [*self._row, *(m for weight in weights for m in weight.terms)]
        even = all(sum(monomial) % 2 == 0 for monomial in monomials)
        self.blocks = [
            self._block(index, weights[index], part)
            for index, basis in enumerate(bases)
            for part in (by_parity(basis) if even else [basis])
            if part
        ]
        self.n_rows = len(self._row)
        self.matrices = [block.matrix(self.n_rows) for block in self.blocks]
        self._row_sizes = self._sizes(self._row)

    def _sizes(self, monomials: Iterable[Monomial]) -> Array:
        return np.prod(self.scales ** np.array(list(monomials)), axis=1)

    def _block(self, index: int, weight: Polynomial, basis: Basis) -> GramBlock:
        number: dict[Monomial, int] = {}
        product = [[number.setdefault(times(a, b), len(number)) for b in basis] for a in basis]
        rows = [
            [self._row.setdefault(times(m, term), len(self._row)) for term in weight.terms]
            for m in number
        ]
        factors = np.array(list(weight.terms.values()), float) * self._sizes(weight.terms)
        norm = float(np.abs(factors).max())
        return GramBlock(index, basis, np.array(product), np.array(rows), factors / norm, norm)

    def require(
        self, constant: Polynomial, columns: Sequence[Polynomial] = (), size: float = 0.0
    ) -> Constraint:
        """Ask that constant + sum_i y[i] columns[i] lie in the cone.

        `size` is the polynomial's typical size, for where the constant does not tell.
        """
        table = np.zeros((self.n_rows, 1 + len(columns)))
        for column, polynomial in enumerate([constant, *columns]):
            rows = [self._row[monomial] for monomial in polynomial.terms]
            table[rows, column] = list(polynomial.terms.values())
        table *= self._row_sizes[:, None]
        norm = float(size or np.abs(table[:, 0]).max() or 1.0)
        return Constraint(self, table[:, 0] / norm, table[:, 1:] / norm, norm)

    def squares(self, grams: Sequence[Array], norm: float) -> tuple[Square, ...]:
        """Return a solver's Gram matrices in the model's units."""
        squares = []
        for block, gram in zip(self.blocks, grams, strict=True):
            sizes = self._sizes(block.basis)
            gram = (gram + gram.T) / 2 * (norm / block.norm) / np.outer(sizes, sizes)
            squares.append(Square(block.weight, block.basis, gram))
        return tuple(squares)
