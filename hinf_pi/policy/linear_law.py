"""Linear state feedback."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from hinf_pi.models.stored import Stored
from hinf_pi.policy.kinds import Law
from mixed_traffic_env.errors import InputError
from mixed_traffic_env.support.laws import CompiledLaw
from mixed_traffic_env.support.numerics import Array


class _StoredFeedback(Stored):
    states: int
    offsets: list[int]
    gain: list[list[float]]
    value: list[list[float]] | None = None


class LinearTerms(NamedTuple):
    """The entries of K that are not 0."""

    terms: int
    row: Any
    column: Any
    K: Array


def linear_feedback(c: LinearTerms, u: Array, x: Array) -> Any:
    """u = -Kx"""
    for i in range(len(u)):
        u[i] = 0.0
    for k in range(c.terms):
        u[c.row[k]] -= c.K[k] * x[c.column[k]]


class LinearLaw(Law):
    """u = -Kx. A long platoon's K is mostly zeros, so it is kept and stored without them.

    `value` is the P of the value function x'Px with K = R^-1 B'P, if the law came from one.
    """

    def __init__(self, K: Any, value: Array | None = None) -> None:
        self.matrix, self.value = sparse.csr_array(K, dtype=float), value
        rows, columns = self.matrix.shape
        self._K = self.matrix.toarray() if rows * columns < 50_000 else self.matrix

    @classmethod
    def from_blocks(cls, blocks: Sequence[Array]) -> Self:
        """Return the law with these blocks on its diagonal, one for each group of vehicles."""
        return cls(sparse.block_diag([sparse.coo_array(block) for block in blocks]))

    @property
    def gain(self) -> Array:
        """K, of shape (CAVs, 2n)."""
        return np.asarray(self.matrix.toarray())

    def __call__(self, x: ArrayLike) -> Array:
        states = np.asarray(x, float)
        inputs = -(self._K @ states.reshape(-1, states.shape[-1]).T).T
        return np.asarray(inputs.reshape(*states.shape[:-1], self._K.shape[0]))

    @property
    def feedback_law(self) -> CompiledLaw:
        """The law for an export, as `step(constants, u, x)`, which fills u in place of a memory."""
        K = self.gain
        row, column = np.nonzero(K)
        terms = LinearTerms(len(row), row, column, K[row, column])
        return CompiledLaw(linear_feedback, terms, len(K))

    @property
    def format_version(self) -> int:
        """The first version of the policy file that can hold it."""
        return 1 if self.value is None else 2

    def to_data(self) -> dict[str, Any]:
        """Return each row of K from its first entry that is not 0, at `offsets`, to its last."""
        offsets, gain, K = [], [], self.matrix
        for start, end in zip(K.indptr[:-1], K.indptr[1:], strict=True):
            columns = K.indices[start:end]
            offsets.append(int(min(columns, default=0)))
            gain.append(np.bincount(columns - offsets[-1], K.data[start:end]).tolist())
        data = {"states": K.shape[1], "offsets": offsets, "gain": gain}
        return data | ({} if self.value is None else {"value": self.value.tolist()})

    @classmethod
    def from_data(cls, data: Any, shape: tuple[int, int]) -> Self:
        """Rebuild a law from `to_data`'s form, for `shape` = (inputs, states)."""
        stored = _StoredFeedback.model_validate(data)
        fits = len(stored.offsets) == len(stored.gain) == shape[0] and stored.states == shape[1]
        rows = list(zip(stored.offsets, stored.gain, strict=False))
        if not fits or not all(0 <= offset <= shape[1] - len(row) for offset, row in rows):
            raise InputError(f"its K is not {shape[0]} by {shape[1]}, as its model needs")
        if stored.value is not None and [*map(len, stored.value)] != [shape[1]] * shape[1]:
            raise InputError(f"its value function's matrix is not {shape[1]} by {shape[1]}")
        values = [value for _, row in rows for value in row]
        columns = [offset + k for offset, row in rows for k in range(len(row))]
        starts = np.cumsum([0, *map(len, stored.gain)])
        P = None if stored.value is None else np.array(stored.value)
        return cls(sparse.csr_array((values, columns, starts), shape=shape), P)
