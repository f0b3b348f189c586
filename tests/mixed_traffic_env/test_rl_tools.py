"""What RL libraries do with the envs: copies, masks, attributes and actions out of range."""

import copy
import warnings

import gymnasium as gym
import numpy as np
import pytest

from mixed_traffic_env import make_config, parallel_env
from mixed_traffic_env.envs.adapter import InView


def first_speeds(env):
    env.reset()
    agent = env.agents[0]
    return [env.step({agent: [0.0]})[4][agent]["head_velocity"] for _ in range(3)]


def test_unseeded_copies_of_a_parallel_env_differ_and_seeded_ones_do_not():
    pytest.importorskip("pettingzoo")
    env = parallel_env("rl")
    assert len({tuple(first_speeds(copy.deepcopy(env))) for _ in range(3)}) == 3
    env.reset(seed=1)
    assert len({tuple(first_speeds(copy.deepcopy(env))) for _ in range(3)}) == 1


def test_unseeded_copies_of_the_sb3_env_differ():
    env = pytest.importorskip("mixed_traffic_env.sb3").MixedTrafficVecEnv("rl", 1)
    copies = [copy.deepcopy(env) for _ in range(3)]
    for one in copies:
        one.reset()
    assert len({one.step(np.zeros((1, 1)))[3][0]["head_velocity"] for one in copies}) == 3


def test_a_collision_shows_through_the_resets_info_as_supersuit_merges_them():
    pytest.importorskip("pettingzoo")
    env = parallel_env("paper")
    env.reset(seed=0)
    while env.agents:
        *_, terminated, _, infos = env.step({"cav_1": [1.0]})
    assert terminated["cav_1"] and (infos["cav_1"] | env.reset()[1]["cav_1"])["collision"]
    assert not env.reset()[1]["cav_1"]["collision"]


def test_a_masked_reset_marks_only_its_envs_in_the_info():
    envs, mask = gym.make_vec("MixedPlatoon-v0", 3), np.array([False, True, False])
    assert envs.reset(seed=0)[1]["_spacing"].all()
    info = envs.reset(options={"reset_mask": mask})[1]
    assert all((rows == mask).all() for key, rows in info.items() if key[0] == "_")


def test_a_field_that_was_set_can_be_read():
    env = gym.make("MixedPlatoon-v0")
    env.set_wrapper_attr("speed", 12)
    assert env.has_wrapper_attr("speed") and env.get_wrapper_attr("speed") == 12


@pytest.mark.parametrize("count", [None, 2])
def test_a_residual_action_outside_its_space_warns_once(count):
    options = {"id": "MixedPlatoon-v0", "setup": "rl"}
    env = gym.make_vec(num_envs=count, **options) if count else gym.make(**options)
    env.reset(seed=0)
    ones = np.ones(env.action_space.shape)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for size in 1, -1, -5, 5:
            env.step(size * ones)
    assert ["action of size 5 " in str(warning.message) for warning in caught] == [True]


@pytest.mark.filterwarnings("error")
def test_a_residual_that_stands_for_an_acceleration_does_not():
    class Brake:
        def predict(self, observation, **_):
            return np.full((len(observation), 1), -0.5), None

    env = gym.make("MixedPlatoon-v0", setup="rl")
    action = InView(Brake(), make_config("rl")).predict(env.reset(seed=0)[0])[0]
    assert action[0] < -5 and env.step(action)[4]["acceleration"][0] == pytest.approx(-2.5)
