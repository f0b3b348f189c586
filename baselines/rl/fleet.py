"""Platoons behind made-up jams, in which each CAV is one env to Stable-Baselines3."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvStepReturn

from baselines.aims.cap import MAX_GAP
from baselines.rl import radar
from baselines.rl.network import shape_action
from mixed_traffic_env import Config
from mixed_traffic_env.energy import ENERGY_MODELS
from mixed_traffic_env.engine import layout as at
from mixed_traffic_env.engine.simulator import Simulator
from mixed_traffic_env.road.observations import Radar
from mixed_traffic_env.support.numerics import Array

HOLD = 4.0  # s for which an action is repeated
HORIZON = 60.0  # s, in which the discount falls to 1/e
REFUSAL, EXCESS, COLLISION = 0.02, 0.1, 20.0  # the cost of a (m/s^2)^2, of a metre, and of one
DELAY = 0.04  # the cost of 100 m of gap at 30 m/s, without which the platoon gets less far


class CavsAsEnvs(VecEnv):
    """A CAV pays for the energy that it and the humans behind it, up to the next CAV, waste.

    Waste is what a car uses beyond steady driving at its speed and beyond the gain in kinetic
    energy. The rest depends on the head and hardly on the CAV, and would drown the signal.
    So would the waves among those humans, which no radar shows. Platoons therefore drive in pairs,
    with the same head, noise and cap, and a CAV is paid what it wastes less than its twin. That
    leaves the expected gradient as it is. Half of the pairs have the default cap on the gap.
    """

    action_curve = radar.ACTION_CURVE
    render_mode = None

    def __init__(self, config: Config, agents: int) -> None:
        self.config, self._radar = config, Radar(config)
        self._shape = count, cavs = 2 * max(agents // len(config.cavs) // 2, 1), len(config.cavs)
        self._simulator, self._rate = Simulator(config, count), ENERGY_MODELS[config.energy].rate
        self._repeat = max(round(HOLD / config.dt), 1)
        self.discount = 1 - self._repeat * config.dt / HORIZON
        leaders = np.cumsum(config.is_cav) - 1
        self._groups = (leaders == np.arange(cavs)[:, None]).astype(float)  # (CAVs, vehicles)
        self._groups /= self._groups.sum(axis=1, keepdims=True)
        seen = Box(-np.inf, np.inf, (radar.FEATURES,), np.float32)
        super().__init__(count * cavs, seen, Box(-1.0, 1.0, (1,), np.float32))

    def reset(self) -> Any:
        count, seed = self._shape[0], self._seeds[0] or 0
        self._simulator.seed([seed + platoon // 2 for platoon in range(count)])
        self._rng = np.random.default_rng(seed)
        self._observation, self._out = self._simulator.reset()
        self._means, self._caps = np.empty((*self._shape, len(radar.WINDOWS))), np.empty((count, 1))
        self._begin(np.arange(count))
        # The first episodes are cut short, so that a rollout holds every phase of a jam.
        self._left = self._rng.uniform(0, self._simulator.steps_left(), count // 2).repeat(2)
        return self._features()

    def _begin(self, platoons: Any) -> None:
        self._means[platoons] = radar.first_means(self._radar(self._observation[platoons])[2])
        drawn = self._rng.uniform(*radar.CAPS, len(platoons) // 2).repeat(2)
        self._caps[platoons, 0] = np.where(platoons // 2 % 2, drawn, MAX_GAP)

    def _features(self) -> Any:
        seen = radar.features(*self._radar(self._observation), self._means, self._caps)
        return seen.reshape(self.num_envs, -1).astype(np.float32)

    def step_async(self, actions: np.ndarray) -> None:
        self._correction = shape_action(actions.reshape(self._shape), self.action_curve)

    def step_wait(self) -> VecEnvStepReturn:
        cost, crashed = np.zeros(self._shape), np.zeros(self._shape, dtype=bool)
        seen = self._radar(self._observation)
        for _ in range(self._repeat):
            wanted = radar.wanted(self._correction, *seen, self._caps)
            action = self.config.to_action(wanted)
            self._observation, self._out, _ = self._simulator.step(action.astype(float, order="C"))
            seen = self._radar(self._observation)
            radar.update_means(self._means, seen[2], self.config.dt)
            gap, speed, acceleration = self._out[at.CARS :].reshape(3, self.config.n_vehicles, -1)
            cost += (self._groups @ self._waste(speed, acceleration)).T
            refused = np.where(seen[1] > 0, wanted - acceleration[self.config.is_cav].T, 0.0)
            cost += REFUSAL * refused**2 + EXCESS * np.maximum(seen[0] - self._caps, 0)
            cost += DELAY * seen[0] / 100 * (seen[1] / 30) ** 2
            if self._out[at.COLLISION].any():
                crashed |= (self._groups @ (gap <= 0)).T > 0
        self._left -= self._repeat
        over = crashed.any(axis=1) | (self._out[at.TRUNCATED] > 0) | (self._left <= 0)
        over = over.reshape(-1, 2).any(axis=1).repeat(2)
        done = np.repeat(over, self._shape[1])
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        if (ended := np.flatnonzero(over)).size:
            last = self._features()
            for agent in np.flatnonzero(done & ~crashed.ravel()):
                infos[agent] = {"terminal_observation": last[agent], "TimeLimit.truncated": True}
            self._simulator.reset_into(ended, self._observation, self._out)
            self._begin(ended)
            self._left[ended] = np.inf
        twins = cost[np.arange(len(cost)) ^ 1]
        reward = (twins - cost) / self._repeat - COLLISION * crashed
        return self._features(), reward.ravel().astype(np.float32), done, infos

    def _waste(self, speed: Array, acceleration: Array) -> Array:
        """Return each car's waste, as a share of what steady driving at 15 m/s uses."""
        a = acceleration.astype(np.float32)
        v = speed.astype(np.float32) - self.config.dt / 2 * a
        steady = self._rate(v, 0.0)
        kinetic = (self._rate(v, 0.01) - steady) * 100 * a
        return (self._rate(v, a) - steady - kinetic) / self._rate(15.0, 0.0)

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def close(self) -> None:
        self._simulator.close()

    def _unused(self, *arguments: Any, **keywords: Any) -> Any:
        raise NotImplementedError("a fleet has no separate env objects")

    set_attr = env_method = env_is_wrapped = _unused


Fleet = CavsAsEnvs  # its released name
