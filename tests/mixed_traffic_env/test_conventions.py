"""Gymnasium's and PettingZoo's conventions: each setting is applied or refused, never dropped."""

import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode

from mixed_traffic_env import InputError, Trace, make_config, parallel_env, register_head
from mixed_traffic_env.envs.single import MixedPlatoonEnv, MixedRingEnv

ID = "MixedPlatoon-v0"
MAKERS = [gym.make, lambda name, **fields: gym.make_vec(name, 2, **fields)]


def head_speed(env, seed=None):
    """Tell episodes apart by the head's speed in their first step."""
    env.reset(seed=seed)
    return np.ravel(env.step(np.zeros(env.action_space.shape))[4]["head_velocity"]).tolist()


def length(env):
    env.reset(seed=0)
    idle = np.zeros(env.action_space.shape)
    return next(step for step in range(1, 999) if np.any(env.step(idle)[3]))


def test_a_new_config_applies_at_the_next_reset():
    env = gym.make(ID, head="steady", duration=1)
    env.reset(seed=0)
    env.unwrapped.config = env.unwrapped.config.replace(speed=10)
    assert env.step([0.0])[4]["head_velocity"] == 15
    assert head_speed(env) == [10]
    env.set_wrapper_attr("speed", 12)
    env.set_wrapper_attr("config", env.unwrapped.config.replace(duration=2))
    assert head_speed(env) == [12] and length(env) == 20 == env.unwrapped.spec.max_episode_steps
    assert head_speed(gym.make(env.unwrapped.spec)) == [12]
    for wrong in (make_config(n_vehicles=4), make_config("rl"), "paper"):
        with pytest.raises(InputError, match="config"):
            env.unwrapped.config = wrong


def test_a_curriculum_is_reproducible():
    def run():
        env = gym.make(ID)
        first = head_speed(env, 1)
        env.set_wrapper_attr("theta_u", 2)
        return [first, head_speed(env), head_speed(env)]

    assert run() == run() and len(np.unique(run())) == 3


def test_batched_envs_refuse_a_new_config():
    sb3 = pytest.importorskip("mixed_traffic_env.sb3")
    for envs in (gym.make_vec(ID, 2), sb3.MixedTrafficVecEnv(None, 2)):
        with pytest.raises(InputError, match="make a new env"):
            envs.config = make_config(speed=10)


@pytest.mark.parametrize("make", MAKERS)
@pytest.mark.parametrize(("key", "words"), [("spacings", "'spacing'"), ("head", "gym.make")])
def test_unknown_reset_options_warn(make, key, words):
    with pytest.warns(UserWarning, match=words):
        make(ID).reset(options={key: 1})


@pytest.mark.parametrize("make", MAKERS)
def test_max_episode_steps(make):
    short = {"head": "steady", "duration": 2}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert [length(make(ID, max_episode_steps=n, **short)) for n in (-1, 5, 20)] == [20, 5, 20]


def test_a_batch_warns_of_a_limit_that_it_never_reaches():
    with pytest.warns(UserWarning, match="set duration=200 "):
        gym.make_vec(ID, 2, max_episode_steps=2000)
    register_head("two-seconds", lambda rng, speed: Trace([0, 2], [speed, speed]))
    with pytest.warns(UserWarning, match="set duration=3 "):
        gym.make_vec(ID, 2, head="two-seconds", max_episode_steps=30).reset()


@pytest.mark.parametrize("make", MAKERS)
def test_a_spec_does_not_silently_shorten_a_longer_road(make):
    spec = gym.make(ID, head="steady", duration=1).spec
    with pytest.warns(UserWarning, match="pass -1"):
        assert length(make(spec, duration=2)) == 10
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert length(make(spec)) == 10
        assert length(make(spec.id, **spec.kwargs | {"duration": 2})) == 20


@pytest.mark.parametrize("make", MAKERS)
def test_np_random_has_gymnasiums_meaning(make):
    env, twin = make(ID), make(ID)
    episodes = [head_speed(env), head_speed(env)]
    assert episodes == [head_speed(twin, env.np_random_seed), head_speed(twin)]
    assert episodes[0] != episodes[1] != head_speed(make(ID))
    series = []
    for one, seed in (env, 5), (twin, 5), (twin, 6):
        one.np_random = np.random.default_rng(seed)
        series.append([head_speed(one), head_speed(one)])
    assert series[0] == series[1] != series[2] and series[0][0] != series[0][1]


def test_time_aware_observation():
    env = gym.wrappers.TimeAwareObservation(gym.make(ID, duration=2), normalize_time=True)
    env.reset(seed=0)
    assert env.step([0.0])[0][-1] == pytest.approx(1 / 20)


