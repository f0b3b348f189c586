"""`learn` and its policy, as a user meets them."""

import gymnasium as gym
import numpy as np
import pytest

import hinf_pi
from hinf_pi.cli import main
from hinf_pi.maths.riccati import ContinuousGame
from hinf_pi.models.linear import linear_model, optimal_gamma, swept_gain
from hinf_pi.models.sampled import sampled_gain
from hinf_pi.quadratic.steps import RiccatiSteps
from mixed_traffic_env import InputError, Trace, make_config, measure, register_driver, rollout


@pytest.fixture(scope="module")
def result():
    return hinf_pi.learn(gym.make("MixedPlatoon-v0"))


def never_rises(history):
    return bool(np.all(np.diff(history) <= 0))


def test_the_papers_case(result):
    assert result.history[0] == pytest.approx(0.538, abs=1e-3)
    assert never_rises(result.history) and result.history[-1] == result.gamma
    assert 0.282361 < result.gamma <= 1.01 * 0.282361
    assert swept_gain(linear_model(make_config()), result.policy.gain) <= result.gamma
    assert result.complete and not result.notes


def test_the_nonlinear_model_keeps_gamma_on_sines_and_noise(result):
    config, rng = make_config(ideal=True, equilibrium="fixed"), np.random.default_rng(0)
    time = np.arange(0, 200, 0.05)
    waves = [4 * np.sin(frequency * time) for frequency in np.geomspace(0.03, 20, 25)]
    waves += [np.append(0, rng.uniform(-3, 3, len(time) - 1)) for _ in range(3)]
    heads = [Trace(time, 15 + wave) for wave in waves]
    episodes = rollout(config, result.policy.for_env(config), range(len(heads)), heads)
    gains = [measure(episode)["attenuation"] for episode in episodes]
    assert 0.99 * result.gamma < max(gains) <= result.gamma


@pytest.mark.parametrize(("n", "cavs", "iterations"), [(3, [1], 20), (15, [1, 4, 7, 10, 13], 50)])
def test_algorithm_1_as_published(n, cavs, iterations):
    config = make_config(n_vehicles=n, cavs=cavs)
    run = hinf_pi.learn(config, method="paper", iterations=iterations)
    assert len(run.history) == iterations + 1 and never_rises(run.history)
    assert 1 < run.gamma / optimal_gamma(linear_model(config)) < 1.015
    assert sampled_gain(config, run.policy.gain) <= run.gamma


@pytest.mark.parametrize("seed", range(12))
def test_any_layout_ends_within_one_percent(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, 13))
    cavs = sorted((rng.choice(n, rng.integers(1, min(n, 4)), replace=False) + 1).tolist())
    drivers = {"alpha": rng.uniform(0.4, 0.8, n).tolist(), "s_go": rng.uniform(30, 40, n).tolist()}
    road = "ring" if seed % 4 == 3 else "platoon"
    config = make_config(
        road=road, n_vehicles=n, cavs=cavs, speed=rng.uniform(5, 25), driver_params=drivers
    )
    run, model = hinf_pi.learn(config), linear_model(config)
    assert swept_gain(model, run.policy.gain) <= run.gamma <= 1.01 * optimal_gamma(model)
    assert sampled_gain(config, run.policy.gain) <= run.gamma
    assert never_rises(run.history)


@pytest.mark.parametrize(
    "fields", [{"dt": 0.5}, {"dt": 1.0}, {"actuator_lag": 0.5}, {"message_delay": 1.0}]
)
def test_gains_come_down_until_they_work_in_the_envs_steps(result, fields):
    config = make_config(ideal=True, **fields)
    run = hinf_pi.learn(config)
    assert sampled_gain(config, result.policy.gain) > 2 * run.gamma
    assert sampled_gain(config, run.policy.gain) <= run.gamma < 0.35
    assert "lowest found" in run.message
    assert all(
        measure(e)["attenuation"] <= run.gamma for e in rollout(config, run.policy, range(5))
    )


