"""Bases, cones, solvers and the exact check, on polynomials whose answer is known."""

import math

import numpy as np
import pytest

from hinf_pi.algorithm import StepFailed
from hinf_pi.maths import bases
from hinf_pi.maths.exact import rational
from hinf_pi.maths.polynomial import Polynomial
from hinf_pi.sos.proof.squares import Square, flaw, polished
from hinf_pi.sos.solver import interior_point
from hinf_pi.sos.solver.cones import Cone
from hinf_pi.sos.solver.schur import Entries, add_entries
from hinf_pi.sos.solver.solvers import SOLVERS, solve

X, Y = (Polynomial.variable(2, i) for i in range(2))
ONE = Polynomial.constant(2, 1)
MOTZKIN = X**4 * Y**2 + X**2 * Y**4 - 3 * X**2 * Y**2 + 1


def cone_for(polynomial, radius=None):
    weights = [ONE] + [radius**2 - v**2 for v in (X, Y) if radius]
    support = set(polynomial.terms) | set(ONE.terms)
    needed = bases.full(2, 0, math.ceil(polynomial.degree / 2) + bool(radius))
    chosen = bases.on_box(support, needed, [0, 1] if radius else [])
    return weights, Cone(weights, chosen, support, np.ones(2))


def lower_bound(polynomial, solver, radius=None):
    """Return the largest t with polynomial - t in the cone, if the exact check agrees."""
    weights, cone = cone_for(polynomial, radius)
    try:
        y, squares = solve([cone.require(polynomial, [-ONE])], np.array([-1.0]), SOLVERS[solver]())
    except StepFailed:
        return None
    shifted = polynomial.map(rational) - rational(y[0])
    squares = polished(shifted, weights, squares[0])
    return None if flaw(shifted, weights, squares) else y[0]


@pytest.mark.parametrize("solver", SOLVERS)
def test_finds_and_proves_a_known_minimum(solver):
    bound = lower_bound(X**4 + Y**4 - 4 * X * Y, solver)  # -2, at (1, 1)
    assert -2 - 1e-4 < bound < -2


@pytest.mark.parametrize("solver", SOLVERS)
def test_no_shift_makes_motzkins_polynomial_a_sum_of_squares(solver):
    assert lower_bound(MOTZKIN, solver) is None


def test_a_box_makes_motzkins_polynomial_provable():
    assert -1e-4 < lower_bound(MOTZKIN, "schur", radius=2) < 0


@pytest.mark.parametrize("degree", [3, 4, 5, 6])
def test_bound_on_a_box_is_just_below_the_grids_minimum(degree):
    rng = np.random.default_rng(degree)
    polynomial = Polynomial(2, {m: rng.normal() for m in bases.full(2, 0, degree)})
    grid = np.stack(np.meshgrid(*[np.linspace(-1, 1, 201)] * 2), axis=-1)
    assert 0 < polynomial(grid).min() - lower_bound(polynomial, "schur", radius=1) < 2e-3


def test_pruning_gives_half_of_motzkins_newton_polytope():
    basis = bases.pruned(bases.full(2, 0, 3), set(MOTZKIN.terms))
    assert set(basis) == {(0, 0), (1, 1), (2, 1), (1, 2)}


def test_an_even_polynomial_gets_two_smaller_blocks():
    sizes = [[len(b.basis) for b in cone_for(p)[1].blocks] for p in (X**4 + Y**4, X**4 + Y**4 + X)]
    assert sizes == [[2, 4], [6]]


def test_the_papers_form_has_78_distinct_monomials():
    assert len(bases.powers_form(6, 4)) == 21 + 36 + 21


def test_schur_complement_equals_the_kronecker_formula():
    cone = cone_for(MOTZKIN + X, radius=2)[1]
    for block, matrix in zip(cone.blocks, cone.matrices, strict=True):
        root = np.random.default_rng(0).normal(size=block.product.shape)
        scaling, total = root @ root.T, np.zeros((cone.n_rows, cone.n_rows))
        add_entries(total, scaling, Entries.of(block))
        assert total == pytest.approx(np.triu(matrix @ np.kron(scaling, scaling) @ matrix.T))


def test_warm_starts_reach_each_optimum_in_fewer_steps(monkeypatch):
    steps, step = [], interior_point._Program.step
    monkeypatch.setattr(
        interior_point._Program, "step", lambda *values: steps.append(1) or step(*values)
    )
    cone, solver, counts = cone_for(X**4 + Y**4 + X, radius=2)[1], interior_point.WarmSolver(), []
    for slope in (1.0, 1.001, 1.002, -30.0):  # the least x^4 + slope x is -3 (|slope| / 4)^(4/3)
        steps.clear()
        constraint = cone.require(X**4 + Y**4 + X * slope, [-ONE.map(float)])
        found = solve([constraint], np.array([-1.0]), solver, 1e-5)[0][0]
        assert found == pytest.approx(-3 * (abs(slope) / 4) ** (4 / 3), rel=1e-4)
        counts.append(len(steps))
    assert max(counts[1:3]) < 0.7 * counts[0]


def test_a_residual_of_rounding_size_can_still_make_a_proof_false():
    squares = [Square(0, ((1, 0), (0, 1)), np.array([[1, -1], [-1, 1 + 1e-12]]))]
    true, false = ((X - Y) ** 2 + Y**2 * rational(tiny) for tiny in (1e-12, -1e-12))
    assert flaw(true, [ONE], squares) is None
    assert "not positive definite" in flaw(false, [ONE], squares)
    assert "do not add up" in flaw(true - X**3 * rational(1e-300), [ONE], squares)
