"""A primal-dual interior-point method for SOS programs.

    minimise c'y  subject to  A(X) + F y = b,  X positive semidefinite, y free

It takes Mehrotra's predictor and corrector in the Nesterov-Todd direction. The system of a step has
one unknown for each monomial, where Clarabel's has one for each Gram entry. It stops on purpose a
little short of the optimum: there the equations hold to rounding and X is still well inside its
cone, which is what an exact check needs.

The blocks of X, and of the dual's slack Z, lie in one flat vector. Those of one size are adjacent,
so that NumPy treats them as one stack.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse

from hinf_pi.algorithm import StepFailed
from hinf_pi.sos.solver.cones import Cone
from hinf_pi.sos.solver.schur import Entries, add_entries
from mixed_traffic_env.support.numerics import Array

MAX_STEPS = 80
MAX_CORRECTIONS = 12
FEASIBLE = 1e-10
USABLE_MISS = 1e-6
USABLE_GAP = 0.1
# The trace of X joins the objective at this price. Without it, the parts of X that the objective
# does not care about drift to infinity and take the step equations' accuracy with them.
TRACE_PRICE = 1e-6
DIVERGED = 1e12
# A warm start goes back so many points on the last path, and then twice as many each time, until
# it can take this share of a full step.
FIRST_RETREAT, GOOD_STEP = 3, 0.05


@dataclass(frozen=True)
class _Point:
    """Gram matrices X and free variables y, with the dual's multipliers and slack matrices Z."""

    x: Array
    y: Array
    multipliers: Array
    z: Array


class _Blocks:
    """The map A over all cones, and the layout of the flat vectors."""

    def __init__(self, cones: Sequence[Cone]) -> None:
        blocks = [(place, block) for place, cone in enumerate(cones) for block in cone.blocks]
        sizes = np.array([len(block.basis) for _, block in blocks])
        self.order = np.argsort(sizes, kind="stable")
        self.entries = [(blocks[i][0], Entries.of(blocks[i][1])) for i in self.order]
        ends = np.cumsum([0, *sizes**2])
        columns = np.concatenate([np.arange(ends[i], ends[i + 1]) for i in self.order])
        matrix = sparse.block_diag([sparse.hstack(c.matrices) for c in cones], format="csc")
        self.matrix = matrix[:, columns].tocsr()
        self.transpose = self.matrix.T.tocsr()
        self.rows = [slice(*ends) for ends in pairwise(np.cumsum([0, *(c.n_rows for c in cones)]))]
        self.schurs = [np.empty((cone.n_rows, cone.n_rows)) for cone in cones]
        distinct, counts = np.unique(sizes, return_counts=True)
        spans = pairwise(np.cumsum([0, *counts * distinct**2]).tolist())
        self._stacks = [(slice(*s), (-1, n, n)) for s, n in zip(spans, distinct, strict=True)]
        self.identity = _flat([np.eye(size) for size in sizes[self.order]])
        # For each entry, the numbers of its row and its column, counted over all blocks.
        spans = pairwise(np.cumsum([0, *sizes[self.order]]).tolist())
        grids = [np.mgrid[start:end, start:end] for start, end in spans]
        self.row, self.column = np.hstack([grid.reshape(2, -1) for grid in grids])

    def stacks(self, flat: Array) -> list[Array]:
        return [flat[span].reshape(shape) for span, shape in self._stacks]

    def map(self, function: Callable[..., Array], *flats: Array) -> Array:
        """Apply a function of stacks to flat vectors."""
        return _flat(list(map(function, *map(self.stacks, flats))))

    def grams(self, flat: Array) -> list[Array]:
        """Return the blocks in the cones' own order."""
        blocks = [block for stack in self.stacks(flat) for block in stack]
        return [blocks[i] for i in np.argsort(self.order)]


