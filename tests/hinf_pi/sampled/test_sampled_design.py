"""The sampled design: its gamma, its claim in the env, its file, and its law in a car."""

import json
from dataclasses import replace
from functools import cache
from pathlib import Path

import control
import gymnasium as gym
import numpy as np
import pytest
from scipy import linalg

import hinf_pi
from baselines import compare
from baselines.adversary.search import search
from baselines.report import findings
from hinf_pi.cli import main
from hinf_pi.maths import riccati
from hinf_pi.policy.file_format import checksum
from hinf_pi.sampled import design
from mixed_traffic_env import InputError, Onboard, make_config, measure, rollout

HERE = Path(__file__).parent
CAR = {"actuator_lag": 0.3, "message_delay": 0.2}
EIGHT = {"n_vehicles": 8, "cavs": (3, 6)}


@cache
def learned(sensors="state", robust=False, radius=None, **fields):
    config, options = make_config(**fields), {"robust": robust, "radius": radius}
    return config, hinf_pi.learn(config, sampled=True, sensors=sensors, **options).policy


def norm(policy):
    response = control.singular_values_response(policy.to_control(), np.geomspace(1e-4, 31, 500))
    return response.magnitude.max()


# The optima are those of a discrete Riccati equation with w held, solved apart from this code.
@pytest.mark.parametrize(
    ("fields", "optimum"),
    [
        ({}, 0.2834),
        (CAR, 0.2886),
        ({"actuator_lag": 0.8, "message_delay": 0.6}, 0.2984),
        (CAR | EIGHT, 0.4325),
        (CAR | {"setup": "paper-15"}, 0.5862),
        ({"reaction_delay": 0.7}, 0.285),
        ({"dt": 0.01}, 0.2824),
    ],
)
def test_gamma_is_near_the_optimum_and_above_the_linear_loops_norm(fields, optimum):
    _, policy = learned(**fields)
    assert 0.995 * optimum < norm(policy) <= policy.gamma < 1.02 * optimum
    assert policy.claim.radius >= 4


@pytest.mark.parametrize("fields", [CAR, CAR | EIGHT])
def test_radars_alone_cost_under_a_tenth(fields):
    config, policy = learned(sensors="radar", **fields)
    assert norm(policy) <= policy.gamma < 1.1 * learned(**fields)[1].gamma
    (episode,) = rollout(config, policy, [0])
    assert policy.coverage(episode) == 1


def test_doubling_agrees_with_scipy():
    rng = np.random.default_rng(0)
    A, B = rng.normal(size=(5, 5)), rng.normal(size=(5, 2))
    expected = linalg.solve_discrete_are(A, B, np.eye(5), np.eye(2))
    assert riccati.doubling(A, B @ B.T, np.eye(5)) == pytest.approx(expected)


def test_algorithm_1_descends_to_the_same_level():
    result = hinf_pi.learn(make_config(**CAR), sampled=True, method="paper")
    assert len(result.history) > 5 and (np.diff(result.history) < 0).all()
    assert result.history[0] > 0.5 and result.gamma < 1.02 * 0.2886


@pytest.mark.parametrize(
    "fields",
    [
        CAR | {"sensors": "radar"},
        CAR | {"driver": "idm"},
        {"reaction_delay": 0.8},
        CAR | {"road": "ring", "n_vehicles": 4},
    ],
)
def test_no_covered_motion_of_the_search_passes_gamma(fields):
    config, policy = learned(**fields)
    worst = search(config, policy, 40, lambda episode: policy.coverage(episode) == 1)
    assert len(worst.covered_gains) >= 5
    assert 0.8 * policy.gamma < worst.covered_gains.max() <= policy.gamma


def test_it_covers_random_waves_on_a_car_where_the_default_covers_none():
    config, policy = learned(**CAR)
    assert policy.caveats(config) == () == policy.notes
    assert [policy.coverage(episode) for episode in rollout(config, policy, range(8))] == [1] * 8
    default = hinf_pi.learn(config).policy
    (episode,) = rollout(config, default, [0])
    assert default.coverage(episode) == 0 == policy.coverage(episode)


@pytest.mark.parametrize(
    "fields",
    [
        {"head": "sine", "head_options": {"amplitude": 14, "period": 100}},  # leaves the region
        {"head": "brake"},  # the command passes its limit
    ],
)
def test_coverage_ends_with_a_premise(fields):
    config, policy = learned(**CAR)
    (episode,) = rollout(config.replace(**fields), policy, [0])
    assert 0 < policy.coverage(episode) < 0.9


@pytest.mark.parametrize(("period", "covered"), [(1.7, 1), (1.3, 0)])
def test_a_head_that_bends_too_much_within_a_step_is_not_covered(period, covered):
    config, policy = learned(**CAR)
    wave = {"amplitude": 0.1, "period": period}
    (episode,) = rollout(config.replace(head="sine", head_options=wave), policy, [0])
    assert policy.coverage(episode) == pytest.approx(covered, abs=0.05)


