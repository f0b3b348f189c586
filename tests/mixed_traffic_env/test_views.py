"""Observations, actions and rewards by name, and the set-up `rl`."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest

from mixed_traffic_env import Config, InputError, Trace, make_config, measure, rollout
from mixed_traffic_env.envs.adapter import InView

IDS = ["MixedPlatoon-v0", "MixedRing-v0"]
SMALL = {"n_vehicles": 5, "cavs": [2, 4], "duration": 3, "driver_noise": 0.2}


def closing(seen):
    return np.stack([seen.gap / 10, seen.speed - seen.speed_ahead], axis=-1)


def smooth(step):
    return -step.cost - np.abs(step.acceleration).sum(axis=1)


class Linear:
    def __init__(self, count=1):
        self.count = count

    def predict(self, obs, state=None, episode_start=None, deterministic=True):
        return np.float32(0.02 * (obs[..., : self.count] - obs[..., 1:2]) - 0.1), None


def play(env, policy, seed=3):
    obs, rows, over = env.reset(seed=seed)[0], [], False
    while not over:
        obs, reward, terminated, truncated, info = env.step(policy.predict(obs)[0])
        assert obs in env.observation_space
        rows.append((obs, reward, info["spacing"]))
        over = terminated or truncated
    return [np.array(column) for column in zip(*rows, strict=True)]


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("fields", [{}, {"random_drivers": True}, {"cav_gap": (8, 1)}])
def test_the_radar_views_show_what_the_info_says(env_id, fields):
    for view in ("radar", "scaled-radar"):
        env = gym.make(env_id, observation=view, **SMALL | {"cavs": [1, 4]}, **fields)
        env.reset(seed=0)
        for _ in range(20):
            obs, *_, info = env.step([-0.1, -0.2])
        speeds = np.r_[info["head_velocity"], info["velocity"]]
        gap, speed, ahead = info["spacing"][[0, 3]], speeds[[1, 4]], speeds[[0, 3]]
        parts = (
            [gap, speed, ahead] if view == "radar" else [gap / 20, speed / 20, (ahead - speed) / 2]
        )
        assert obs == pytest.approx(np.column_stack(parts).ravel(), abs=1e-4)


def test_the_scaled_view_is_bounded_and_can_be_rescaled():
    env = gym.make("MixedPlatoon-v0", setup="rl")
    start = {"spacing": [25, 400, 20], "velocity": [16, 15, 13]}
    expected = np.array([1, 0.5, 10, 0, 0, -1, 0, 0.5])
    assert env.reset(options=start)[0] == pytest.approx(expected)
    rescaled = gym.wrappers.RescaleObservation(env, np.float32(-1), np.float32(1))
    assert rescaled.reset(options=start)[0] == pytest.approx(expected / 10, abs=1e-6)


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize(
    "names",
    [
        {"setup": "rl"},
        {"observation": "radar", "reward": "energy"},
        {"observation": closing, "action": "residual", "reward": smooth},
    ],
)
def test_every_env_and_rollout_agree(env_id, names):
    sb3 = pytest.importorskip("mixed_traffic_env.sb3")
    env, policy = gym.make(env_id, **SMALL, **names), Linear(2)
    seen, rewards, spacing = play(env, policy)
    config = env.unwrapped.config
    vector, vec_env = gym.make_vec(env_id, 3, **SMALL, **names), sb3.MixedTrafficVecEnv(config, 3)
    vec_env.seed(2)
    obs, other = vector.reset(seed=2)[0], vec_env.reset()
    for step in range(30):
        obs, reward, *_ = vector.step(policy.predict(obs)[0])
        other, paid, _, infos = vec_env.step(policy.predict(other)[0])
        assert np.array_equal(obs[1], seen[step]) and reward[1] == pytest.approx(rewards[step])
        assert np.array_equal(infos[1].get("terminal_observation", other[1]), seen[step])
        assert paid[1] == pytest.approx(rewards[step])
    obs, reward, *_ = vector.step(np.zeros((3, 2)))
    assert np.array_equal(obs, other) and not reward.any()  # both have begun the next episodes
    episode = rollout(config, policy, [9, 3])[1]
    assert np.array_equal(episode.spacing[1:], spacing)
    assert episode.reward == pytest.approx(np.r_[0, rewards])


@pytest.mark.parametrize("action", [-1, 0, 1])
def test_the_rl_car_survives_a_full_stop_whatever_it_asks(action):
    stop = Trace([0, 5, 10, 30], [25, 25, 0, 0])
    env = gym.make("MixedPlatoon-v0", setup="rl", head=stop)
    env.reset(seed=0)
    steps = [env.step([action]) for _ in range(300)]
    assert not any(step[2] for step in steps) and steps[-1][4]["velocity"][0] < 0.5


def test_the_residual_action_keeps_its_meaning():
    """Users' stored networks depend on these numbers."""
    env = gym.make("MixedPlatoon-v0", setup="rl", head="steady")
    env.reset(options={"spacing": [30, 20, 20], "velocity": [14, 15, 15]})
    assert env.step([-0.5])[4]["acceleration"][0] == pytest.approx(0.2 + 0.2 - 0.2)


