"""Train one policy that every CAV shares, each seeing only its own radar.

The road is a PettingZoo env with an agent for each CAV. To Stable-Baselines3, each agent looks like
one env of a batch, so a single network learns from all of them. It needs the extras `rl` and
`multi`, and takes about half a minute. With `--quick` it trains too briefly to learn.
"""

import sys

import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv

from mixed_traffic_env import make_config, parallel_env, rollout


class AgentsAsEnvs(VecEnv):
    """The agents of one parallel env, which all end together, as a batch of envs."""

    def __init__(self, road):
        self.road, first = road, road.possible_agents[0]
        super().__init__(
            road.max_num_agents, road.observation_space(first), road.action_space(first)
        )

    def reset(self):
        observations, _ = self.road.reset(seed=self._seeds[0])
        self._reset_seeds()
        return np.array(list(observations.values()))

    def step_async(self, actions):
        self.actions = dict(zip(self.road.agents, actions, strict=True))

    def step_wait(self):
        seen, rewards, crashed, cut, _ = (
            np.array(list(result.values())) for result in self.road.step(self.actions)
        )
        infos = [
            {"terminal_observation": row, "TimeLimit.truncated": not crash}
            for row, crash in zip(seen, crashed, strict=True)
        ]
        return seen if self.road.agents else self.reset(), rewards, crashed | cut, infos

    def get_attr(self, attr_name, indices=None):
        return [getattr(self.road, attr_name)] * self.num_envs

    def env_is_wrapped(self, wrapper_class, indices=None):
        return [False] * self.num_envs

    def close(self):
        self.road.close()

    set_attr = env_method = None  # PPO uses neither


class EveryCav:
    """The shared policy as one controller of the whole road, for `rollout` and `compare`."""

    def __init__(self, model):
        self.model = model

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        actions, _ = self.model.predict(observation.reshape(-1, 3), deterministic=deterministic)
        return actions.reshape(len(observation), -1), None


config = make_config("rl", n_vehicles=6, cavs=[1, 4], observation="scaled-radar")
model = PPO(
    "MlpPolicy",
    AgentsAsEnvs(parallel_env(config)),
    n_steps=600,
    batch_size=200,
    learning_rate=1e-3,
    seed=0,
)


def cost(policy):
    return -np.mean(
        [episode.reward.sum() for episode in rollout(config, policy, range(1000, 1020))]
    )


print(f"cost of an episode with humans in every car: {cost(None):.1f}")
print(f"with the untrained policy: {cost(EveryCav(model)):.1f}")
model.learn(1200 if "--quick" in sys.argv else 48_000)
print(f"with the trained policy: {cost(EveryCav(model)):.1f}")
