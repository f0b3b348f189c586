"""The frequency response of a closed loop."""

import numpy as np
from scipy import linalg

from hinf_pi.maths.exact import Matrix
from hinf_pi.maths.riccati import Game


class LinearLoop:
    """y' = Ay + Bw and z = Cy + Dw, at the cost z'z. With a `dt` above 0, y' is the next step's y.

    It is made from a game whose loop is closed, and w is the first `inputs` entries of its v.
    """

    def __init__(self, game: Game, dt: float = 0.0, inputs: int = 1) -> None:
        n, self.dt = len(game.following), dt
        self.A, self.B, _ = np.hsplit(game.following, [n, n + inputs])
        self.C, self.D, _ = np.hsplit(linalg.cholesky(game.weights) @ game.outputs, [n, n + inputs])
        self._triangle, basis = linalg.schur(self.A, output="complex")
        self._pushed, self._seen = basis.conj().T @ self.B, self.C @ basis
        self.poles = self._triangle.diagonal()

    @property
    def stable(self) -> bool:
        """Whether every free motion dies out."""
        return bool((abs(self.poles) < 1).all() if self.dt else (self.poles.real < 0).all())

    def response(self, frequency: float) -> Matrix:
        """Return C (sI - A)^-1 B + D at a frequency in rad/s."""
        s = np.exp(1j * frequency * self.dt) if self.dt else 1j * frequency
        shifted = s * np.eye(len(self.A)) - self._triangle
        return np.asarray(self._seen @ linalg.lapack.ztrtrs(shifted, self._pushed)[0] + self.D)

    def gain(self, frequency: float) -> float:
        """Return the largest ratio of |z| to |w| at a frequency in rad/s."""
        return float(np.linalg.norm(self.response(frequency), 2 if self.B.shape[1] > 1 else None))
