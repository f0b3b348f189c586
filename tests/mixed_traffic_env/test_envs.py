"""The Gymnasium and Stable-Baselines3 interfaces."""

import copy
import json
import pickle
import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from mixed_traffic_env import InputError, Trace, rollout

IDS = ["MixedPlatoon-v0", "MixedRing-v0"]
EVERYTHING = {
    "n_vehicles": 5,
    "cavs": [2, 4],
    "duration": 4,
    "warmup": 1,
    "random_drivers": True,
    "driver_noise": 0.2,
    "reaction_delay": 0.2,
    "actuator_lag": 0.3,
    "sensor_noise": 0.1,
    "message_delay": 0.2,
    "safety_filter": True,
}
CRASHING = {"duration": 6}


def act(obs, m):
    """Depends on the observation, and drives some unfiltered episodes into the car ahead."""
    return np.float32(0.2 + 0.1 * obs[..., -2:-1] + 0.01 * obs[..., :m])


def play(env, seed, steps):
    obs, _ = env.reset(seed=seed)
    rows = []
    for _ in range(steps):
        obs, reward, terminated, truncated, info = env.step(act(obs, env.action_space.shape[0]))
        rows.append((obs, reward, terminated, truncated, info["spacing"]))
        if terminated or truncated:
            obs, _ = env.reset()
    return [np.array(column) for column in zip(*rows, strict=True)]


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("options", [{}, EVERYTHING])
def test_both_checkers_pass_without_a_warning(env_id, options, monkeypatch):
    sb3 = pytest.importorskip("stable_baselines3.common.env_checker")
    pytest.importorskip("pygame")
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(env_id, **options).unwrapped)
        sb3.check_env(gym.make(env_id, render_mode="rgb_array", **options), skip_render_check=False)


@pytest.mark.parametrize("env_id", IDS)
def test_a_seed_fixes_the_episode(env_id):
    env = gym.make(env_id, **EVERYTHING)
    first, other, again = (play(env, seed, 90)[0] for seed in (1, 2, 1))
    assert np.array_equal(first, again)
    assert not np.allclose(first, other) and not np.allclose(first[:40], first[40:80])


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("options", [CRASHING, EVERYTHING])
def test_single_vector_and_sb3_envs_agree_to_the_bit(env_id, options):
    sb3 = pytest.importorskip("mixed_traffic_env.sb3")
    count, steps = 133, 130  # more than one block, the last one partly filled
    vector = gym.make_vec(env_id, count, **options)
    m = vector.single_action_space.shape[0]
    obs, native, resetting = vector.reset(seed=7)[0], [], np.zeros(count, bool)
    for _ in range(steps + 5):
        obs, reward, terminated, truncated, info = vector.step(act(obs, m))
        native.append((obs, reward, terminated, truncated, info["spacing"], ~resetting))
        resetting = terminated | truncated
    *native, real = (np.array(column) for column in zip(*native, strict=True))

    vec_env, adapted = sb3.MixedTrafficVecEnv(vector.unwrapped.config, count), []
    vec_env.seed(7)
    obs = vec_env.reset()
    for _ in range(steps):
        obs, reward, done, infos = vec_env.step(act(obs, m))
        last = [info.get("terminal_observation", o) for o, info in zip(obs, infos, strict=True)]
        adapted.append((last, reward, done, [info["TimeLimit.truncated"] for info in infos]))
    adapted = [np.array(column) for column in zip(*adapted, strict=True)]

    for env in (0, 1, 70, count - 1):
        single = play(gym.make(env_id, **options), 7 + env, steps)
        for alone, batched in zip(single, native, strict=True):
            assert np.array_equal(alone, batched[real[:, env], env][:steps])
        obs, reward, terminated, truncated, _ = single
        expected = obs, np.float32(reward), terminated | truncated, truncated & ~terminated
        for alone, batched in zip(expected, adapted, strict=True):
            assert np.array_equal(alone, batched[:, env])
    if options is CRASHING and env_id == "MixedPlatoon-v0":
        assert native[2].any() and native[3].any()