def test_the_published_method_keeps_the_last_gain_that_is_stable_in_steps():
    config = make_config(dt=1.0)
    run = hinf_pi.learn(config, method="paper")
    assert not run.complete and "unstable" in run.message and len(run.history) < 21
    assert sampled_gain(config, run.policy.gain) < np.inf


def test_a_published_run_says_when_its_steps_pass_gamma():
    config = make_config()
    run = hinf_pi.learn(config, method="paper", gamma=0.3)
    assert len(run.history) == 5 and sampled_gain(config, run.policy.gain) > run.gamma
    assert "above gamma" in run.notes[0] and run.policy.caveats(config)


@pytest.mark.parametrize("trouble", ["failure", "interrupt"])
def test_a_run_that_stops_keeps_its_last_certified_iterate(monkeypatch, tmp_path, trouble):
    evaluate, calls = RiccatiSteps.evaluate, []

    def third_fails(self, *arguments):
        calls.append(None)
        with monkeypatch.context() as patch:
            if len(calls) == 3:
                if trouble == "interrupt":
                    raise KeyboardInterrupt
                patch.setattr(ContinuousGame, "solve", lambda *_: None)
            return evaluate(self, *arguments)

    monkeypatch.setattr(RiccatiSteps, "evaluate", third_fails)
    run = hinf_pi.learn(make_config(), method="paper")
    assert len(run.history) == 3 and not run.complete and "iteration 3" in run.message
    assert run.policy.claim.gamma == run.history[-1]
    assert run.interrupted == (trouble == "interrupt")

    calls.clear()
    status = main(["learn", "--method=paper", f"--out={tmp_path / 'policy.json'}"])
    assert status == {"failure": 0, "interrupt": 130}[trouble]
    assert hinf_pi.load(tmp_path / "policy.json").gamma == pytest.approx(run.gamma)


def test_a_target_gamma_gives_gentler_gains(result):
    run = hinf_pi.learn(make_config(), gamma=0.32)
    assert result.gamma < run.gamma <= 0.32
    assert np.abs(run.policy.gain).max() < 0.2 * np.abs(result.policy.gain).max()


@pytest.mark.parametrize(("bound", "most"), [(1.06, 1.052 * 0.282361), (0.1, 1.0)])
def test_a_bound_on_the_gains(bound, most):
    run = hinf_pi.learn(make_config(), max_gain=bound)
    assert 0.9 * bound < np.abs(run.policy.gain).max() <= bound
    assert swept_gain(linear_model(make_config()), run.policy.gain) <= run.gamma < most


def test_a_wider_region_costs_gamma(result):
    run = hinf_pi.learn(make_config(), radius=15)
    assert run.policy.claim.bounds.tolist() == [np.inf, np.inf, 15, np.inf, 15, np.inf]
    assert 1.0146 * 0.282361 < run.gamma < 1.025 * 0.282361


def helly(gap, speed, speed_ahead, c=0.2, d=0.7):
    return c * (gap - 2 - speed) + d * (speed_ahead - speed)


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"driver": "idm"}, "linearisation"),
        ({"driver": "helly"}, "'helly'"),
        ({"reaction_delay": 0.3}, "reaction delay"),
        ({"message_delay": 10, "dt": 0.01}, "too many steps"),
        ({"actuator_lag": 0.2}, "actuator lag"),
        ({"driver_noise": 0.1, "sensor_noise": 0.1}, "drivers' noise and the sensor noise"),
        ({"head": "extra-urban"}, "follows the head"),
        ({"integrator": "euler"}, "Euler"),
        ({"random_drivers": True}, "at random"),
    ],
)
def test_it_designs_on_the_nearest_model_and_says_so(fields, words):
    register_driver("helly", helly)
    config = make_config(**fields)
    run = hinf_pi.learn(config)
    assert run.notes[0].startswith("Designed on the nearest model") and words in " ".join(run.notes)
    assert run.policy.caveats(config)