@pytest.mark.parametrize("mode", [AutoresetMode.SAME_STEP, AutoresetMode.NEXT_STEP])
def test_autoreset_agrees_with_gymnasiums_own(mode):
    fields = {"duration": 4.4, "observation": "scaled", "collision_penalty": 1}
    ours = gym.make_vec(ID, 3, autoreset_mode=mode, **fields)
    theirs = gym.make_vec(ID, 3, "sync", {"autoreset_mode": mode}, **fields)
    assert (
        ours.metadata["autoreset_mode"] is mode and "autoreset_mode" not in MixedPlatoonEnv.metadata
    )
    np.testing.assert_equal(ours.reset(seed=0), theirs.reset(seed=0))
    ends = set()
    for step in range(100):
        actions = np.float32([[1], [0], [-0.1]])
        results = ours.step(actions), theirs.step(actions)
        for *_, info in results:
            if "final_info" in info:  # entries that the mask hides mean nothing
                hidden = ~info["_final_info"]
                info["final_info"] = {key: row[~hidden] for key, row in info["final_info"].items()}
                info["final_obs"] = list(info["final_obs"])
        np.testing.assert_equal(*results)
        ends |= {step} if (results[0][2] | results[0][3]).any() else set()
    assert len(ends) > 2


def test_without_autoreset_an_ended_env_must_be_reset():
    envs = gym.make_vec(ID, 2, autoreset_mode="Disabled", duration=0.2, head="steady")
    assert length(envs) == 2
    with pytest.raises(InputError, match="reset_mask"):
        envs.step(np.zeros((2, 1)))
    assert length(envs) == 2


@pytest.mark.parametrize("make", MAKERS)
def test_a_spec_goes_through_json(make, tmp_path):
    trace = Trace([0, 5], [10, 12])
    trace.save(tmp_path / "trip.csv")
    for fields in (
        {"head": trace, "cavs": np.array([1, 2]), "n_vehicles": np.int64(3)},
        {"head": tmp_path / "trip.csv"},
        {"setup": make_config("rl", head=trace)},
    ):
        env = make(ID, **fields)
        again = make(EnvSpec.from_json(env.spec.to_json()))
        assert again.unwrapped.config == env.unwrapped.config


def test_closing_a_vector_env_calls_close_extras_once():
    envs, calls = gym.make_vec(ID, 2), []
    envs.close_extras = lambda **keywords: calls.append(keywords)
    envs.close(timeout=1), envs.close()
    assert calls == [{"timeout": 1}] and envs.closed


def test_the_constructor_takes_one_dictionary():
    env = MixedRingEnv({"setup": "rl", "n_vehicles": 6, "render_mode": "rgb_array"})
    assert env.config == make_config("rl", road="ring", n_vehicles=6)
    assert env.render_mode == "rgb_array"
    with pytest.raises(InputError, match="did you mean 'n_vehicles'"):
        MixedPlatoonEnv({"n_vehicle": 6})


@pytest.mark.filterwarnings("ignore:reset has no option 'options'")  # the API test passes that key
@pytest.mark.parametrize(
    "fields",
    [
        {"setup": "paper-15"},
        {"setup": "rl", "road": "ring", "cavs": [1, 9], "observation": "radar"},
    ],
)
def test_pettingzoos_own_tests_pass(fields):
    tests = pytest.importorskip("pettingzoo.test")
    tests.parallel_api_test(parallel_env(duration=3, **fields), num_cycles=50)
    tests.parallel_seed_test(lambda: parallel_env(duration=3, **fields), num_cycles=50)


def test_the_agents_play_the_gymnasium_envs_episode():
    pytest.importorskip("pettingzoo")
    fields = {"setup": "rl", "cavs": [1, 3], "observation": "radar", "duration": 2}
    agents, env = parallel_env(**fields), gym.make(ID, **fields)
    agents.reset(seed=4), env.reset(seed=4)
    with pytest.raises(InputError, match="cav_3"):
        agents.step({"cav_1": [0.0]})
    while agents.agents:
        seen, rewards, _, cut, _ = agents.step({"cav_3": [0.5], "cav_1": [-0.25]})
        obs, reward, _, truncated, _ = env.step([-0.25, 0.5])
        assert np.array_equal(np.r_[seen["cav_1"], seen["cav_3"]], obs)
        assert rewards == {"cav_1": reward, "cav_3": reward} and cut["cav_3"] == truncated
        assert np.array_equal(agents.state(), env.unwrapped.full_observation)
    assert truncated
