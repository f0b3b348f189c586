"""`thrifty`: a controller that forecasts the head and plans with the guard's budget.

The budget is the balance less the storage V; see `hinf_pi.budget`. Keeping it above 0 at the least
cost is, by Lagrange, the same as minimising the cost plus a multiple of V. So this is an LQR on the
road and a model of the head, with a weight on V that rises as the budget runs low.
"""

from collections.abc import Mapping
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from baselines.checks import Unsuited
from baselines.controllers.tuning import Range, Tunable
from hinf_pi import Policy
from hinf_pi.guarding.claim import GuardClaim
from hinf_pi.guarding.controller import guard
from hinf_pi.guarding.design import optimum
from hinf_pi.guarding.request import certified_law, model_of
from mixed_traffic_env import Config, InputError
from mixed_traffic_env.road.observations import HEAD_ERROR, STATE
from mixed_traffic_env.support.numerics import Array

RATIO = 1.1  # of gamma to the optimum, at which it is tuned: there the budget is scarce
ORDER = 4  # of the head's model


class Thrifty:
    """Plans for the guard `law`, which must show it the budget.

    Each parameter is a number, or a column with one for each episode of the batch.

    The head's speed is taken for noise through two oscillators, `slow` and `fast` in rad/s, each
    with its damping; a Kalman filter that expects errors of `blur` m/s tracks them. The weight on
    V, in 1/s, moves from `easy` to `tight`, and is half way when V is `caution` times the budget.
    `gap_scale` multiplies the weight on the gaps, as for `lqr`.
    """

    full_state = True

    def __init__(self, config: Config, law: Policy, parameters: Mapping[str, ArrayLike]) -> None:
        self.config, self.parameters = config, parameters
        self._claim = cast(GuardClaim, law.claim)
        self._step = self._claim.step.following
        table = np.column_stack([np.ravel(values) for values in parameters.values()])
        rows, which = np.unique(table, axis=0, return_inverse=True)
        plans = [self._plan(**dict(zip(parameters, row, strict=True))) for row in rows.tolist()]
        parts = (np.array(part)[which.ravel()] for part in zip(*plans, strict=True))
        self._head, self._correction, self._easy, self._tight, self._caution = parts

    def for_guard(self, law: Policy) -> "Thrifty":
        """Return the same controller, planning for another guard."""
        return Thrifty(self.config, law, self.parameters)

    def _plan(
        self,
        *,
        slow: float,
        slow_damping: float,
        fast: float,
        fast_damping: float,
        blur: float,
        easy: float,
        tight: float,
        caution: float,
        gap_scale: float,
    ) -> tuple[Any, ...]:
        """Return the head's step, the filter's correction, the two feedbacks, and `caution`."""
        dt, (m, size) = self.config.dt, self._claim.road.shape
        poles = np.polymul(
            [1, 2 * slow_damping * slow, slow**2], [1, 2 * fast_damping * fast, fast**2]
        )
        flow, unit = np.eye(ORDER, k=1), np.eye(ORDER)
        flow[-1] = -poles[:0:-1]
        head, noise = linalg.expm(dt * flow), blur**2 + self.config.noise_of_speed**2
        spread = linalg.solve_discrete_are(head.T, unit[:, :1], dt * np.diag(unit[-1]), [[noise]])

        # The state is x, and then the head's speed and its derivatives.
        A = np.pad(self._step[:, :size], (0, ORDER - 1))
        A[:size, size - 1 :] += np.outer(self._step[:, size + m], head[0])
        A[size:, size - 1 :] = head[1:]
        B = np.pad(self._step[:, size : size + m], ((0, ORDER - 1), (0, 0)))
        weights, R = self._claim.road.weights, self.config.theta_u**2 * np.eye(m)
        weights[0::2] *= gap_scale
        feedbacks = []
        for on_storage in (easy, tight):
            Q = np.pad(np.diag(weights**2) + on_storage * self._claim.P, (0, ORDER - 1))
            X = linalg.solve_discrete_are(A, B, Q, R)
            feedbacks.append(np.linalg.solve(R + B.T @ X @ B, B.T @ X @ A))
        return head, spread[:, 0] / (spread[0, 0] + noise), *feedbacks, caution

    def predict(
        self,
        observation: ArrayLike,
        state: Array | None = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Array]:
        """Return the action and the estimate of the head, for observations with the gauge."""
        seen = np.array(observation, float, ndmin=2)
        full, gauge = seen[:, :-1], seen[:, -1]  # the guard appends its gauge
        budget, head_error = self._claim.max_budget * gauge**2, full[HEAD_ERROR]
        head = np.zeros((len(full), ORDER))
        head[:, 0] = head_error
        if state is not None:
            expected = (self._head @ state[:, :, None])[:, :, 0]
            expected += self._correction * (head_error[:, None] - expected[:, :1])
            head = np.where(np.reshape(episode_start, (-1, 1)), head, expected)
        storage = self._claim.value(full)
        need = (storage / (storage + self._caution * budget + 1e-300))[:, None, None]
        K = self._easy + need * (self._tight - self._easy)
        u = -(K @ np.hstack([full[STATE], head])[:, :, None])[:, :, 0]
        return self.config.to_action(u), head


class _Maker:
    """What the tuner asks for: a `Thrifty` behind its guard."""

    __name__ = "thrifty"

    def __call__(self, config: Config, **parameters: ArrayLike) -> Any:
        law = self.check(config)
        return guard(Thrifty(config, law, parameters), config.plain(), saved=law, sees_budget=True)

    def check(self, config: Config) -> Policy:
        """Return the guard's law, or raise `Unsuited`."""
        if config.road == "ring":
            raise Unsuited("thrifty forecasts the head, and a ring has none; use lqr+guard")
        try:
            return certified_law(config, RATIO * optimum(model_of(config)))
        except InputError as error:
            raise Unsuited(str(error)) from None


THRIFTY = Tunable(
    _Maker(),
    {
        "slow": Range(0.2, 0.05, 0.6),
        "slow_damping": Range(0.4, 0.05, 3.0),
        "fast": Range(0.6, 0.3, 3.0),
        "fast_damping": Range(0.2, 0.05, 3.0),
        "blur": Range(0.01, 0.001, 1.0),
        "easy": Range(0.01, 0.001, 0.1),
        "tight": Range(0.15, 0.01, 1.0),
        "caution": Range(30.0, 0.3, 300.0),
        "gap_scale": Range(0.3, 0.1, 2.0),
    },
    population=18,
    generations=12,
    elementwise=True,
)
