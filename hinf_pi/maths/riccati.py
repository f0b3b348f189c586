"""The game behind every quadratic value function V = y'Py, and its Riccati equation.

A system is given by linear maps of z = [y; u; w; p; n]: its state, the commands, the disturbance,
the unknowns with |p| <= |Cz|, and the noise. With a multiplier tau > 0 for each p, the inequality

    the change of V + cost - gamma^2 w^2 - noise_gain^2 n'n + sum tau ((Cz)^2 - p^2) < 0

proves both gains. Maximising over v = [w; p; n], and minimising over u, leaves a Riccati
inequality. Its smallest solution is the stabilising solution of the equation.
"""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import linalg

from hinf_pi.maths.exact import Matrix, product

_MOST_DOUBLINGS = 26
_SETTLED = 1e-13  # the change of P in a doubling, as a share of its largest entry


@dataclass(frozen=True, eq=False)
class Solution:
    """A P that satisfies the inequality for `K`, `gamma` and `tau`. With the worst v, z = Ly."""

    P: Matrix
    K: Any
    gamma: float
    tau: Matrix
    L: Matrix


class Saddle(NamedTuple):
    """The inequality's left side, for a given P, with its squares completed:

    y' rest y + (u + Ky)' R (u + Ky) - (v - L [y; u])' W (v - L [y; u]).
    """

    rest: Matrix
    K: Matrix
    R: Matrix
    L: Matrix
    W: Matrix


@dataclass(frozen=True, eq=False)
class Game(ABC):
    """A system as linear maps of z, in floats for a design and in rationals for a check.

    Attributes:
        following: The next y, or in continuous time its derivative.
        C: |p| <= |Cz|, row by row.
        outputs, weights: The cost is (outputs z)' weights (outputs z).
        n_inputs: The length of u, which a closed loop does not have.
        margin: A small cost on all of y, so that the inequality is strict after rounding.
        noise_gain: The gain from n that is asked for, if there is an n.
    """

    following: Matrix
    C: Matrix
    outputs: Matrix
    weights: Matrix
    n_inputs: int
    margin: float = 0.0
    noise_gain: Any = 0

    @property
    def p(self) -> slice:
        """The places of p in z."""
        first = len(self.following) + self.n_inputs + 1
        return slice(first, first + len(self.C))

    @cached_property
    def cost(self) -> Matrix:
        """The cost, as a form in z."""
        return product(self.outputs.T, self.weights, self.outputs)

    def mapped(self, change: Callable[[Matrix], Matrix], **fields: Any) -> Self:
        """Return the game in other variables, with `change` applied to each map of z."""
        following, C, outputs = map(change, (self.following, self.C, self.outputs))
        return replace(self, following=following, C=C, outputs=outputs, **fields)

    def scaled(self, share: float) -> Self:
        """Return the game with `share` of the uncertainty; with 0, a linear one."""
        if share:
            return replace(self, C=share * self.C)
        linear = self.mapped(lambda rows: np.delete(rows, self.p, axis=1))
        return replace(linear, C=linear.C[:0])

    def under(self, K: Matrix) -> Self:
        """Return the closed loop with u = -Ky."""
        m, n = K.shape

        def closed(rows: Matrix) -> Matrix:
            on_y = rows[:, :n] - product(rows[:, n : n + m], K)
            return np.concatenate([on_y, rows[:, n + m :]], axis=1)

        return self.mapped(closed, n_inputs=0)

    def stage_cost(self, gamma: Any, tau: Matrix) -> Matrix:
        """The inequality's left side without the change of V, as a form in z."""
        supply, p = np.zeros(len(self.cost), self.cost.dtype), self.p
        supply[p.start - 1], supply[p], supply[p.stop :] = gamma**2, tau, self.noise_gain**2
        return self.cost + product(self.C.T * tau, self.C) - np.diag(supply)

    def saddle(self, P: Matrix, gamma: float, tau: Matrix) -> Saddle:
        """Complete the squares; raise LinAlgError if there is no worst v."""
        n, known = len(P), len(P) + self.n_inputs
        form = self.stage_cost(gamma, tau) + self.change(P)
        W = -form[known:, known:]
        np.linalg.cholesky(W)
        L = np.linalg.solve(W, form[known:, :known])
        form = form[:known, :known] + form[:known, known:] @ L
        K = np.linalg.solve(form[n:, n:], form[n:, :n])
        return Saddle(form[:n, :n] - form[:n, n:] @ K, K, form[n:, n:], L, W)

    def energies(self, solution: Solution) -> tuple[Matrix, Matrix]:
        """The energies of each p and of its bound, under the worst v."""
        return self._energies(solution.L, solution.L[self.p], self.C @ solution.L)

    def first_multipliers(self, linear: Solution) -> Matrix:
        """The multipliers that minimise trace P to first order in the uncertainty."""
        z = np.insert(linear.L, [self.p.start] * len(self.C), 0.0, axis=0)
        form = self.cost + self.change(linear.P)
        pull, bound = self._energies(z, form[self.p] @ z, self.C @ z)
        return np.asarray(np.sqrt(pull / bound))

    def _energies(self, z: Matrix, *signals: Matrix) -> Any:
        """The energy of each row of each signal, summed over the unit initial states."""
        gramian = self._gramian(self.following @ z)
        return [np.maximum((rows @ gramian * rows).sum(axis=1), 1e-100) for rows in signals]

    @abstractmethod
    def change(self, P: Matrix) -> Matrix:
        """The change of V, as a form in z."""

    @abstractmethod
    def solve(self, gamma: float, tau: Matrix, K: Matrix | None = None) -> Solution | None:
        """Return the smallest P for u = -Ky, or without `K` the game's; None if there is none."""

    @abstractmethod
    def _gramian(self, loop: Matrix) -> Matrix:
        """The integral or sum of yy' over the motions from all unit initial states."""


