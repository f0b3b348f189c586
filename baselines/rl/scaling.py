"""The env as the networks see it in training: observations, actions and rewards of unit size."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.vec_env import VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from baselines.aims.practice import TRIP_HEADS
from baselines.rl.network import shape_action
from mixed_traffic_env import Config
from mixed_traffic_env.road.observations import GAP_ERRORS, MEASURED, observation_size
from mixed_traffic_env.sb3 import MixedTrafficVecEnv

TYPICAL_GAP, TYPICAL_SPEED = 10.0, 2.0  # m and m/s of deviation
ON_TRIPS = 3.0  # times as much
HORIZON = 12.0  # s, in which the discount falls to 1/e
TYPICAL_VALUE = 30.0  # the discounted sum of typical costs
WORST_COST = 10.0  # times the typical one, once compressed; a collision is charged this for ever


class Scaled(VecEnvWrapper):
    """Scales by fixed factors, which the saved network absorbs.

    The equilibrium speed is left out: where it never moves in training, its weights would stay
    random, and would then disturb the policy on any other road.

    The part of a command that a limit or the filter refuses is charged for. Otherwise the reward
    is flat there, and an actor that reaches full throttle stays at it. Costs above the typical
    one grow only with their logarithm, so that early blunders do not swamp the critic.
    """

    def __init__(self, config: Config, num_envs: int, action_curve: tuple[float, float]) -> None:
        self.action_curve = action_curve
        n, self.config, self.is_cav = config.n_vehicles, config, config.is_cav
        size = ON_TRIPS if config.head in TRIP_HEADS else 1.0
        gap, speed = size * TYPICAL_GAP, size * TYPICAL_SPEED
        factors = np.full(observation_size(n), 1 / speed)
        factors[GAP_ERRORS] = 1 / gap
        self.factors = factors[MEASURED]
        typical = (config.theta_s * gap) ** 2 + (config.theta_v * speed) ** 2
        self.typical_cost = n * typical * config.dt
        self.discount = 1 - config.dt / HORIZON
        space = Box(-np.inf, np.inf, self.factors.shape, np.float32)
        super().__init__(MixedTrafficVecEnv(config, num_envs), observation_space=space)

    def reset(self) -> Any:
        return self._scale(self.venv.reset())

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = shape_action(actions, self.action_curve)
        self.venv.step_async(self._actions)

    def step_wait(self) -> VecEnvStepReturn:
        observation, reward, done, infos = self.venv.step_wait()
        for env, info in enumerate(infos):
            if info["filtered"] or info["limited"]:
                reward[env] -= self._refusal_cost(env, info["acceleration"])
        cost = -reward / self.typical_cost
        cost = np.minimum(cost, 1) + np.log(np.maximum(cost, 1))
        cost = np.minimum(cost, WORST_COST) * (1 - self.discount)
        for ended in np.flatnonzero(done):
            info = infos[ended]
            info["terminal_observation"] = self._scale(info["terminal_observation"])
            if not info["TimeLimit.truncated"]:
                cost[ended] = WORST_COST
        return self._scale(observation), -TYPICAL_VALUE * cost, done, infos

    def _scale(self, observation: Any) -> Any:
        return (observation[MEASURED] * self.factors).astype(np.float32)

    def _refusal_cost(self, env: int, applied: np.ndarray) -> float:
        refused = self._actions[env] * self.config.action_scale - applied[self.is_cav]
        return self.config.theta_u**2 * self.config.dt * float(refused @ refused)
