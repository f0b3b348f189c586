"""Linear state feedback: the paper's initial controller."""

import numpy as np

from baselines.controllers.base import Controller, Memory
from baselines.controllers.contestant import Contestant
from mixed_traffic_env import Config
from mixed_traffic_env.numerics import Array


class Linear(Controller):
    """u = -K x, with K of shape (CAVs, 2n)."""

    def __init__(self, config: Config, K: Array) -> None:
        super().__init__(config)
        self.K = K

    def acceleration(self, observation: Array, memory: Memory) -> Array:
        return -observation[:, : self.n_states] @ self.K.T


def initial(name: str, config: Config, progress: bool) -> list[Contestant]:
    """Enter u = 0.5 s~ - v~ on each CAV, from which the paper starts its iteration."""
    K = np.kron(np.eye(config.n_vehicles)[config.is_cav], [-0.5, 1.0])
    return [Contestant(name, Linear(config, K))]
