"""Constrained model predictive control on the linearised road."""

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve, expm

from baselines.checks import Unsuited
from baselines.controllers.planning import HORIZON, Planner
from baselines.controllers.tuning import Range, Tunable
from hinf_pi.models.linear import linear_model
from hinf_pi.models.plant import Plant
from mixed_traffic_env import Config
from mixed_traffic_env.road.controller import Memory
from mixed_traffic_env.road.observations import (
    EQUILIBRIUM_SPEED,
    GAP_ERRORS,
    HEAD_ERROR,
    MEASURED,
    SPEED_ERRORS,
)
from mixed_traffic_env.support.numerics import Array

MAX_VEHICLES, MAX_CAVS = 100, 20


class Mpc(Planner):
    """Minimise the predicted cost over 50 steps, within the bounds on accelerations and gaps.

    Every speed has weight 1, a CAV's gap `gap_weight`, a human's `human_share` of that, and an
    acceleration `input_weight`. The head's deviation is predicted to decay with the time constant
    `head_memory`, in s. The terminal cost is that of `tail` more seconds without bounds.
    """

    def __init__(
        self,
        config: Config,
        *,
        gap_weight: float,
        input_weight: float,
        human_share: float,
        head_memory: float,
        tail: float,
        follow: float,
    ) -> None:
        super().__init__(config, follow=follow)
        model = linear_model(config)
        A, B = discretise(model, config, head_memory)
        weights = np.ravel([(gap_weight * (1 if cav else human_share), 1) for cav in config.is_cav])
        Q = block_diag(model.lift.T * weights @ model.lift, 0.0)
        R = input_weight * np.eye(len(self.cavs))
        terminal = cost_to_go(A, B, Q, R, round(tail / config.dt))

        # Step by step, [x; w] as a linear map of [x0; w0; u0; ...; u49].
        size, gaps = len(A), []
        state, inputs = np.split(np.eye(size + self.size), [size])
        hessian = input_weight * inputs.T @ inputs
        for step, u in enumerate(np.split(inputs, HORIZON), 1):
            state = A @ state + B @ u
            hessian += state.T @ ((terminal if step == HORIZON else Q) @ state)
            gaps.append(model.lift[2 * self.cavs] @ state[:-1])
        free, C = np.split(np.vstack([inputs, *gaps]), [size], axis=1)
        CH = cho_solve(cho_factor(hessian[size:, size:]), C.T).T
        plan_map = (free - CH @ hessian[size:, :size]) @ block_diag(model.reduce, 1.0)
        self.condense(plan_map, CH @ C.T)

    @classmethod
    def check(cls, config: Config) -> None:
        if config.n_vehicles > MAX_VEHICLES or len(config.cavs) > MAX_CAVS:
            raise Unsuited(
                f"mpc plans for at most {MAX_VEHICLES} vehicles and {MAX_CAVS} CAVs, not "
                f"{config.n_vehicles} and {len(config.cavs)}; use lqr or acc"
            )

    def acceleration(self, observation: Array, memory: Memory) -> Array:
        speed = self.reference(observation, memory[0])
        v_star, moved = observation[EQUILIBRIUM_SPEED], observation.copy()
        gaps, theirs = self.config.equilibrium_gaps([speed, v_star])
        moved[GAP_ERRORS] += theirs - gaps
        moved[SPEED_ERRORS] += (v_star - speed)[:, None]
        moved[HEAD_ERROR] += v_star - speed
        return self.decide(moved[MEASURED], gaps[:, self.cavs])


def discretise(model: Plant, config: Config, head_memory: float) -> tuple[Array, Array]:
    """Return one step of [x; w] by the env's integrator. On a ring, w is not measured."""
    n, m = model.B.shape
    flow = np.zeros((n + 1 + m, n + 1 + m))
    measured = model.E if config.road == "platoon" else np.zeros_like(model.E)
    flow[:n] = np.hstack([model.A, measured, model.B]) * config.dt
    step = np.eye(len(flow)) + flow if config.integrator == "euler" else expm(flow)
    step[n, n] = np.exp(-config.dt / head_memory) if head_memory else 0.0
    return step[: n + 1, : n + 1], step[: n + 1, n + 1 :]


def cost_to_go(A: Array, B: Array, Q: Array, R: Array, steps: int) -> Array:
    """Return P, where x'Px is the least cost of this state and `steps` more."""
    P = Q
    for _ in range(steps):
        K = np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
        closed = A - B @ K
        P = Q + K.T @ R @ K + closed.T @ P @ closed
    return P


MPC = Tunable(
    Mpc,
    {
        "gap_weight": Range(0.5, 0.001, 2.0),
        "input_weight": Range(0.1, 0.05, 300.0),
        "human_share": Range(0.0, 0.0, 1.0),
        "head_memory": Range(0.0, 0.0, 8.0),
        "tail": Range(0.0, 0.0, 30.0),
        "follow": Range(1.0, 0.0, 1.0),
    },
    population=12,
    generations=10,
    home="deep-lcc",
)
