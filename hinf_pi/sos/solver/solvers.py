"""Solving an SOS program. No status is trusted: `squares.flaw` has the last word."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from hinf_pi.algorithm import StepFailed
from hinf_pi.sos.proof.squares import Square
from hinf_pi.sos.solver.cones import Cone, Constraint
from hinf_pi.sos.solver.interior_point import WarmSolver
from mixed_traffic_env.support.numerics import Array

Solver = Callable[[Sequence[Cone], Array, Array, Array, float], tuple[Array, list[Array]]]


def through_cvxpy(
    cones: Sequence[Cone],
    free: Array,
    b: Array,
    c: Array,
    tolerance: float,
    *,
    margin: float,
    **options: Any,
) -> tuple[Array, list[Array]]:
    """Solve with a cvxpy solver, to its own tolerances.

    These solvers end on the cone's boundary, so each Gram matrix is held `margin` inside it.
    """
    import cvxpy as cp

    y = cp.Variable(len(c))
    sizes = [len(block.basis) for cone in cones for block in cone.blocks]
    grams = [cp.Variable((size, size), PSD=True) + margin * np.eye(size) for size in sizes]
    matrix = sparse.block_diag([sparse.hstack(cone.matrices) for cone in cones], format="csr")
    entries = cp.hstack([cp.vec(gram, order="C") for gram in grams])
    problem = cp.Problem(cp.Minimize(c @ y), [matrix @ entries + sparse.csr_array(free) @ y == b])
    try:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            problem.solve(**options)
    except cp.SolverError as error:
        raise StepFailed(f"{options['solver']} gave up") from error
    if y.value is None:
        raise StepFailed(f"{options['solver']} reported the program {problem.status}")
    return y.value, [np.asarray(gram.value) for gram in grams]


# Each makes a solver for one run.
SOLVERS: dict[str, Callable[[], Solver]] = {
    "schur": WarmSolver,
    "clarabel": lambda: partial(through_cvxpy, margin=2e-7, solver="CLARABEL"),
    "scs": lambda: partial(through_cvxpy, margin=2e-6, solver="SCS", eps=4e-8, max_iters=25_000),
}


def solve(
    constraints: Sequence[Constraint],
    objective: Array,
    solver: Solver | None = None,
    tolerance: float = 1e-6,
) -> tuple[Array, list[tuple[Square, ...]]]:
    """Minimise objective . y to a relative `tolerance`; return y, and each constraint's squares.

    A constraint that has fewer columns than y has entries does not depend on the last ones.
    """
    cones = [constraint.cone for constraint in constraints]
    if not all(cone.blocks for cone in cones):
        raise StepFailed("a polynomial has no term that a square could match")
    columns = [constraint.columns for constraint in constraints]
    free = -np.vstack([np.pad(c, ((0, 0), (0, len(objective) - c.shape[1]))) for c in columns])
    sizes = np.abs(free).max(axis=0)
    sizes[sizes == 0] = 1.0
    cost = objective / sizes
    y, grams = (solver or WarmSolver())(
        cones,
        free / sizes,
        np.concatenate([constraint.constant for constraint in constraints]),
        cost / (np.abs(cost).max(initial=0.0) or 1.0),
        tolerance,
    )
    remaining = iter(grams)
    squares = [
        c.cone.squares([next(remaining) for _ in c.cone.blocks], c.norm) for c in constraints
    ]
    return y / sizes, squares
