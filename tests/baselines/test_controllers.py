import json
import sys
from dataclasses import replace

import control
import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hinf_pi
from baselines.aims.practice import FIRST_EVALUATION_SEED, training_road
from baselines.controllers import CONTROLLERS, Unsuited, build, check, tuning
from baselines.controllers.acc import ACC
from baselines.controllers.tuning import Tunable
from hinf_pi.models.linear import linear_model
from mixed_traffic_env import Config, Trace, make_config, rollout
from mixed_traffic_env.errors import InputError

PAPER = Config(safety_filter=True)
SHORT = PAPER.replace(duration=15)
TUNABLE = [name for name, entry in CONTROLLERS.items() if isinstance(entry, Tunable)]
LAWS = ["initial", "riccati", *(f"{name}-untuned" for name in TUNABLE)]


def policy_of(spec, config=PAPER):
    return build(spec, config, progress=False)[0].policy


def seeing(gap, speed, ahead):
    """The paper's road, whose equilibrium is 20 m and 15 m/s."""
    return np.array([gap - 20, speed - 15, 0, 0, 0, 0, ahead - 15, 15])


def acceleration(policy, *situation):
    return 5 * float(policy.predict(seeing(*situation))[0][0])


def mean_return(config, policy, seeds):
    return np.mean([episode.reward.sum() for episode in rollout(config, policy, seeds)])


def test_the_initial_controller_is_the_papers():
    assert acceleration(policy_of("initial"), 22, 15.5, 9) == pytest.approx(0.5 * 2 - 0.5)


def test_acc_keeps_a_constant_time_headway():
    policy = policy_of("acc-untuned")
    for speed in (0, 10, 25):
        assert acceleration(policy, 2 + 1.2 * speed, speed, speed) == pytest.approx(0, abs=1e-6)
    assert acceleration(policy, 21, 15, 14) == pytest.approx(0.2 - 0.6)


@pytest.mark.parametrize(
    ("gap", "command"), [(7, 0), (7.5, 0), (8.625, 0.5), (9.75, 1), (12.375, 8), (15, 15), (99, 15)]
)
def test_follower_stopper_follows_sterns_regions(gap, command):
    # Closing at 3 m/s, the thresholds are 4.5 + 9/3, 5.25 + 9/2 and 6 + 9/1.
    policy = policy_of("follower-stopper-untuned", Config(ideal=True))
    assert acceleration(policy, gap, 4, 1) + 4 == pytest.approx(command, abs=1e-5)


def test_pi_with_saturation_follows_sterns_recursion():
    policy, rng = policy_of("pi-saturation-untuned", Config(ideal=True)), np.random.default_rng(0)
    situations = rng.uniform([2, 12, 12], [35, 18, 18], (450, 3))
    speeds, command, state = [situations[0, 1]] * 380, situations[0, 1], None
    for gap, speed, ahead in situations:
        speeds = [*speeds[1:], speed]
        target = np.mean(speeds) + np.clip((gap - 7) / 23, 0, 1)
        a = np.clip((gap - max(2 * (ahead - speed), 4)) / 2, 0, 1)
        command = (1 - a / 2) * (a * target + (1 - a) * ahead) + a / 2 * command
        action, state = policy.predict(seeing(gap, speed, ahead), state)
        assert 5 * action[0] == pytest.approx(command - speed, abs=1e-5)


def peak_gain(K):
    model = linear_model(PAPER)
    output = np.vstack([np.sqrt(model.Q), K])
    loop = control.ss(model.A - model.B @ K, model.E, output, 0)
    return np.linalg.norm(loop(1j * np.geomspace(1e-3, 10, 500))[:, 0], axis=0).max()


def test_the_linear_designs_have_the_known_gains():
    model, lqr = linear_model(PAPER), policy_of("lqr-untuned")
    np.testing.assert_allclose(lqr.K, control.lqr(model.A, model.B, model.Q, model.R)[0], atol=1e-9)
    assert peak_gain(lqr.K) == pytest.approx(0.44373, rel=1e-3)
    assert 0.28236 <= peak_gain(policy_of("riccati").K) <= 0.28236 * 1.01


def test_the_riccati_design_backs_off_under_a_delay():
    prompt, late = (build("riccati", Config(message_delay=d))[0] for d in (0, 0.5))
    assert late.settings["level"] > prompt.settings["level"]


@pytest.mark.parametrize("name", LAWS)
def test_a_batch_equals_single_envs_and_memory_ends_with_the_episode(name):
    config = make_config(n_vehicles=3, cavs=[1, 3], duration=4, safety_filter=True)
    policy, env, state = policy_of(name, config), gym.make("MixedPlatoon-v0", setup=config), None
    for episode in rollout(config, policy, [3, 4]):
        observation, _ = env.reset(seed=episode.seed)
        for step in range(40):
            action, state = policy.predict(observation, state, np.array([step == 0]))
            assert env.action_space.contains(action)
            observation, *_, info = env.step(action)
        np.testing.assert_allclose(info["spacing"], episode.spacing[-1], atol=1e-4)


@pytest.mark.parametrize("name", ["lqr-untuned", "riccati", "follower-stopper-untuned"])
def test_one_car_dissolves_the_rings_wave(name):
    config = make_config("ovm-ring", safety_filter=True)
    human, automated = (rollout(config, p, [0])[0] for p in (None, policy_of(name, config)))
    assert np.ptp(human.velocity[-1]) > 10
    assert np.ptp(automated.velocity[-1]) < 1