class ContinuousGame(Game):
    """y' = Ay + Bu + F[w; p] at the cost y'Qy + u'Ru. The margin is a share of Q."""

    def change(self, P: Matrix) -> Matrix:
        """2 y'Py'."""
        half = np.zeros_like(self.cost)
        half[: len(P)] = product(P, self.following)
        return half + half.T

    def solve(self, gamma: float, tau: Matrix, K: Matrix | None = None) -> Solution | None:
        """With |p| <= |Cy + D[w; p]|, T = diag(tau) and W = diag(gamma^2, tau) - D'TD > 0, solve

        (A - BK)'P + P(A - BK) + Q + K'RK + C'TC + (PF + C'TD) W^-1 (PF + C'TD)' = 0.
        """
        n, known = len(self.following), len(self.following) + self.n_inputs
        A, B, F = self.following[:, :n], self.following[:, n:known], self.following[:, known:]
        Q, R, C, D = self.weights[:n, :n], self.weights[n:, n:], self.C[:, :n], self.C[:, known:]
        weighted, W = C.T * tau, np.diag(np.append(gamma**2, tau)) - (D.T * tau) @ D
        try:
            root = np.linalg.inv(np.linalg.cholesky(W))
            pushed, cross = F @ root.T, weighted @ D @ root.T
            drift, cost = A + pushed @ cross.T, Q + weighted @ C + cross @ cross.T
            S = pushed @ pushed.T
            if K is None:
                S = S - B @ np.linalg.solve(R, B.T)
            else:
                drift, cost = drift - B @ K, cost + K.T @ R @ K
            P = _stabilising(drift, S, cost, self.margin * Q)
        except np.linalg.LinAlgError:
            return None
        K, worst = np.linalg.solve(R, B.T @ P) if K is None else K, pushed.T @ P + cross.T
        return Solution(P, K, gamma, tau, np.concatenate([np.eye(n), -K, root.T @ worst]))

    def _gramian(self, loop: Matrix) -> Matrix:
        return _lyapunov(loop, np.eye(len(loop)))


