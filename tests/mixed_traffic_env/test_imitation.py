"""`rollout` speaks the observation, action and reward of the configuration's env."""

import gymnasium as gym
import numpy as np
import pytest

from mixed_traffic_env import make_config, rollout


class Wobble:
    def predict(self, obs, state=None, episode_start=None, deterministic=True):
        return 0.1 * np.cos(9 * obs[:, :1] + obs[:, 1:2]), None


@pytest.mark.filterwarnings("ignore:.*outside the action space")
@pytest.mark.parametrize("policy", [None, Wobble()])
@pytest.mark.parametrize("options", [{}, {"setup": "rl", "reward": "energy"}])
def test_the_recorded_actions_drive_the_env_through_the_recorded_observations(policy, options):
    config = make_config(**options, head="extra-urban", duration=20, integrator="euler")
    episode = rollout(config, policy, [4, 5], observations=True)[1]
    assert len(episode.observation) == len(episode.action) + 1 == 201
    env = gym.make("MixedPlatoon-v0", setup=config)
    first, _ = env.reset(seed=5, options={"spacing": episode.spacing[0]})
    seen, rewards, *_ = zip(*map(env.step, episode.action), strict=True)
    np.testing.assert_allclose([first, *seen], episode.observation, atol=1e-3)
    if policy:
        np.testing.assert_allclose(rewards, episode.reward[1:], atol=1e-5)
        np.testing.assert_allclose(
            policy.predict(episode.observation[:-1])[0], episode.action, atol=1e-5
        )


def test_humans_actions_outside_the_space_are_told():
    with pytest.warns(UserWarning, match="outside the action space"):
        rollout(make_config("rl"), None, [0], observations=True)


@pytest.mark.filterwarnings("error")
def test_the_guides_recipe_stays_inside_the_action_space():
    config = make_config("rl", action="acceleration")
    episodes = rollout(config, None, range(5), observations=True)
    assert 0.1 < max(np.abs(episode.action).max() for episode in episodes) <= 1