class _Newton:
    """The factorised step equations at one point.

    Each G turns its X and Z into the same diagonal matrix: G^-1 X G^-T = G' Z G = diag(d).
    """

    def __init__(self, blocks: _Blocks, free: Array, point: _Point) -> None:
        self.blocks, self.free = blocks, free
        self.g, d = zip(*map(_scaling, *map(blocks.stacks, (point.x, point.z))), strict=True)
        self.g_transposed, self.d = [g.swapaxes(1, 2).copy() for g in self.g], _flat(d)
        for schur in blocks.schurs:
            schur.fill(0.0)
        scalings = (W for g, gt in zip(self.g, self.g_transposed, strict=True) for W in g @ gt)
        for (cone, entries), W in zip(blocks.entries, scalings, strict=True):
            add_entries(blocks.schurs[cone], W, entries)
        self.factors = list(map(_cholesky, blocks.schurs))
        self.divided = self._divide(free, False)
        self.free_factor = np.asarray(np.linalg.qr(self.divided, mode="r")).T

    def _divide(self, rows: Array, transposed: bool) -> Array:
        parts = zip(self.factors, self.blocks.rows, strict=True)
        solve = linalg.lapack.dtrtrs
        return np.concatenate(
            [solve(L, rows[at], lower=True, trans=transposed)[0] for L, at in parts]
        )

    def scaled(self, z: Array) -> Array:
        """Return G' Z G."""
        parts = zip(self.g_transposed, self.blocks.stacks(z), self.g, strict=True)
        return _flat([left @ middle @ right for left, middle, right in parts])

    def unscaled(self, x: Array) -> Array:
        """Return G X G'."""
        parts = zip(self.g, self.blocks.stacks(x), self.g_transposed, strict=True)
        return _flat([left @ middle @ right for left, middle, right in parts])

    def direction(
        self, primal: Array, dz: Array, cost: Array, centring: Array, corrections: int
    ) -> _Point:
        """Solve for the step that removes the three residuals; X and Z are scaled by G."""
        miss = primal - self.blocks.matrix @ self.unscaled(centring - dz)
        moved, *step = self._correction(miss, cost)
        miss = miss - moved
        # Near the optimum the factors are too coarse for the equations to hold. So they only
        # precondition: each further correction is made orthogonal to the earlier ones (GCR).
        earlier: list[list[Array]] = []
        while len(earlier) < corrections and np.abs(miss).max() > FEASIBLE / 10:
            more = self._correction(miss, np.zeros_like(cost))
            for other in earlier:
                more = _plus(more, -float(more[0] @ other[0]), other)
            length = np.linalg.norm(more[0])
            if not length > 0:
                break
            earlier.append([part / length for part in more])
            share = float(earlier[-1][0] @ miss)
            miss, step = miss - share * earlier[-1][0], _plus(step, share, earlier[-1][1:])
        change, dy, multipliers = step
        return _Point(centring - dz + change, dy, multipliers, dz - change)

    def _correction(self, miss: Array, cost: Array) -> list[Array]:
        """Return what a correction does to the rows, then its scaled X, y and multipliers."""
        half = self._divide(miss, False)
        dy = self.divided.T @ half - cost
        if dy.size:  # SciPy before 1.14 refuses an empty system
            dy = linalg.cho_solve((self.free_factor, True), dy, check_finite=False)
        multipliers = self._divide(half - self.divided @ dy, True)
        change = self.scaled(self.blocks.transpose @ multipliers)
        moved = self.blocks.matrix @ self.unscaled(change) + self.free @ dy
        return [moved, change, dy, multipliers]

    def spectrum(self, change: Array) -> Array:
        """Return the eigenvalues of a scaled change, as shares of the point."""
        roots = np.sqrt(self.d)
        shares = change / (roots[self.blocks.row] * roots[self.blocks.column])
        return self.blocks.map(np.linalg.eigvalsh, shares)


def _reach(spectrum: Array, share: float) -> float:
    """Return `share` of the step to the cone's boundary, and at most 1."""
    return share / max(-float(spectrum.min()), share)


def _flat(blocks: Sequence[Array]) -> Array:
    return np.concatenate(blocks, axis=None)


def _plus(parts: Sequence[Array], share: float, others: Sequence[Array]) -> list[Array]:
    return [part + share * other for part, other in zip(parts, others, strict=True)]


def _scaling(x: Array, z: Array) -> tuple[Array, Array]:
    lower = np.linalg.cholesky(x)
    both = np.linalg.cholesky(z).swapaxes(1, 2) @ lower
    squares, right = np.linalg.eigh(both.swapaxes(1, 2) @ both)
    if not squares.min() > 0:
        raise np.linalg.LinAlgError("the point is too far off the central path")
    return lower @ right / squares[:, None, :] ** 0.25, np.sqrt(squares)


def _cholesky(upper: Array) -> Array:
    """Factorise from the upper triangle, raising the diagonal as little as rounding requires."""
    diagonal = upper.diagonal().copy()
    diagonal[diagonal == 0] = 1e-12 * diagonal.max(initial=1.0)
    for lift in (1e-15, 1e-13, 1e-11, 1e-8):
        np.fill_diagonal(upper, diagonal * (1 + lift))
        factor, failed = linalg.lapack.dpotrf(upper.T, lower=True, clean=False)
        if not failed:
            return factor
    raise np.linalg.LinAlgError("the Schur complement is singular")


