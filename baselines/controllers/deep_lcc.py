"""DeeP-LCC: data-enabled predictive leading cruise control (Wang et al., arXiv 2110.10097)."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import cho_factor, cho_solve

from baselines.checks import Unsuited
from baselines.controllers.planning import HORIZON, Planner
from baselines.controllers.tuning import Range, Tunable
from mixed_traffic_env import Config, Trace, rollout
from mixed_traffic_env.road.controller import BaseController, Memory, push
from mixed_traffic_env.road.observations import (
    EQUILIBRIUM_SPEED,
    GAP_ERRORS,
    HEAD_ERROR,
    SPEED_ERRORS,
)
from mixed_traffic_env.support.numerics import Array

PAST = 20  # steps
SAMPLES = 2000
MAX_SIGNALS = 40


class Hankel(NamedTuple):
    """Past and future blocks of the inputs u, the head's speed e and the outputs y."""

    Up: Array
    Uf: Array
    Ep: Array
    Ef: Array
    Yp: Array
    Yf: Array


class DeepLcc(Planner):
    """Plan with a combination g of recorded trajectories, and with no model of the drivers.

        minimise    |Yf g|_Q^2 + input_weight |Uf g|^2 + lambda_g |g|^2 + lambda_y |Yp g - y|^2
        subject to  Up g = u, Ep g = e, Ef g = 0, and the bounds on accelerations and gaps.

    (u, e, y) are the last 20 steps. The outputs are every speed, with weight 1, and then the
    CAVs' gaps, with `gap_weight`.
    """

    def __init__(
        self,
        config: Config,
        *,
        gap_weight: float,
        input_weight: float,
        lambda_g: float,
        lambda_y: float,
        follow: float,
    ) -> None:
        super().__init__(config, follow=follow)
        n, m = config.n_vehicles, len(self.cavs)
        # The applied acceleration shows in the speed, unless something blurs or delays it.
        self.sees_input = not (config.actuator_lag or config.sensor_noise or config.message_delay)
        Up, Uf, Ep, Ef, Yp, Yf = compressed_hankel(config)
        weights = np.tile(np.repeat([1.0, gap_weight], [n, m]), HORIZON)
        H = (Yf.T * weights) @ Yf + input_weight * Uf.T @ Uf + lambda_y * Yp.T @ Yp
        factor = cho_factor(H + lambda_g * np.eye(len(H)))
        A = np.vstack([Up, Ep, Ef])
        C = np.vstack([Uf, Yf.reshape(HORIZON, n + m, -1)[:, n:].reshape(self.size, -1)])
        HA = cho_solve(factor, A.T)
        by_equalities = np.linalg.solve(A @ HA, HA.T @ C.T).T
        free = cho_solve(factor, C.T).T - by_equalities @ HA.T  # C H^-1, within A g = 0
        by_past = by_equalities[:, : len(Up) + len(Ep)]
        self.condense(np.hstack([by_past, lambda_y * free @ Yp.T]), free @ C.T)

    @classmethod
    def check(cls, config: Config) -> None:
        if config.road == "ring":
            raise Unsuited("deep-lcc records and follows a head, and a ring has none; use mpc")
        if (signals := config.n_vehicles + 2 * len(config.cavs)) > MAX_SIGNALS:
            raise Unsuited(
                f"deep-lcc would fit {signals} signals (vehicles plus twice the CAVs) from "
                f"{SAMPLES} samples, and its limit is {MAX_SIGNALS}; use mpc"
            )

    def start(self, observation: Array) -> Memory:
        signals = np.repeat(self._signals(observation)[:, None], PAST, axis=1)
        inputs = np.zeros((len(observation), PAST, len(self.cavs)))
        return *super().start(observation), inputs, signals

    def acceleration(self, observation: Array, memory: Memory) -> Array:
        head_speeds, inputs, signals = memory
        push(signals, self._signals(observation))
        if self.sees_input:
            speeds = signals[:, -2:, 1 + self.cavs]
            inputs[:, -1] = (speeds[:, 1] - speeds[:, 0]) / self.config.dt
        speed = self.reference(observation, head_speeds)
        gaps = self.config.equilibrium_gaps(speed)[:, self.cavs]
        equilibrium = np.hstack([np.repeat(speed[:, None], 1 + self.config.n_vehicles, 1), gaps])
        errors = signals - equilibrium[:, None]
        past = [part.reshape(len(speed), -1) for part in (inputs, errors[..., 0], errors[..., 1:])]
        command = self.decide(np.hstack(past), gaps)
        push(inputs, command)
        return command

    def _signals(self, observation: Array) -> Array:
        """Return the head's speed, every follower's, and the CAVs' gaps, all absolute."""
        speeds = np.column_stack([observation[HEAD_ERROR], observation[SPEED_ERRORS]])
        gaps, _, _ = self.radar(observation)
        return np.hstack([speeds + observation[EQUILIBRIUM_SPEED][:, None], gaps])