@pytest.mark.parametrize(
    ("fields", "options", "words"),
    [
        ({}, {"gamma": 0.28}, "below 0.28236"),
        ({"dt": 1.0}, {"gamma": 0.285}, "out of reach"),
        ({}, {"degree": 3}, "degree=3"),
        ({}, {"gamma": float("nan")}, "gamma=nan"),
        ({}, {"method": "fast"}, "'paper'"),
        ({}, {"iterations": 0}, "iterations=0"),
        ({}, {"initial": [1, 2]}, r"shape \(1, 6\)"),
        ({}, {"robust": True, "degree": 4}, "robust does not go with degree"),
        ({}, {"log": "log.csv", "gamma": 0.3}, "log does not go with gamma"),
        ({"cavs": []}, {}, "at least one CAV"),
        ({"n_vehicles": 1000}, {}, "use decentralised"),
        ({"n_vehicles": 30}, {"degree": 6}, "60 states"),
        ({"road": "ring", "n_vehicles": 2, "cavs": [1, 2]}, {}, "human"),
    ],
)
def test_bad_requests_name_the_cause(fields, options, words):
    with pytest.raises(InputError, match=words):
        hinf_pi.learn(make_config(**fields), **options)


def test_an_unstable_initial_controller_is_reported():
    with pytest.raises(hinf_pi.LearningError, match="does not stabilise"):
        hinf_pi.learn(make_config(), method="paper", initial=[0.5, -1, 0, 0, 0, 0])


def test_every_kind_of_env_is_taken(result):
    envs = [gym.make_vec("MixedPlatoon-v0", 2, vectorization_mode=mode) for mode in (None, "sync")]
    assert [hinf_pi.learn(env).gamma for env in envs] == [result.gamma] * 2
    with pytest.raises(InputError, match="MixedPlatoon-v0"):
        hinf_pi.learn(gym.make("Pendulum-v1"))


def test_predict_takes_one_observation_or_a_batch(result):
    env = gym.make("MixedPlatoon-v0")
    observations = np.random.default_rng(0).normal(size=(5, 8)).astype(np.float32)
    actions, memory = result.policy.predict(observations)
    assert memory is None and all(action in env.action_space for action in actions)
    assert np.array_equal(result.policy.predict(observations[2])[0], actions[2])
    accelerations = result.policy.acceleration(observations[:, :6])
    assert accelerations == pytest.approx(-observations[:, :6] @ result.policy.gain.T)
    assert actions == pytest.approx(env.unwrapped.config.to_action(accelerations))
    for bad, words in ((np.zeros(6), "takes 8 numbers"), ([np.nan] * 8, "NaN"), ("x", "array")):
        with pytest.raises(InputError, match=words):
            result.policy.predict(bad)


def test_a_policy_moves_to_an_env_of_the_same_layout_only(result):
    softer = make_config(max_brake=3, speed=20)
    observation = np.full(8, 0.1)
    wanted = result.policy.acceleration(observation[:6])
    assert 3 * result.policy.for_env(softer).predict(observation)[0] == pytest.approx(wanted)
    assert "20 m/s" in result.policy.caveats(softer)[0]
    with pytest.raises(InputError, match=r"cavs=\[2\]"):
        result.policy.for_env(make_config(cavs=[2]))


def test_stable_baselines3_evaluates_it(result):
    pytest.importorskip("stable_baselines3")
    from stable_baselines3.common.env_util import make_vec_env
    from stable_baselines3.common.evaluation import evaluate_policy

    env = make_vec_env("MixedPlatoon-v0", 2, seed=0, env_kwargs={"safety_filter": True})
    assert hinf_pi.learn(env).gamma == result.gamma
    mean, _ = evaluate_policy(result.policy, env, n_eval_episodes=4)
    assert -100 < mean < 0