@pytest.mark.parametrize("sensors", ["state", "radar"])
def test_noise_is_covered_and_keeps_to_its_gain(sensors):
    config, policy = learned(sensors=sensors, **CAR)
    noisy = config.replace(sensor_noise=0.2, head="steady")
    for episode in rollout(noisy, policy, [3, 4]):
        assert policy.coverage(episode) == 1
        noise = 60 * policy.model.shape[1] * 0.2**2
        assert 0 < -episode.reward.sum() < policy.claim.noise_gain**2 * noise
    assert f"from noise is at most {policy.claim.noise_gain}" in str(policy.claim)


@pytest.mark.parametrize("driver", ["ovm", "idm"])
def test_robust_covers_drawn_drivers(driver):
    config, policy = learned(robust=True, radius=2, driver=driver, random_drivers=True, **CAR)
    slow = config.replace(head="sine", head_options={"amplitude": 0.5, "period": 100}, duration=200)
    for episode in rollout(slow, policy, range(6)):
        assert policy.coverage(episode) == 1
        assert 0.2 < measure(episode)["attenuation"] <= policy.gamma
    assert "at random" in learned(driver=driver, **CAR)[1].caveats(config)[0]


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"actuator_lag": 0.4}, "lag of 0.3 s, and this env has an actuator lag of 0.4 s"),
        ({"message_delay": 0.0}, "0.2 s late"),
        ({"reaction_delay": 0.1}, "reaction time"),
        ({"integrator": "euler"}, "euler"),
        ({"driver": "idm"}, "the OVM, not the 'idm'"),
        ({"driver_noise": 0.1}, "drivers' noise"),
    ],
)
def test_another_road_is_a_caveat(fields, words):
    config, policy = learned(**CAR)
    (caveat,) = policy.caveats(config.replace(**fields))
    assert words in caveat


def test_an_idm_certificate_is_about_its_own_drivers():
    config, policy = learned(driver="idm", **CAR)
    assert "true intelligent driver model" in policy.claim.model and not policy.caveats(config)
    assert policy.caveats(config.replace(driver_params={"T": 1.1}))
    assert policy.caveats(make_config(**CAR))


def test_the_measured_humans_mean_driver_has_a_certificate():
    road = {"n_vehicles": 3, "cavs": [1], "head": "random", "speed": 20, "driver_noise": 0}
    config = make_config("i24-measured", **road)
    policy = hinf_pi.learn(config, sampled=True, radius=4).policy
    assert "wandering" in " ".join(policy.caveats(config))
    own = {name: config.parameters[name][1] for name in ("v0", "T", "a", "b", "s0")}
    mean = make_config("i24-car", **road, driver_params=own, max_brake=8)
    (episode,) = rollout(mean.replace(head_options={"amplitude": 2}), policy, [0])
    assert policy.coverage(episode) == 1


def test_compare_covers_it_behind_the_filter_and_says_who_saw_what():
    names = "human,hinf-paper,hinf-sampled,hinf-radar"
    race = compare(controllers=names, budget=0, episodes=3, observation="radar", **CAR)
    assert race.summary["covered_share"].tolist()[1:] == [0, 1, 1]
    said = " ".join(findings.in_brief(race))
    assert "Only hinf-paper and hinf-sampled used readings" in said and "does not bind" in said


@pytest.mark.parametrize(
    ("fields", "options", "words"),
    [
        ({}, {"sampled": False, "sensors": "radar"}, "add sampled"),
        ({}, {"sensors": "lidar"}, "'radar'"),
        ({}, {"degree": 4}, "does not go with degree"),
        ({}, {"iterations": 3}, "no loop"),
        ({"n_vehicles": 90}, {}, "181 states"),
        ({"message_delay": 10, "dt": 0.001}, {}, "over the limit"),
        ({"road": "ring", "cavs": [1, 5]}, {"sensors": "radar"}, "single CAV"),
        ({"driver": "idm"}, {"radius": 30}, "closed gap"),
        ({"driver": "idm", "driver_ranges": {"v0": (15.2, 30)}}, {"robust": True}, "v0|top speed"),
    ],
)
def test_refusals(fields, options, words):
    with pytest.raises(InputError, match=words):
        hinf_pi.learn(make_config(**fields), **{"sampled": True} | options)


def test_late_drivers_ahead_of_the_cav_are_a_clear_failure():
    with pytest.raises(hinf_pi.LearningError, match="shorten reaction_delay"):
        hinf_pi.learn(make_config(reaction_delay=1.2, cavs=[2]), sampled=True)


def test_a_higher_gamma_is_gentler_and_a_lower_one_is_missed():
    config, policy = learned(**CAR)
    gentle = hinf_pi.learn(config, sampled=True, gamma=0.35)
    assert 0.31 < gentle.gamma <= 0.35 and gentle.complete
    assert abs(gentle.policy.law.whole.D).max() < abs(policy.law.whole.D).max()
    missed = hinf_pi.learn(config, sampled=True, gamma=0.28, radius=4)
    assert not missed.complete and "not reached" in missed.message