def test_tuning_helps_on_unseen_seeds_and_states_its_budget():
    (tuned,) = build("acc", SHORT, progress=False)
    seeds = range(FIRST_EVALUATION_SEED, FIRST_EVALUATION_SEED + 16)
    untuned = mean_return(SHORT, policy_of("acc-untuned", SHORT), seeds)
    assert mean_return(SHORT, tuned.policy, seeds) > 0.7 * untuned
    assert tuned.cost.budget == "300 candidates on 16 training episodes each"
    assert tuned.cost.steps == 300 * 16 * 150


def test_tuning_repeats_on_training_seeds_only_and_batching_changes_nothing(monkeypatch):
    used = set()
    monkeypatch.setattr(tuning, "rollout", lambda c, p, s: used.update(s) or rollout(c, p, s))
    together, apart = (Tunable(ACC.make, ACC.space, 6, 2, batch) for batch in (True, False))
    assert together.search(SHORT)[0] == pytest.approx(apart.search(SHORT)[0])
    assert used and max(used) < FIRST_EVALUATION_SEED


def test_tuning_is_cached_and_survives_a_damaged_or_unwritable_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("MIXED_TRAFFIC_CACHE", str(tmp_path))
    small = Tunable(ACC.make, ACC.space, 6, 2, True)
    (first,) = small("acc", SHORT, False)
    assert small("acc", SHORT, False)[0].cost == first.cost
    (path,) = tmp_path.iterdir()
    path.write_text(path.read_text()[:40])
    assert small("acc", SHORT, False)[0].settings == first.settings
    monkeypatch.setenv("MIXED_TRAFFIC_CACHE", str(path))
    assert small("acc", SHORT, False)[0].settings == first.settings


def test_a_fixed_head_is_never_trained_on():
    trip = Trace([0, 9], [3, 20])
    assert training_road(PAPER.replace(head="brake")) == training_road(PAPER)
    assert training_road(PAPER.replace(head=trip)).head == "random-trips"
    assert training_road(make_config("flow-ring")).head == "steady"


def test_tuning_for_a_recording_copes_with_a_whole_trip():
    config = PAPER.replace(head=Trace([0, 20, 60, 80, 90, 110, 150], [0, 22, 22, 0, 0, 15, 15]))
    brief = replace(CONTROLLERS["lqr"], generations=2)
    tuned, untuned = (policy_of(spec, config) for spec in (brief, "lqr-untuned"))
    assert mean_return(config, tuned, [0]) > mean_return(config, untuned, [0])


OWN = """
import numpy as np
class Coast:
    def __init__(self, config=None): self.config = config
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return np.zeros((len(observation), 1)), None
ready = Coast()
def bare(): return ready
def greedy(config, more): return ready
number = 3
"""


@pytest.fixture
def own_module(tmp_path, monkeypatch):
    (tmp_path / "own_law.py").write_text(OWN)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    sys.modules.pop("own_law", None)


def test_users_controllers_join(own_module):
    assert policy_of("own_law:Coast").config == PAPER
    assert policy_of("own_law:bare") is policy_of("own_law:ready")
    assert policy_of(policy_of("own_law:ready")) is sys.modules["own_law"].ready


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("pop", "ppo"),
        ("hinf-untuned", "no name"),
        ("missing.json", "no name, file"),
        ("no_such_module:x", "cannot import"),
        ("own_law:nothing", "has no 'nothing'"),
        ("own_law:number", "no predict"),
        ("own_law:greedy", "one argument"),
        ("own_law.py", "own_law.py"),
        (".", "holds no seedN.npz"),
    ],
)
def test_a_bad_controller_is_refused_before_any_work(own_module, spec, message):
    with pytest.raises(InputError, match=message):
        check(spec, PAPER)


def test_a_saved_policy_joins_only_with_a_true_certificate(tmp_path):
    path, result = tmp_path / "mine.json", hinf_pi.learn(PAPER, progress=False)
    result.policy.save(path)
    (entry,) = build(path, PAPER)
    assert (entry.label, entry.gamma) == ("mine", result.gamma)
    with pytest.raises(InputError):
        check(path, Config(n_vehicles=4))
    path.write_text(json.dumps(json.loads(path.read_text()) | {"gamma": 0.2}))
    with pytest.raises(InputError):
        check(path, PAPER)


@pytest.mark.parametrize(
    ("name", "fields"),
    [
        ("deep-lcc", {"road": "ring"}),
        ("deep-lcc", {"n_vehicles": 50}),
        ("mpc", {"n_vehicles": 500}),
        ("lqr", {"n_vehicles": 500}),
        ("ppo", {"n_vehicles": 500}),
        ("acc", {"cavs": []}),
    ],
)
def test_an_unsuited_road_is_refused_at_once(name, fields):
    with pytest.raises(Unsuited):
        check(name, Config(**fields))


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.sampled_from(TUNABLE[:4]), st.lists(st.floats(0, 1), min_size=9, max_size=9))
def test_any_parameters_give_valid_actions(name, shares):
    entry = CONTROLLERS[name]
    values = {key: r.at(x) for (key, r), x in zip(entry.space.items(), shares, strict=False)}
    situations = np.random.default_rng(0).uniform(0, [100, 35, 35], (50, 3))
    actions, _ = entry.make(PAPER, **values).predict([seeing(*row) for row in situations])
    assert np.all(np.abs(actions) <= 1)


def test_a_misshapen_observation_is_refused():
    with pytest.raises(InputError, match="8 numbers"):
        policy_of("initial").predict(np.zeros(6))