def test_rollout_plays_the_envs_episode():
    class Policy:
        def predict(self, obs, state=None, episode_start=None, deterministic=True):
            return act(obs, 2), None

    env = gym.make("MixedPlatoon-v0", **EVERYTHING)
    episode = rollout(env.unwrapped.config, Policy(), [3, 9])[1]
    _, reward, _, _, spacing = play(env, 9, 40)
    assert np.array_equal(episode.reward[1:], reward)
    assert np.array_equal(episode.spacing[1:], spacing)


def test_the_reward_is_the_papers_cost():
    env = gym.make("MixedPlatoon-v0", head="sine")
    env.reset(seed=0)
    for _ in range(30):
        obs, reward, _, _, info = env.step([-0.1])
    s, v = info["spacing"] - 20, info["velocity"] - 15
    expected = np.r_[np.column_stack([s, v]).ravel(), info["head_velocity"] - 15, 15]
    assert obs == pytest.approx(expected, rel=1e-6)
    assert reward == pytest.approx(-0.1 * (0.03**2 * s @ s + 0.15**2 * v @ v + 0.5**2))


@pytest.mark.parametrize("head", ["random", "extra-urban"])
@pytest.mark.parametrize("duration", [6, 150])
def test_a_collision_pays_worse_than_even_standing_still(head, duration):
    def total(action):
        env = gym.make("MixedPlatoon-v0", head=head, duration=duration, cav_gap=(15, 0))
        env.reset(seed=0)
        result, terminated, truncated = 0.0, False, False
        while not (terminated or truncated):
            _, reward, terminated, truncated, info = env.step([action])
            result += reward
        assert info["collision"] == terminated
        return result, terminated

    (crash, crashed), (stop, stop_crashed) = total(1.0), total(-1.0)
    assert crashed and not stop_crashed and crash < stop


def test_the_collision_penalty_can_be_set():
    stop = Trace([0, 3, 9], [15, 0, 0])
    rewards = [
        play(
            gym.make("MixedPlatoon-v0", head=stop, cav_gap=(10, 0), collision_penalty=penalty),
            0,
            30,
        )[1].sum()
        for penalty in (0, 7)
    ]
    assert rewards[0] - rewards[1] == pytest.approx(7)


@pytest.mark.parametrize("first", [0.0, 8.0, 33.0])
def test_a_trace_plays_to_its_end_from_equilibrium(first):
    env = gym.make("MixedPlatoon-v0", head=Trace([5, 8, 9.25], [first, first, first + 1]))
    obs, info = env.reset(seed=0)
    assert obs == pytest.approx([0] * 7 + [first]) and info["velocity"] == pytest.approx(first)
    steps = [env.step([0.0]) for _ in range(43)]
    assert [step[3] for step in steps] == [False] * 42 + [True]
    assert steps[-1][4]["head_velocity"] == pytest.approx(first + 1)
    assert first > 30 or steps[29][0][:-1] == pytest.approx(0, abs=1e-6)


def test_the_equilibrium_follows_with_its_time_constant():
    head = Trace([0, 0.01, 10], [10, 12, 12])
    env = gym.make("MixedPlatoon-v0", head=head, equilibrium_time=5, cav_gap=(30, 2))
    env.reset(seed=0)
    for _ in range(50):
        obs, _, _, _, info = env.step([0.0])
    v_star = 12 - 2 / np.e
    human = 5 + 30 / np.pi * np.arccos(1 - v_star / 15)
    assert obs[-1] == pytest.approx(v_star)
    assert info["spacing"] - obs[0:6:2] == pytest.approx([30 + 2 * v_star, human, human])


def test_messages_arrive_late_and_sensors_are_noisy():
    def observe(**options):
        env = gym.make("MixedPlatoon-v0", **options)
        return np.array([env.reset(seed=0)[0], *(env.step([-0.01])[0] for _ in range(500))])

    true = observe()
    assert np.array_equal(observe(message_delay=0.3)[3:], true[:-3])
    error = observe(sensor_noise=0.2) - true
    assert error.std(axis=0) == pytest.approx([0.2] * 7 + [0], rel=0.12)