def test_ctrl_c_keeps_the_best_design_so_far(monkeypatch):
    found, real = [], design._on_region

    def interrupted(*arguments):
        if any(found):
            raise KeyboardInterrupt
        found.append(real(*arguments))
        return found[-1]

    monkeypatch.setattr(design, "_on_region", interrupted)
    result = hinf_pi.learn(make_config(driver="idm"), sampled=True)
    assert result.interrupted and result.policy.claim.gamma == found[-1].gamma


def test_each_cav_drives_alike_from_its_radar_in_the_env_and_as_a_compiled_law():
    config, policy = learned(sensors="radar", **CAR, **EIGHT)
    (episode,) = rollout(config.replace(duration=20), policy, [0])
    for place, cav in enumerate(config.cavs):
        step, constants, size = policy.for_cav(cav).compiled_law
        memory = np.zeros(size)
        commands = [step(constants, memory, *radar, None) for radar in episode.radar[:, place]]
        assert commands == pytest.approx(episode.command[:, place], abs=1e-4)

    env = gym.make("MixedPlatoon-v0", setup=config, observation="radar")
    driver, (observation, _), state, rewards = policy.for_env(env), env.reset(seed=0), None, []
    for _ in range(200):
        action, state = driver.predict(observation, state)
        observation, reward, *_ = env.step(action)
        rewards.append(reward)
    assert sum(rewards) == pytest.approx(episode.reward.sum(), rel=1e-3)
    with pytest.raises(InputError, match=r"one of \[3, 6\]"):
        policy.for_cav(4)


def test_onboard_runs_the_radar_law_and_refuses_the_full_state():
    config, policy = learned(sensors="radar", **CAR)
    (episode,) = rollout(config.replace(head_options={"amplitude": 1}), policy, [0])
    car = Onboard(policy, config)
    commands = [car.step(*radar) for radar in episode.radar[:, 0]]
    assert commands == pytest.approx(episode.command[:, 0], abs=1e-3)
    with pytest.raises(InputError, match="reads other cars"):
        Onboard(learned(**CAR)[1], config)


def test_the_memory_stays_bounded_while_the_car_cannot_follow():
    _, policy = learned(sensors="radar", **CAR)
    commands = policy.law.replay(np.tile([200.0, -15.0, 10.0], (3000, 1)))
    assert commands[-1] == pytest.approx(commands[-500]) and commands[-1] > 2


def test_a_dropped_memory_and_another_step_are_told():
    config, policy = learned(**CAR)
    with pytest.warns(UserWarning, match="needs its memory"):
        for _ in range(60):
            replace(policy).predict(np.zeros(8))
    with pytest.raises(InputError, match="memory counts steps"):
        policy.for_env(config.replace(dt=0.05))


@pytest.mark.parametrize("name", ["sampled-v2.json", "sampled-radar-v2.json"])
def test_stored_files_verify_and_save_unchanged(name, tmp_path, capsys):
    assert main(["verify", str(HERE / name)]) == 0
    assert "Inside a step" in capsys.readouterr().out
    hinf_pi.load(HERE / name).save(tmp_path / name)
    assert (tmp_path / name).read_text() == (HERE / name).read_text()


MODEL, PROOF = ("model", "sampled traffic"), ("certificate", "sampled")


@pytest.mark.parametrize(
    ("path", "change"),
    [
        (("gamma",), lambda gamma: 0.99 * gamma),
        ((*PROOF, "noise_gain"), lambda gain: gain / 2),
        ((*PROOF, "radius"), lambda radius: 2 * radius),
        ((*PROOF, "radius"), lambda radius: 100),
        ((*PROOF, "value", "P"), lambda P: (-np.array(P)).tolist()),
        ((*PROOF, "value", "multipliers"), lambda tau: tau[1:]),
        ((*PROOF, "value", "multipliers"), lambda tau: [1000 * one for one in tau]),
        ((*MODEL, "lag"), lambda lag: 0.4),
        ((*MODEL, "message"), lambda steps: 3),
        ((*MODEL, "reaction"), lambda steps: 100_000),
        ((*MODEL, "integrator"), lambda name: "euler"),
        ((*MODEL, "vehicles", 1, "T"), lambda ends: [0.8, 1.0]),
        ((*MODEL, "vehicles", 1, "v0"), lambda ends: [10, 30]),
        (("law", "sampled", "filters", 0, "D"), lambda D: (1.1 * np.array(D)).tolist()),
        (("law", "sampled", "filters", 0, "E"), lambda E: E[1:]),
    ],
)
def test_an_edited_file_fails_even_with_its_checksum_mended(path, change, tmp_path):
    place = data = json.loads((HERE / "sampled-radar-v2.json").read_text())
    for key in path[:-1]:
        place = place[key]
    place[path[-1]] = change(place[path[-1]])
    (tmp_path / "p.json").write_text(json.dumps(data | {"checksum": checksum(data)}))
    with pytest.raises(InputError, match=r"not certified|damaged"):
        hinf_pi.verify(tmp_path / "p.json")
