"""The game of a step for a law that sees only the readings."""

from dataclasses import dataclass, replace

import numpy as np

from hinf_pi.maths.exact import Matrix
from hinf_pi.maths.riccati import Solution, doubling
from hinf_pi.models.step import StepMaps
from hinf_pi.sampled.law import Filter

_COMMAND_DOUBT, _STATE_DOUBT = 0.1, 1e-3  # as shares of the noise on a reading
_MARGIN_FOR_THE_MEMORY = 4  # the game's margin must also pay for that on the law's memory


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
        _, K, R, L, W = step.saddle(solution.P, solution.gamma, solution.tau)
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
    """A step whose law sees only the readings. To the searches it is a `Game`.

    A solution's K is a `Filter`, and its P is that of the whole loop.
    """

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

    def solve(self, gamma: float, tau: Matrix, K: None = None) -> Solution | None:
        """Return the smallest P for the law that estimates the game's feedback."""
        game = self.game.solve(gamma, tau)
        if game is None or (law := observer(self.game, game)) is None:
            return None
        solution = self.step.closed(law).solve(gamma, game.tau)
        return replace(solution, K=law) if solution else None

    def energies(self, solution: Solution) -> tuple[Matrix, Matrix]:
        """Those of the solution's own loop."""
        return self.step.closed(solution.K).energies(solution)

    def first_multipliers(self, linear: Solution) -> Matrix:
        """Those of the solution's own loop."""
        return self.step.closed(linear.K).first_multipliers(linear)
