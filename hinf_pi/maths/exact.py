"""Exact rational arithmetic for certificates. Every float is read as the rational that it is."""

import functools
import math
import operator
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat, fmpz_mat
from numpy.typing import ArrayLike, NDArray

Matrix = NDArray[Any]  # of floats, or of exact rationals
_BITS = 60


def rational(number: float) -> fmpq:
    """Return the exact value of a finite float or an integer."""
    return fmpq(*float(number).as_integer_ratio())


def rationals(array: ArrayLike) -> Matrix:
    """Return the exact values of finite floats, in an array of the same shape."""
    return np.vectorize(rational, otypes=[object])(np.asarray(array, float))


def exact_matrix(array: Matrix) -> fmpq_mat:
    """Return a 2-D array of integers or rationals as a matrix. A float raises TypeError."""
    rows, columns = array.shape
    return fmpq_mat(rows, columns, array.ravel().tolist())


def rational_matrix(array: ArrayLike) -> fmpq_mat:
    """Return the exact value of a 2-D array of finite floats."""
    return exact_matrix(rationals(array))


def product(*matrices: Matrix) -> Matrix:
    """Multiply 2-D arrays; exactly, and far faster than NumPy does, if any holds rationals."""
    if all(matrix.dtype != object for matrix in matrices):
        return functools.reduce(operator.matmul, matrices)
    exact = functools.reduce(operator.mul, map(exact_matrix, matrices))
    entries = np.fromiter(exact.entries(), object)
    return entries.reshape(exact.nrows(), exact.ncols())


def round_down(number: fmpq) -> float:
    """Return a float that is at most `number`, and within rounding of it."""
    nearest = int(number.p) / int(number.q)
    return nearest if rational(nearest) <= number else math.nextafter(nearest, -math.inf)


def round_up(number: fmpq) -> float:
    """Return a float that is at least `number`, and within rounding of it."""
    return -round_down(-number)


def is_positive_definite(matrix: fmpq_mat) -> bool:
    """Prove that x' matrix x > 0 for every x other than 0.

    Floating point only proposes a change of basis T, the inverse of a Cholesky factor. The proof
    is that T matrix T', computed in integers, has a strictly dominant positive diagonal. So True
    is always right. False means not proved: the matrix is not positive definite, or its condition
    number after diagonal scaling is above about 1e14.
    """
    if matrix.nrows() == 0:
        return True
    integers, _ = (matrix + matrix.transpose()).numer_denom()
    basis = _whitening([[int(entry) for entry in row] for row in integers.tolist()])
    if basis is None:
        return False
    rows = (basis * integers * basis.transpose()).tolist()
    return all(2 * row[i] > sum(map(abs, row)) for i, row in enumerate(rows))


def is_weight(matrix: ArrayLike) -> bool:
    """Whether a square matrix is finite, symmetric and, provably, positive definite."""
    array = np.array(matrix, dtype=float)
    sound = np.isfinite(array).all() and (array == array.T).all()
    return bool(sound) and is_positive_definite(rational_matrix(array))


def _whitening(rows: list[list[int]]) -> fmpz_mat | None:
    """Return an integer T for which T A T' is nearly a multiple of the identity, if one shows."""
    if any(row[i] <= 0 for i, row in enumerate(rows)):
        return None
    shifts = [row[i].bit_length() // 2 for i, row in enumerate(rows)]
    try:
        scaled = [
            [entry / (1 << (a + b)) for entry, b in zip(row, shifts, strict=True)]
            for row, a in zip(rows, shifts, strict=True)
        ]
        inverse = np.linalg.inv(np.linalg.cholesky(scaled)) * 2.0**_BITS
        top = max(shifts)
        return fmpz_mat(
            [
                [int(entry) << (top - shift) for entry, shift in zip(row, shifts, strict=True)]
                for row in inverse.tolist()
            ]
        )
    except (np.linalg.LinAlgError, OverflowError, ValueError):
        return None