class DiscreteGame(Game):
    """The change of V is V(next y) - V(y), and `margin` is a weight on each entry of y."""

    def change(self, P: Matrix) -> Matrix:
        """(next y)'P (next y) - y'Py."""
        form = product(self.following.T, P, self.following)
        form[: len(P), : len(P)] -= P
        return form

    def solve(self, gamma: float, tau: Matrix, K: Matrix | None = None) -> Solution | None:
        """Take the cross terms out of the stage's cost, which leaves `doubling`'s equation."""
        game, n = self if K is None else self.under(K), len(self.following)
        A, B, S = game.following[:, :n], game.following[:, n:], game.stage_cost(gamma, tau)
        margin = self.margin * np.eye(n)
        try:
            cross, spread = np.hsplit(np.linalg.solve(S[n:, n:], np.hstack([S[n:, :n], B.T])), [n])
            P = doubling(A - B @ cross, B @ spread, S[:n, :n] - S[:n, n:] @ cross + margin)
            np.linalg.cholesky(P)
            found = game.saddle(P, gamma, tau)
            np.linalg.cholesky(-found.rest - margin / 2)
        except (np.linalg.LinAlgError, ValueError):
            return None
        K, worst = found.K if K is None else K, found.L[:, :n] - found.L[:, n:] @ found.K
        return Solution(P, K, gamma, tau, np.concatenate([np.eye(n), -K, worst]))

    def _gramian(self, loop: Matrix) -> Matrix:
        total = np.eye(len(loop))
        for _ in range(_MOST_DOUBLINGS):
            if not 1e-4 < np.abs(loop).max() < 1e12:
                break
            loop, total = loop @ loop, total + loop @ total @ loop.T
        return total


def doubling(A: Matrix, G: Matrix, H: Matrix) -> Matrix:
    """Solve X = A'X (I + GX)^-1 A + H, or raise LinAlgError.

    This is the structured doubling algorithm (Chu, Fan and Lin 2005). After k rounds H is the value
    of a game of 2^k steps, so it must rise. SciPy's solver takes over ten times as long.
    """
    n = len(A)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_DOUBLINGS):
            solved = np.linalg.solve(np.eye(n) + G @ H, np.concatenate([A, G], axis=1))
            onward, spread = solved[:, :n], solved[:, n:]
            rise = A.T @ H @ onward
            A, G, H = A @ onward, G + A @ spread @ A.T, H + (rise + rise.T) / 2
            size = np.abs(H).max()
            if not rise.diagonal().min() > -1e-6 * size:
                break
            if np.abs(rise).max() <= _SETTLED * size:
                return np.asarray(H + H.T) / 2
    raise np.linalg.LinAlgError("the game has no value")


def _stabilising(A: Matrix, S: Matrix, Q: Matrix, margin: Matrix) -> Matrix:
    """Solve A'P + PA + PSP + Q + margin = 0 for P > 0, to within half the margin, or raise.

    This is Laub's Schur method. SciPy's solver needs a definite R or a generalised problem, which
    takes several times as long, and the searches solve thousands of these.
    """
    n, Q = len(A), Q + margin
    size = np.abs(Q).max()
    scale = np.sqrt(size / max(np.abs(S).max(), 1e-2 / size))  # about the size of P
    hamiltonian = np.empty((2 * n, 2 * n))
    hamiltonian[:n, :n], hamiltonian[:n, n:] = A, scale * S
    hamiltonian[n:, :n], hamiltonian[n:, n:] = -Q / scale, -A.T
    if not np.isfinite(hamiltonian).all():
        raise np.linalg.LinAlgError("overflow")
    _, basis, stable = linalg.schur(hamiltonian, sort="lhp", check_finite=False)
    if stable != n:
        raise np.linalg.LinAlgError("eigenvalues on the imaginary axis")
    P = scale * np.linalg.solve(basis[:n, :n].T, basis[n:, :n].T)
    P = (P + P.T) / 2
    np.linalg.cholesky(P)
    residual = A.T @ P + P @ A + P @ S @ P + Q
    try:
        np.linalg.cholesky(margin / 2 - residual)
    except np.linalg.LinAlgError:  # one Newton step
        step = _lyapunov((A + S @ P).T, residual)
        P = P + (step + step.T) / 2
        np.linalg.cholesky(P)
        np.linalg.cholesky(margin / 2 - (A.T @ P + P @ A + P @ S @ P + Q))
    return P


def _lyapunov(A: Matrix, Q: Matrix) -> Matrix:
    """Solve AX + XA' + Q = 0. Callers test what they make of X, so a nearly singular A may pass."""
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return np.asarray(linalg.solve_continuous_lyapunov(A, -Q))