class _Explorer(BaseController):
    """Accelerates at random within 1 m/s^2, holds its gap loosely, and notes what it sees."""

    def __init__(self, config: Config, rng: np.random.Generator) -> None:
        super().__init__(config)
        self.rng = rng
        self.log: list[tuple[Array, Array]] = []

    def acceleration(self, observation: Array, memory: Memory) -> Array:
        holding = (0.05 * observation[GAP_ERRORS] - 0.3 * observation[SPEED_ERRORS])[:, self.cavs]
        command = holding + self.rng.uniform(-1, 1, holding.shape)
        self.log.append((observation[0], command[0]))
        return command


def hankel(config: Config) -> Hankel:
    """Record SAMPLES steps of the road under random inputs, on training seed 0.

    A sample is one step's inputs, and what is measured at that step's end.
    """
    rng = np.random.default_rng(0)
    time = np.arange(SAMPLES + 2) * config.dt
    speed = config.equilibrium_speed
    head = Trace(time, speed + min(speed, 1.0) * np.append(0, rng.uniform(-1, 1, SAMPLES + 1)))
    road = config.replace(
        head=head, equilibrium="fixed", ideal=True, safety_filter=False, duration=None, warmup=0
    )
    explorer = _Explorer(road, rng)
    rollout(road, explorer, [0])
    seen, inputs = (np.array(column) for column in zip(*explorer.log, strict=True))
    outputs = np.hstack([seen[SPEED_ERRORS], seen[GAP_ERRORS][:, explorer.cavs]])
    blocks = []
    for signal in (inputs[:-1], seen[HEAD_ERROR][1:, None], outputs[1:]):
        windows = sliding_window_view(signal, PAST + HORIZON, axis=0).transpose(2, 1, 0)
        blocks += np.split(windows.reshape(-1, windows.shape[-1]), [PAST * signal.shape[1]])
    return Hankel(*blocks)


def compressed_hankel(config: Config) -> Hankel:
    """Return the blocks in a basis of their row space. The best g lies there, as |g| is a cost."""
    return _compressed(config, config.driver_model)


@lru_cache(maxsize=1)
def _compressed(config: Config, driver: object) -> Hankel:
    """`driver` tells apart two models that were registered under one name."""
    blocks = hankel(config)
    rotated = np.transpose(np.linalg.qr(np.vstack(blocks).T, mode="r"))
    return Hankel(*np.split(rotated, np.cumsum([len(block) for block in blocks[:-1]])))


DEEP_LCC = Tunable(
    DeepLcc,
    {
        "gap_weight": Range(0.5, 0.001, 2.0),
        "input_weight": Range(0.1, 0.05, 100.0),
        "lambda_g": Range(100.0, 0.03, 1000.0),
        "lambda_y": Range(1e4, 1.0, 1e5),
        "follow": Range(1.0, 0.0, 1.0),
    },
    population=12,
    generations=8,
    home="deep-lcc",
)