class _Program:
    """One program, and the way along its central path."""

    def __init__(self, cones: Sequence[Cone], free: Array, b: Array, c: Array) -> None:
        self.blocks, self.free, self.b, self.c = _Blocks(cones), free, b, c
        identity = self.blocks.identity
        self.cold = _Point(identity, np.zeros_like(c), np.zeros_like(b), identity)

    def residuals(self, point: _Point) -> tuple[Array, Array]:
        """What the point misses of the equations, and of the dual's equations for y."""
        primal = self.b - self.blocks.matrix @ point.x - self.free @ point.y
        return primal, self.c - self.free.T @ point.multipliers

    def step(self, point: _Point) -> tuple[_Point, float]:
        """Return the next point, and the share of a full step that led there.

        The step aims at XZ = sigma mu I. Here mu is the mean eigenvalue of XZ, and sigma is the
        smaller the more of the gap the predictor closes.
        """
        blocks, (primal, cost) = self.blocks, self.residuals(point)
        newton = _Newton(blocks, self.free, point)
        dual = TRACE_PRICE * blocks.identity - blocks.transpose @ point.multipliers - point.z
        d, scaled_dual = newton.d, newton.scaled(dual)
        D = blocks.identity * d[blocks.row]

        # The predictor only guides, so it is not corrected. Its changes of X and Z add up to -D.
        predictor = newton.direction(primal, scaled_dual, cost, -D, 0)
        spectrum = newton.spectrum(predictor.x)
        alpha_x, alpha_z = _reach(spectrum, 1.0), _reach(-1 - spectrum, 1.0)
        predicted_gap = float((D + alpha_x * predictor.x) @ (D + alpha_z * predictor.z))
        gap, alpha = float(d @ d), min(alpha_x, alpha_z)
        sigma = max(max(predicted_gap / gap, 0.0) ** max(1.0, 3 * alpha**2), 0.02)
        mu = gap / len(d)

        second_order = blocks.map(lambda x, z: x @ z + z @ x, predictor.x, predictor.z)
        centring = 2 * (sigma * mu * blocks.identity - D * D) - second_order
        centring /= d[blocks.row] + d[blocks.column]
        step = newton.direction(primal, scaled_dual, cost, centring, MAX_CORRECTIONS)
        share = 0.9 + 0.08 * alpha
        alpha_x, alpha_z = (_reach(newton.spectrum(change), share) for change in (step.x, step.z))
        dx = blocks.map(lambda x: (x + x.swapaxes(1, 2)) / 2, newton.unscaled(step.x))
        dz = dual - blocks.transpose @ step.multipliers
        following = _Point(
            point.x + alpha_x * dx,
            point.y + alpha_x * step.y,
            point.multipliers + alpha_z * step.multipliers,
            point.z + alpha_z * dz,
        )
        return following, min(alpha_x, alpha_z)

    def resume(self, path: list[_Point]) -> list[_Point]:
        """Return a like program's path up to a point from which a good step leads on, and that."""
        back = FIRST_RETREAT
        while back < len(path):
            with suppress(np.linalg.LinAlgError):
                point, length = self.step(path[-back])
                if length >= GOOD_STEP:
                    return [*path[:-back], point]
            back *= 2
        return [self.cold]

    def descend(self, path: list[_Point], tolerance: float) -> tuple[_Point | None, bool]:
        """Extend `path`. Return its best usable point, and whether that meets the tolerance."""
        best, best_score, idle = None, (np.inf, np.inf), 0
        for _ in range(MAX_STEPS):
            point = path[-1]
            primal, cost = self.residuals(point)
            gap = float(point.x @ point.z + abs(cost) @ abs(point.y))
            gap /= max(abs(float(self.c @ point.y)), 1e-3)
            miss = np.abs(primal).max()
            score = (max(miss, FEASIBLE), gap)
            if best is not None:
                idle += 1
            if miss <= USABLE_MISS and gap <= USABLE_GAP and score < best_score:
                best, best_score, idle = point, score, 0
            if best_score <= (FEASIBLE, tolerance):
                return best, True
            largest = max(np.abs(point.y).max(initial=0), np.abs(point.multipliers).max())
            if idle > 2 or largest > DIVERGED:
                break
            try:
                path.append(self.step(point)[0])
            except np.linalg.LinAlgError:
                break
        return best, False


class WarmSolver:
    """Solves a series of programs, in which those on the same cones differ little.

    Each starts from a late point on the path of the last one, and afresh if that fails.
    """

    def __init__(self) -> None:
        self._paths: dict[tuple[object, ...], list[_Point]] = {}

    def __call__(
        self, cones: Sequence[Cone], free: Array, b: Array, c: Array, tolerance: float
    ) -> tuple[Array, list[Array]]:
        """Return y and the Gram matrices, strictly feasible and within `tolerance` of the optimum.

        If rounding ends the progress first, the most nearly feasible good point is returned.
        """
        program, key = _Program(cones, free, b, c), (*cones, len(c))
        path = program.resume(self._paths.pop(key, []))
        warm = len(path) > 1
        best, solved = program.descend(path, tolerance)
        if warm and not solved:
            best, solved = program.descend(path := [program.cold], tolerance)
        if best is None:
            raise StepFailed("the solver found no feasible point")
        if solved:
            self._paths[key] = path
        return best.y, program.blocks.grams(best.x)
