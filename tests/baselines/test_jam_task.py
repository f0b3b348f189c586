"""The task's env, against `rollout`, `measure` and the libraries' own checkers."""

from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test, parallel_seed_test

from baselines import compare
from baselines.cli import main
from baselines.jam_task import as_driver
from baselines.jam_task.agents import task_road
from mixed_traffic_env import InputError, Trace, make_config, measure, parallel_env, rollout
from mixed_traffic_env.engine import layout as at

SMALL = {"n_vehicles": 24, "cavs": [2, 12, 22], "duration": 60}
RANGES = {"actuator_lag": (0.1, 0.5), "message_delay": (0, 0.4), "gap_noise": (0, 0.3)}


def agent(seen):
    """It eases off as the gap shrinks, and heeds the first message."""
    return [np.clip(0.2 * (seen[0] - 1) + (0.3 * seen[3] if len(seen) > 3 else 0), -1, 1)]


def play(env, act, seed=0):
    seen, rewards, infos = env.reset(seed=seed)[0], [], []
    while env.agents:
        seen, reward, _, _, info = env.step({name: act(seen[name]) for name in env.agents})
        rewards.append(list(reward.values()))
        infos.append(list(info.values()))
    return np.array(rewards), infos


@pytest.mark.parametrize("messages", [False, True])
def test_the_rewards_sum_to_the_saving_that_compare_ranks_by(messages):
    rewards, infos = play(parallel_env("jam-task", messages=messages, **SMALL), agent, 3)
    road = task_road(**SMALL)
    (driven,) = rollout(road, as_driver(agent, messages=messages, **SMALL), [3])
    (humans,) = rollout(road, None, [3])
    assert infos[-1][0]["spacing"] == pytest.approx(driven.spacing[-1], abs=1e-4)
    saving = measure(humans)["energy_per_km"] / measure(driven)["energy_per_km"] - 1
    assert abs(saving) > 0.005 and rewards.sum() == pytest.approx(100 * saving, abs=0.005)


def test_an_agent_is_paid_for_its_own_cars():
    env = parallel_env("jam-task", **SMALL)
    calm = play(env, lambda seen: [0.0])[0].sum(axis=0)
    signs = iter(np.outer(np.sign(np.sin(np.arange(600) / 10)), [0, 0, 1]).ravel())
    wasteful = play(env, lambda seen: [next(signs)])[0].sum(axis=0)
    assert wasteful[2] < calm[2] - 0.1 and wasteful[:2] == pytest.approx(calm[:2], abs=0.05)


def test_neither_parking_nor_long_gaps_pay_and_both_count_as_breaches():
    env = parallel_env("jam-task", n_vehicles=25, cavs=[1], duration=200)
    rewards, infos = play(env, lambda seen: [0.0], 1)
    parked = parallel_env("jam-task", n_vehicles=25, cavs=[1], duration=200, action="acceleration")
    far = parallel_env(
        "jam-task", n_vehicles=25, cavs=[1], duration=200, action="residual", cav_gap=(70, 1)
    )
    assert np.mean([info[0]["cost"] for info in infos]) < 0.05
    for other, action in (parked, -0.1), (far, 0.0):
        paid, infos = play(other, lambda seen, action=action: [action], 1)
        assert paid.sum() < rewards.sum() - 20
        assert all(info[0]["cost"] >= 1 for info in infos if info[0]["spacing"][0] > 60)


def test_the_guard_holds_full_throttle_on_any_drawn_car():
    fields = {"n_vehicles": 2, "cavs": [1], "action": "acceleration", "car_ranges": RANGES}
    head = Trace([0, 15, 18, 30], [24, 24, 0, 0])
    envs = gym.make_vec("MixedJam-v0", 32, head=head, **fields)
    drawn = envs.reset(seed=0)[1]
    infos = [envs.step(np.ones((32, 1)))[4] for _ in range(300)]
    assert 2 <= min(info["spacing"][:, 0].min() for info in infos) < 8
    assert np.mean([info["overruled"] for info in infos]) > 0.8
    assert sum(info["cost"].sum() for info in infos) > 32
    for name, (low, high) in RANGES.items():
        assert low <= drawn[name].min() < drawn[name].max() <= high == getattr(envs.config, name)