def test_a_full_state_controller_drives_the_same_in_any_view():
    class Full(Linear):
        full_state = True

    config = make_config("rl", duration=5)
    expected = rollout(config.plain(), Full(), [3])[0].spacing[1:]
    assert np.array_equal(rollout(config, Full(), [3])[0].spacing[1:], expected)
    shown = InView(Full(), config)
    assert play(gym.make(IDS[0], setup=config), shown)[2] == pytest.approx(expected, abs=1e-4)
    with pytest.raises(InputError, match="hides part of the state"):
        InView(Full(), config.replace(observation="radar"))


@pytest.mark.parametrize("energy", ["akcelik", "suv", "electric"])
def test_the_energy_reward_is_the_measured_fuel_and_a_charge_for_falling_back(energy):
    env = gym.make(IDS[0], reward="energy", energy=energy, cavs=[2], duration=10, head="sine")
    _, rewards, spacing = play(env, Linear())
    fuel = measure(rollout(env.unwrapped.config, Linear(), [3])[0])["fuel_ml"]
    charge = 0.03**2 * 0.1 * np.sum(np.maximum(spacing[:, 1] - 20, 0) ** 2)
    assert charge > 1 and rewards.sum() == pytest.approx(-fuel - charge)


def test_neither_parking_nor_crashing_saves_energy():
    def total(action, **fields):
        class Constant:
            def predict(self, obs):
                return [action], None

        return play(gym.make(IDS[0], reward="energy", head="steady", **fields), Constant())[1].sum()

    assert total(1) < total(-1) < total(0)
    assert total(1, collision_penalty=0) - total(1, collision_penalty=7) == pytest.approx(7)


@pytest.mark.parametrize("penalty", [None, 7])
def test_a_users_reward_keeps_the_collision_penalty(penalty):
    def rewards(reward):
        env = gym.make(IDS[0], reward=reward, collision_penalty=penalty)
        env.reset(seed=0)
        return [env.step([1])[1] for _ in range(50)]

    assert min(rewards("cost")) < -7
    assert rewards(lambda step: -step.cost) == pytest.approx(rewards("cost"))


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_keeps_its_view_and_reward(clone):
    env = gym.make(IDS[0], setup="rl", reward="energy").unwrapped
    env.reset(seed=0)
    one, two = clone(env).step([0.3]), env.step([0.3])
    assert np.array_equal(one[0], two[0]) and one[1] == two[1]


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"observation": "radr"}, "did you mean 'radar'"),
        ({"action": "speed"}, "acceleration, residual"),
        ({"reward": "fuel"}, "cost, energy"),
        ({"reward": 3}, "reward=3"),
        ({"energy": "diesel"}, "akcelik"),
        ({"observation": lambda seen: seen.gap[0]}, "a row of finite numbers for each"),
        ({"observation": lambda seen: (seen.gap, seen.speed)}, "one array"),
        ({"reward": lambda step: step.spacing}, "one finite number for each"),
        ({"reward": lambda step: step.cost * np.nan}, "one finite number for each"),
        ({"setup": Config.from_dict(Config(reward=smooth).to_dict())}, "pass the function"),
    ],
)
def test_bad_names_and_functions_are_refused(fields, words):
    with pytest.raises(InputError, match=words):
        play(gym.make(IDS[0], **fields), Linear())


@pytest.mark.parametrize("action", [np.nan, np.inf])
def test_a_residual_that_is_not_finite_is_refused(action):
    env = gym.make(IDS[0], setup="rl")
    env.reset(seed=0)
    with pytest.raises(InputError, match="finite"):
        env.step([action])
