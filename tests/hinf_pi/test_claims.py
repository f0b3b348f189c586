"""A claim names all that it depends on, and a caveat comes wherever that differs."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers

import hinf_pi
from hinf_pi.cli import main
from hinf_pi.models.linear import linear_model, optimal_gamma
from hinf_pi.quadratic.steps import RiccatiSteps
from mixed_traffic_env import Config, InputError, make_config, measure, rollout

STORED = Path(__file__).with_name("policy-v1.json")
CHANGES = {
    "dt": 0.2,
    "integrator": "euler",
    "speed": 16,
    "equilibrium": "follow",
    "cav_gap": (5, 0.5),
    "ideal": True,
    "max_accel": 1,
    "max_brake": 2,
    "theta_s": 0.1,
    "theta_v": 0.1,
    "theta_u": 2,
    "driver": "idm",
    "driver_params": {"beta": 0.8},
    "random_drivers": True,
    "driver_noise": 0.1,
    "reaction_delay": 0.1,
    "cruise_share": 0.5,
    "actuator_lag": 0.1,
    "sensor_noise": 0.1,
    "gap_noise": 0.1,
    "speed_noise": 0.1,
    "message_delay": 0.1,
    "observation": "scaled",
    "action": "residual",
}
REFUSED = {"road", "n_vehicles", "cavs"}
WITH_ANOTHER = {"ring_length", "disturbed", "equilibrium_time", "driver_ranges", "known_gaps"}
WITH_ANOTHER |= {"cruise_setting", "repeat_drivers"}
BY_EPISODE = {"head", "head_options", "duration", "warmup", "safety_filter", "safety_gap"}
BY_EPISODE |= {"cav_start"}
NO_BEARING = {"vehicle_length", "collision_penalty", "driver_noise_shape", "energy", "reward"}
NO_BEARING |= {"gap_cap", "guard_kind", "study", "brake_ahead"}


@pytest.fixture(scope="module")
def policy():
    return hinf_pi.load(STORED)


def test_every_setting_that_the_claim_depends_on_has_a_caveat(policy):
    known = {*CHANGES, *REFUSED, *WITH_ANOTHER, *BY_EPISODE, *NO_BEARING}
    assert known == set(Config.model_fields), "decide whether the new field needs a caveat"
    assert not policy.caveats(make_config()) and not policy.caveats(make_config(cav_gap=(30, 0)))
    assert [
        k for k, value in CHANGES.items() if not policy.caveats(make_config(**{k: value}))
    ] == []


def test_another_action_scale_is_not_covered_until_the_policy_takes_it(policy):
    config = make_config(max_brake=2, head="sine", head_options={"amplitude": 0.2})
    (episode,) = rollout(config, policy, [0])
    assert measure(episode)["attenuation"] > policy.gamma and policy.coverage(episode) == 0
    assert "for_env" in policy.caveats(config)[-1]
    wider = make_config(max_brake=8)
    assert policy.caveats(wider) and not policy.for_env(wider).caveats(wider)


def test_a_trip_policy_that_would_misread_another_roads_gaps_says_so():
    policy, other = hinf_pi.learn(make_config(), trip=True).policy, make_config(cav_gap=(30, 0))
    assert not policy.caveats(make_config()) and not policy.for_env(other).caveats(other)
    assert "another road" in policy.caveats(other)[0]


def test_a_start_off_the_equilibrium_is_not_covered(policy):
    start = {"spacing": [22, 20, 20], "velocity": [15, 15, 15]}
    config = make_config(head="sine", head_options={"amplitude": 0.01}, duration=20)
    (episode,) = rollout(config, policy, [0], start=start)
    assert measure(episode)["attenuation"] > policy.gamma and policy.coverage(episode) == 0


class Halving(gym.Wrapper):
    def step(self, action):
        return self.env.step(action / 2)


@pytest.mark.parametrize(
    "wrap",
    [
        Halving,
        wrappers.NormalizeObservation,
        lambda env: wrappers.RescaleAction(env, np.float32(0), np.float32(1)),
        lambda env: wrappers.FrameStackObservation(env, 2),
        lambda env: wrappers.DelayObservation(env, 2),
        lambda env: wrappers.MaxAndSkipObservation(env, 2),
        lambda _: wrappers.vector.NormalizeObservation(gym.make_vec("MixedPlatoon-v0", 2)),
    ],
)
def test_a_wrapper_that_changes_the_loop_gets_a_warning_and_a_caveat(wrap):
    env = wrap(gym.make("MixedPlatoon-v0"))
    name = type(env).__name__
    with pytest.warns(UserWarning, match=name):
        result = hinf_pi.learn(env)
    assert name in result.notes[0] and name in result.policy.caveats(env)[0]


def test_other_wrappers_get_none(policy):
    env = wrappers.ClipAction(wrappers.NormalizeReward(gym.make("MixedPlatoon-v0")))
    assert not policy.caveats(wrappers.RecordEpisodeStatistics(env))
    assert not policy.caveats(gym.make_vec("MixedPlatoon-v0", 2, vectorization_mode="sync"))


def test_sb3s_normalisation_gets_a_caveat(policy):
    vec_env = pytest.importorskip("stable_baselines3.common.vec_env")
    env = vec_env.DummyVecEnv([lambda: gym.make("MixedPlatoon-v0")])
    assert not policy.caveats(vec_env.VecNormalize(env, norm_obs=False))
    assert policy.caveats(vec_env.VecNormalize(env)) and policy.caveats(
        vec_env.VecFrameStack(env, 2)
    )


def test_a_policy_drives_the_env_that_it_was_learned_on_whatever_its_view():
    env = gym.make("MixedPlatoon-v0", observation="scaled", action="residual", duration=10)
    policy, config = hinf_pi.learn(env).policy, env.unwrapped.config
    observation, _ = env.reset(seed=0)
    for _ in range(100):
        observation, *_, info = env.step(policy.predict(observation)[0])
    (episode,) = rollout(config, policy, [0])
    assert info["spacing"] == pytest.approx(episode.spacing[-1], abs=1e-3)
    assert not policy.caveats(env) and policy.coverage(episode) == 1
    with pytest.warns(UserWarning, match="rollout"):
        hinf_pi.learn(make_config(observation="radar"))


@pytest.mark.parametrize(
    ("setting", "words"),
    [
        ("theta_s=0.05", "(0.05 x gap error)"),
        ("cav_gap=5,0.5", "at least 12.5 m"),
        ("max_accel=1.5", "from -5 to 1.5 m/s^2"),
        ("max_brake=7", "divided by 7 m/s^2, clipped"),
        ("driver_params.alpha=0.6,0.5,0.7", "no. 3 with alpha 0.7"),
        ("dt=0.05", "steps of 0.05 s"),
    ],
)
def test_verify_prints_all_that_the_claim_depends_on(setting, words, tmp_path, capsys):
    assert main(["learn", "--set", setting, "--out", str(tmp_path / "p.json")]) == 0
    capsys.readouterr()
    assert main(["verify", str(tmp_path / "p.json")]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert words in " ".join(" ".join(lines).split()) and words not in str(hinf_pi.verify(STORED))
    assert max(map(len, lines[1:])) <= 100


@pytest.mark.parametrize(("speed", "radius", "most"), [(22, 3, 1.01), (25, 2, 1.01), (28, 4, 1.05)])
def test_a_motorway_keeps_a_useful_region_and_names_the_trade(speed, radius, most):
    config = make_config(speed=speed)
    result = hinf_pi.learn(config)
    assert result.certificate.radius >= radius and "% of gamma" in result.message
    assert result.gamma <= most * optimal_gamma(linear_model(config))


def test_a_region_that_is_won_with_stronger_feedback_says_so():
    result = hinf_pi.learn(make_config(speed=21))
    assert result.certificate.radius == 4
    assert "times as strong" in result.message and "stops at" not in result.message


def test_a_file_that_cannot_hold_the_envs_view_says_so(tmp_path):
    env = gym.make("MixedPlatoon-v0", setup="rl")
    policy = hinf_pi.learn(env).policy
    with pytest.warns(UserWarning, match="for_env"):
        policy.save(tmp_path / "p.json")
    loaded, (observation, _) = hinf_pi.load(tmp_path / "p.json"), env.reset(seed=0)
    assert "for_env" in loaded.notes[0] and loaded.caveats(env) and "residual" in str(policy.claim)
    assert loaded.for_env(env).predict(observation + 0.1)[0] == policy.predict(observation + 0.1)[0]


def test_the_inner_loop_takes_as_many_steps_as_asked(monkeypatch):
    calls, improve = [], RiccatiSteps.improve
    monkeypatch.setattr(RiccatiSteps, "improve", lambda *a: calls.append(1) or improve(*a))
    hinf_pi.learn(make_config(), method="paper", iterations=2, inner_iterations=3)
    assert len(calls) == 6
    with pytest.raises(InputError, match="method='paper'"):
        hinf_pi.learn(make_config(), inner_iterations=3)