@pytest.mark.parametrize(
    ("action", "words"),
    [([np.nan], "nan"), ([np.inf], "inf"), ([0, 0], r"shape \(1,\)"), (0.0, "shape"), ("x", "'x'")],
)
def test_a_bad_action_is_refused_and_changes_nothing(action, words):
    env, twin = gym.make("MixedPlatoon-v0"), gym.make("MixedPlatoon-v0")
    env.reset(seed=0), twin.reset(seed=0)
    with pytest.raises(InputError, match=words):
        env.step(action)
    assert np.array_equal(env.step([0.1])[0], twin.step([0.1])[0])


def test_a_bad_batched_action_names_its_env():
    envs = gym.make_vec("MixedPlatoon-v0", 3)
    envs.reset(seed=0)
    with pytest.raises(InputError, match="CAV 1 in env 2 is nan"):
        envs.step([[0], [0], [np.nan]])
    with pytest.raises(InputError, match=r"give shape \(3, 1\)"):
        envs.step([0, 0, 0])


def test_the_vector_env_resets_by_mask_and_truncates_on_request():
    envs = gym.make_vec("MixedPlatoon-v0", 2, max_episode_steps=3)
    envs.reset(seed=0)
    before = envs.step(np.zeros((2, 1)))[0]
    after, _ = envs.reset(options={"reset_mask": np.array([True, False])})
    assert after[0, -2] == 0 and np.array_equal(after[1], before[1])
    cuts = [envs.step(np.zeros((2, 1)))[3].tolist() for _ in range(3)]
    assert cuts == [[False, False], [False, True], [True, False]]


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("head", ["random", Trace([0, 9], [10, 12])])
def test_a_copy_goes_on_like_the_original(clone, head):
    env = gym.make("MixedPlatoon-v0", head=head, driver_noise=0.1).unwrapped
    env.reset(seed=0)
    twin = clone(env)
    assert np.array_equal(env.step([0.1])[0], twin.step([0.1])[0])


def test_the_spec_is_plain_data():
    spec = gym.make("MixedRing-v0", setup="flow-ring", cavs=[1, 12]).spec
    assert json.loads(spec.to_json())["kwargs"] == {"setup": "flow-ring", "cavs": [1, 12]}


def test_the_import_is_light():
    code = (
        "import sys, gymnasium; gymnasium.make('mixed_traffic_env:MixedPlatoon-v0').reset();"
        "print(*{'torch', 'cvxpy', 'sympy', 'matplotlib', 'hinf_pi'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def test_every_env_starts_from_a_given_state_once():
    sb3 = pytest.importorskip("mixed_traffic_env.sb3")
    state = {"spacing": [12, 20, 20], "velocity": [18, 15, 15]}
    given, usual = [-8, 3, 0, 0, 0, 0, 0, 15], [0] * 7 + [15]
    env = gym.make("MixedPlatoon-v0")
    obs, info = env.reset(seed=0, options=state)
    assert obs.tolist() == given and info["spacing"].tolist() == state["spacing"]
    assert env.reset()[0].tolist() == usual
    envs = gym.make_vec("MixedPlatoon-v0", 2)
    assert envs.reset(seed=0, options=state)[0].tolist() == [given, given]
    envs.reset()
    mask = {"reset_mask": np.array([False, True])}
    assert envs.reset(options=state | mask)[0].tolist() == [usual, given]
    vec_env = sb3.MixedTrafficVecEnv(None, 2)
    vec_env.set_options([state, {}])
    assert vec_env.reset().tolist() == [given, usual]
    assert vec_env.reset().tolist() == [usual, usual]
    with pytest.raises(InputError, match="3 numbers"):
        env.reset(options={"spacing": [1, 2]})