def test_an_episode_has_the_car_that_its_info_gives():
    ranges = {"actuator_lag": (0.1, 0.5), "message_delay": (0, 0.4), "gap_noise": (0, 1)}
    env = gym.make("MixedJam-v0", car_ranges=ranges, speed_noise=0, head="steady").unwrapped
    for seed in range(4):
        car = env.reset(seed=seed)[1]
        seen, outs, _ = zip(
            *(env._simulator.step(np.array([[-0.05]])) for _ in range(300)), strict=True
        )
        seen, true = np.concatenate(seen), np.hstack(outs)[at.CARS :]
        time, lag = np.arange(1, 301) / 10, car["actuator_lag"]
        assert true[25] == pytest.approx(15 - 0.4 * (time + lag * np.expm1(-time / lag)))
        late = round(car["message_delay"] / 0.1)
        assert 15 + seen[-1, 1] == pytest.approx(true[25, -1 - late], abs=1e-4)
        assert np.std(seen[late:, 0] - true[0, : 300 - late]) == pytest.approx(
            car["gap_noise"], 0.15
        )


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_batch_has_the_single_envs_episodes_across_resets(mode):
    fields = SMALL | {"duration": 2, "messages": True, "car_ranges": RANGES}
    envs = gym.make_vec("MixedJam-v0", 3, autoreset_mode=mode, **fields)
    env, action = gym.make("MixedJam-v0", **fields), np.full(3, 0.2)
    assert np.array_equal(envs.reset(seed=5)[0][2], env.reset(seed=7)[0])
    for _ in range(50):
        seen, rewards, _, _, info = envs.step(np.tile(action, (3, 1)))
        own, reward, _, over, _ = env.step(action)
        assert rewards[2] == pytest.approx(reward, abs=1e-9)
        if over:
            own, drawn = env.reset()
            if mode == "NextStep":
                seen, _, _, _, info = envs.step(np.zeros((3, 3)))
            assert info["actuator_lag"][2] == drawn["actuator_lag"]
        assert np.array_equal(seen[2], own)


def test_the_libraries_checkers_pass():
    check_env(gym.make("MixedJam-v0", duration=3).unwrapped, skip_render_check=True)
    parallel_api_test(parallel_env("jam-task", messages=True, duration=3), 40)
    parallel_seed_test(lambda: parallel_env("jam-task", car_ranges=RANGES, duration=3), 10)
    assert len(parallel_env("jam-task").possible_agents) == 8


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"messages": True}, "needs CAVs ahead"),
        ({"observation": "state"}, "a part for each"),
        ({"car_ranges": {"dt": (0.1, 0.2)}}, "for any of actuator_lag"),
        ({"car_ranges": {"gap_noise": (0.3, 0.1)}}, "low, high"),
        ({"car_ranges": RANGES, "actuator_lag": 0.2}, "both alone and in car_ranges"),
        ({"energy": "electric"}, "counts fuel"),
    ],
)
def test_what_would_not_apply_is_refused(fields, message):
    with pytest.raises(InputError, match=message):
        gym.make("MixedJam-v0", **fields)


def test_rollout_says_that_it_leaves_the_tasks_guard_out():
    with pytest.warns(UserWarning, match="as_driver"):
        rollout(gym.make("MixedJam-v0", duration=1), agent, [0])


@pytest.mark.parametrize("setup", ["paper-15", "ovm-ring"])
@pytest.mark.parametrize("name", ["cost", "energy"])
def test_own_rewards_sum_to_the_shared_one_on_other_roads(setup, name):
    fields = {"duration": 5, "cavs": [1, 6] if setup == "paper-15" else [3, 9], "head": "random"}
    shared = play(parallel_env(setup, reward=name, **fields), lambda seen: [-0.02])[0]
    own = play(parallel_env(setup, reward=f"own-{name}", **fields), lambda seen: [-0.02])[0]
    assert own.sum(axis=1) == pytest.approx(shared[:, 0]) and own[-1, 0] != own[-1, 1]


@pytest.mark.parametrize("setup", ["jam-task", "paper"])
def test_a_users_function_pays_each_agent(setup):
    def reward(step):
        return step.spacing[:, step.config.is_cav]

    rewards, infos = play(parallel_env(setup, reward=reward, **SMALL | {"duration": 1}), agent)
    assert rewards[-1] == pytest.approx(infos[-1][0]["spacing"][[1, 11, 21]])
    (episode,) = rollout(make_config(reward=reward, **SMALL | {"duration": 1}), None, [0])
    assert episode.reward[-1] == pytest.approx(episode.spacing[-1, [1, 11, 21]].sum())


def test_one_command_scores_a_trained_model(tmp_path, monkeypatch, capsys):
    from stable_baselines3 import PPO

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("baselines.report.pictures.draw", lambda comparison: {})
    monkeypatch.setattr("baselines.compare", partial(compare, duration=30), raising=False)
    PPO("MlpPolicy", gym.make("MixedJam-v0"), n_steps=64, seed=0).learn(64).save("model")
    assert main(["score", "sb3:model.zip", "--messages"]) == 1
    assert "if and only if it was trained with them" in capsys.readouterr().err
    assert main(["score", "sb3:model.zip", "--episodes=1"]) == 0
    table = pd.read_csv(Path("results/summary.csv"), index_col=0)
    assert list(table.index) == ["human", "acc+guard", "pilot", "yours"]
    assert table.collisions.sum() == 0 and table.covered_share["yours"] > 0.9
