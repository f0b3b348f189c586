import numpy as np
import pytest
from flint import fmpq, fmpq_mat

from hinf_pi.maths.exact import (
    is_positive_definite,
    rational,
    rational_matrix,
    round_down,
    round_up,
)


def leading_minors_positive(matrix):
    rows = matrix.tolist()
    return all(fmpq_mat([r[:k] for r in rows[:k]]).det() > 0 for k in range(1, len(rows) + 1))


@pytest.mark.parametrize("smallest", [1e-3, 1e-11, 1e-17, 0.0, -1e-17, -1e-11])
def test_agrees_with_sylvesters_criterion_and_is_never_wrongly_true(smallest):
    rng = np.random.default_rng(0)
    for _ in range(20):
        basis = np.linalg.qr(rng.normal(size=(6, 6)))[0] * 10.0 ** rng.integers(-30, 30, (6, 1))
        array = basis @ np.diag([smallest, 1, 2, 3, 4, 5]) @ basis.T
        matrix = rational_matrix(array + array.T)
        proved, truth = is_positive_definite(matrix), leading_minors_positive(matrix)
        assert truth or not proved
        assert proved or smallest < 1e-12


def test_refuses_a_matrix_that_only_rounding_makes_definite():
    assert not is_positive_definite(fmpq_mat([[9, 3], [3, 1 - fmpq(1, 10**40)]]))
    assert not is_positive_definite(fmpq_mat([[fmpq(1, 3), 1], [1, 3]]))


def test_judges_the_symmetric_part():
    assert not is_positive_definite(fmpq_mat([[1, 5], [0, 1]]))
    assert is_positive_definite(fmpq_mat([[1, 5], [-5, 1]]))


def test_proves_a_large_matrix():
    factor = np.random.default_rng(1).normal(size=(200, 200))
    assert is_positive_definite(rational_matrix(factor @ factor.T))


def test_rounding_is_directed():
    for number in (fmpq(1, 3), fmpq(-1, 10), fmpq(1, 10)):
        assert rational(round_down(number)) < number < rational(round_up(number))
