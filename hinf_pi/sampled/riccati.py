"""The discrete Riccati equations of a `StepMaps`, as `quadratic.search` asks for them.

With V = y'Py and a multiplier tau > 0 for each p, the inequality

    V(next y) - V(y) + cost - gamma^2 w^2 - noise_gain^2 n'n + sum tau ((Cz)^2 - p^2) < 0

proves both gains. Maximising over v = [w; p; n], and minimising over u, leaves a Riccati equation.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from hinf_pi.models.plant import Matrix
from hinf_pi.models.riccati import Solution
from hinf_pi.quadratic import search
from hinf_pi.sampled.law import Filter
from hinf_pi.sampled.step import StepMaps

_MOST_DOUBLINGS = 26
_BENDS_SHARE = 0.85  # of gamma^2, the most that the bend's multiplier may take
_COMMAND_DOUBT, _STATE_DOUBT = 0.1, 1e-3  # as shares of the noise on a reading
_SETTLED = 1e-13  # the change of P in a doubling, as a share of its largest entry
_MARGIN_FOR_THE_MEMORY = 4  # the game's margin must also pay for that on the law's memory


class Saddle(NamedTuple):
    """The inequality's left side, for a given P, with its squares completed:

    y' rest y + (u + Ky)' R (u + Ky) - (v - L [y; u])' W (v - L [y; u]).
    """

    rest: Matrix
    K: Matrix
    R: Matrix
    L: Matrix
    W: Matrix


def saddle(step: StepMaps, P: Matrix, gamma: float, tau: Matrix) -> Saddle:
    """Complete the squares; raise LinAlgError if there is no worst v."""
    n, known = len(P), len(P) + step.n_inputs
    form = step.stage_cost(gamma, tau, step.noise_gain) + step.following.T @ P @ step.following
    W = -form[known:, known:]
    L = linalg.cho_solve(linalg.cho_factor(W, check_finite=False), form[known:, :known])
    form = form[:known, :known] + form[:known, known:] @ L
    K = np.linalg.solve(form[n:, n:], form[n:, :n])
    return Saddle(form[:n, :n] - form[:n, n:] @ K - P, K, form[n:, n:], L, W)


@search.solve.register
def solve(step: StepMaps, gamma: float, tau: Matrix, K: Matrix | None = None) -> Solution | None:
    """Return the smallest P for u = -Ky, or without `K` the game's; None if there is none.

    The solution's L maps y to z under the worst disturbance.
    """
    if K is not None:
        solution = solve(_with_feedback(step, K), gamma, tau)
        if solution is None:
            return None
        y, v = np.vsplit(solution.L, [K.shape[1]])
        return replace(solution, K=K, L=np.vstack([y, -K, v]))
    if step.has_bend:
        # A w that alternates makes the bend's bound 2 |C[0, w] w|, which gamma^2 w^2 must pay for.
        # The search hardly feels that limit before it meets it.
        most = _BENDS_SHARE * (gamma / (2 * step.C[0, step.p.start - 1])) ** 2
        tau = np.append(min(tau[0], most), tau[1:])
    n, margin = len(step.following), step.margin * np.eye(len(step.following))
    A, B = np.hsplit(step.following, [n])
    S = step.stage_cost(gamma, tau, step.noise_gain)
    try:
        cross, spread = np.hsplit(np.linalg.solve(S[n:, n:], np.hstack([S[n:, :n], B.T])), [n])
        P = doubling(A - B @ cross, B @ spread, S[:n, :n] - S[:n, n:] @ cross + margin)
        np.linalg.cholesky(P)
        found = saddle(step, P, gamma, tau)
        np.linalg.cholesky(-found.rest - margin / 2)
    except (np.linalg.LinAlgError, ValueError):
        return None
    known = np.vstack([np.eye(n), -found.K])
    return Solution(P, found.K, gamma, tau, np.vstack([known, found.L @ known]))


def doubling(A: Matrix, G: Matrix, H: Matrix) -> Matrix:
    """Solve X = A'X (I + GX)^-1 A + H, or raise LinAlgError.

    This is the structured doubling algorithm (Chu, Fan and Lin 2005). After k rounds H is the value
    of a game of 2^k steps, so it must rise. SciPy's solver takes over ten times as long.
    """
    n = len(A)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_DOUBLINGS):
            onward, spread = np.hsplit(np.linalg.solve(np.eye(n) + G @ H, np.hstack([A, G])), [n])
            rise = A.T @ H @ onward
            A, G, H = A @ onward, G + A @ spread @ A.T, H + (rise + rise.T) / 2
            size = np.abs(H).max()
            if not rise.diagonal().min() > -1e-6 * size:
                break
            if np.abs(rise).max() <= _SETTLED * size:
                return np.asarray(H + H.T) / 2
    raise np.linalg.LinAlgError("the game has no value")


def _with_feedback(step: StepMaps, K: Matrix) -> StepMaps:
    m, n = K.shape
    z = np.delete(np.eye(step.following.shape[1]), np.s_[n : n + m], axis=1)
    z[n : n + m, :n] = -K
    maps: dict[str, Any] = {k: getattr(step, k) @ z for k in ("following", "C", "outputs")}
    return replace(step, **maps, n_inputs=0)


@search.energies.register
def energies(step: StepMaps, solution: Solution) -> tuple[Matrix, Matrix]:
    """The energies of each p and of its bound, under the worst v from the unit initial states."""
    covariance, z = _covariance(step, solution.L), solution.L
    return search.energy(z[step.p], covariance), search.energy(step.C @ z, covariance)


@search.first_multipliers.register
def first_multipliers(step: StepMaps, linear: Solution) -> Matrix:
    """The multipliers that minimise trace P to first order in the uncertainty."""
    z = np.insert(linear.L, [step.p.start] * len(step.C), 0.0, axis=0)
    form = step.outputs.T @ step.weights @ step.outputs
    form = form + step.following.T @ linear.P @ step.following
    covariance = _covariance(step, z)
    pull, bound = (search.energy(rows @ z, covariance) for rows in (form[step.p], step.C))
    return np.sqrt(pull / bound)


def _covariance(step: StepMaps, z: Matrix) -> Matrix:
    loop = step.following @ z
    total = np.eye(len(loop))
    for _ in range(_MOST_DOUBLINGS):
        if not 1e-4 < np.abs(loop).max() < 1e12:
            break
        loop, total = loop @ loop, total + loop @ total @ loop.T
    return total


def observer(step: StepMaps, solution: Solution) -> Filter | None:
    """Return the law that acts on an estimate of y, or None if the readings tell too little.

    By `Saddle`, it remains to estimate Ky with the weight R while v - L [y; u] disturbs the road
    with the weight W. That is an H-infinity filter. For y+ = A y + B u + F v, with L put in, and
    readings M y + n, its Riccati equation is

        S = A (S^-1 + noise_gain^2 M'M - K'RK)^-1 A' + F W^-1 F' + doubt.

    Without doubt, the filter would trust a CAV's speed to follow from its commands for ever. So it
    takes the commands to be a little uncertain, and all of y far less so.
    """
    n, M = len(solution.P), step.readings
    known, F = np.hsplit(step.following, [n + step.n_inputs])
    try:
        _, K, R, L, W = saddle(step, solution.P, solution.gamma, solution.tau)
        A, B = np.hsplit(known + F @ L, [n])
        told = step.noise_gain**2 * M.T @ M - K.T @ R @ K
        doubt = (_COMMAND_DOUBT**2 * B @ B.T + _STATE_DOUBT**2 * np.eye(n)) / step.noise_gain**2
        S = doubling(A.T, told, F @ np.linalg.solve(W, F.T) + doubt)
    except (np.linalg.LinAlgError, ValueError):
        return None
    # The estimate of y is m + J (r - M m).
    J = np.linalg.solve(M @ S @ M.T + np.eye(len(M)) / step.noise_gain**2, M @ S).T
    kept = np.eye(n) - J @ M
    return Filter(A @ kept, A @ J, -K @ kept, -K @ J, B)


@dataclass(frozen=True)
class OnReadings:
    """A step whose law sees only the readings. A solution's K is a `Filter`, and P the loop's."""

    step: StepMaps

    @property
    def C(self) -> Matrix:
        """The bounds on p."""
        return self.step.C

    def scaled(self, share: float) -> "OnReadings":
        """Return it with `share` of the uncertainty."""
        return OnReadings(self.step.scaled(share))

    @property
    def game(self) -> StepMaps:
        """The step on which the feedback is designed."""
        return replace(self.step, margin=_MARGIN_FOR_THE_MEMORY * self.step.margin)


@search.solve.register
def _solve_observed(
    plant: OnReadings, gamma: float, tau: Matrix, K: None = None
) -> Solution | None:
    game = solve(plant.game, gamma, tau)
    law: Any = game and observer(plant.game, game)
    if game is None or law is None:
        return None
    solution = solve(plant.step.closed(law), gamma, game.tau)
    return replace(solution, K=law) if solution else None


@search.energies.register
def _observed_energies(plant: OnReadings, solution: Solution) -> tuple[Matrix, Matrix]:
    law: Any = solution.K
    return energies(plant.step.closed(law), solution)


@search.first_multipliers.register
def _observed_multipliers(plant: OnReadings, linear: Solution) -> Matrix:
    law: Any = linear.K
    return first_multipliers(plant.step.closed(law), linear)
