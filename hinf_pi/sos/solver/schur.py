"""The Schur complement of an SOS program, which is where an interior-point step spends its time."""

from functools import partial
from typing import NamedTuple

import numpy as np

from hinf_pi.sos.solver.cones import GramBlock, Indices
from mixed_traffic_env.support.compiling import disk_cached
from mixed_traffic_env.support.numerics import Array


class Entries(NamedTuple):
    """A Gram matrix's entries (i, j) with i <= j, grouped by the product of their monomials.

    The group g is `starts[g]` up to `starts[g + 1]`, and adds `factors[t]` to the row `rows[g, t]`.
    """

    i: Indices
    j: Indices
    starts: Indices
    rows: Indices
    factors: Array

    @classmethod
    def of(cls, block: GramBlock) -> "Entries":
        """Return a block's entries, with the groups in the order of their first rows."""
        i, j = np.triu_indices(len(block.basis))
        first_rows = block.rows[block.product[i, j], 0]
        order = np.argsort(first_rows, kind="stable")
        i, j = i[order], j[order]
        starts = np.unique(first_rows[order], return_index=True)[1]
        rows = block.rows[block.product[i[starts], j[starts]]]
        return cls(i, j, np.append(starts, len(i)), rows, block.factors)


def add_entries(total: Array, W: Array, entries: Entries) -> None:
    """Add the upper triangle of A (W kron W) A' to `total`, for a block's map A and its scaling W.

    A is never formed. Two entries (i, j) and (k, m), each counted with its mirror image, add
    2 (W_ik W_jm + W_im W_jk) times a half for each that is on the diagonal.
    """
    halves = np.where(entries.i == entries.j, 0.5, 1.0)
    left, right = W.take(entries.i, axis=1) * halves, W.take(entries.j, axis=1)
    _add(total, left, right, 2 * halves, np.empty(len(halves)), *entries)


@partial(disk_cached, fastmath=True, _nrt=False)
def _add(
    total: Array,
    left: Array,
    right: Array,
    weights: Array,
    sums: Array,
    i: Indices,
    j: Indices,
    starts: Indices,
    rows: Indices,
    factors: Array,
) -> None:
    for group in range(len(rows)):
        first = starts[group]  # by symmetry, the earlier groups have been dealt with
        later = sums[first:]
        for k in range(len(later)):
            later[k] = 0.0
        for entry in range(first, starts[group + 1]):
            a, b = left[i[entry], first:], right[j[entry], first:]
            c, d = left[j[entry], first:], right[i[entry], first:]
            weight = weights[entry]
            for k in range(len(later)):
                later[k] += weight * (a[k] * b[k] + c[k] * d[k])
        for other in range(group, len(rows)):
            value = 0.0
            for k in range(np.uint64(starts[other]), np.uint64(starts[other + 1])):
                value += sums[k]
            for s in range(len(factors)):
                for t in range(len(factors)):
                    row, column = np.uint64(rows[group, s]), np.uint64(rows[other, t])
                    if row <= column:
                        total[row, column] += factors[s] * factors[t] * value
                    if row >= column and other != group:
                        total[column, row] += factors[s] * factors[t] * value
