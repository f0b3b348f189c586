"""Policy iteration on logged data, for the game between u = -Kx and the head's w = Lx.

The data come as a plant whose A, B and E are the log's `responses` to x, u and w.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from hinf_pi.models.plant import Plant
from mixed_traffic_env.support.numerics import Array

_SWEEPS = 30
_TOLERANCE = 1e-7
_FIRST_CUT, _LAST_CUT = 0.3, 1e-3  # Shares by which gamma is lowered.


@dataclass(frozen=True)
class Strategies:
    """Both players' feedbacks at `gamma`."""

    K: Array
    L: Array
    gamma: float


def evaluate(data: Plant, play: Strategies) -> Array | None:
    """Return the P of the value x'Px, or None if the data say that these feedbacks are unstable.

    For two sums of windows that follow K and L, with integrals a and b and changes da and db
    of x, Bellman's equation reads da'Pb + a'P db + a'(Q + K'RK - gamma^2 L'L)b = 0.
    """
    change = data.A - data.B @ play.K + data.E @ play.L  # in the sums where x integrates to I
    if not np.isfinite(change).all() or np.linalg.eigvals(change).real.max() > -1e-9:
        return None
    cost = data.Q + play.K.T @ data.R @ play.K - play.gamma**2 * play.L.T @ play.L
    return linalg.solve_continuous_lyapunov(change.T, -cost)


def improve(data: Plant, P: Array, gamma: float) -> Strategies:
    """Return each player's best reply to the value x'Px."""
    K = linalg.solve(data.R, data.B.T @ P)
    return Strategies(K, data.E.T @ P / gamma**2, gamma)


def saddle_point(data: Plant, start: Strategies, gamma: float) -> Strategies | None:
    """Evaluate and improve until K and L stand still; None if they find no saddle point."""
    play = Strategies(start.K, start.L, gamma)
    for _ in range(_SWEEPS):
        if (P := evaluate(data, play)) is None:
            return None
        last, play = play, improve(data, P, gamma)
        moved = np.linalg.norm(np.vstack([play.K - last.K, play.L - last.L]))
        if moved < _TOLERANCE * np.linalg.norm(play.K):
            return play if np.linalg.eigvalsh(P)[0] > 0 else None
    return None


def descend(data: Plant, K: Array, gamma: float) -> Iterator[Strategies]:
    """From a `K` that holds `gamma`, yield saddle points at ever lower gammas."""
    play = saddle_point(data, Strategies(K, np.zeros((1, K.shape[1])), gamma), gamma)
    if play is None:
        return
    yield play
    cut = _FIRST_CUT
    while cut > _LAST_CUT:
        if lower := saddle_point(data, play, play.gamma * (1 - cut)):
            yield (play := lower)
        else:
            cut /= 2
