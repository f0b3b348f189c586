"""The trip policy on the road: savings, cut-ins, lag, and the ways to call it."""

import pickle

import gymnasium as gym
import numpy as np
import pytest

import hinf_pi
from mixed_traffic_env import InputError, Trace, make_config, measure, rollout

STEADY = make_config(head=Trace([0, 150], [25, 25]))
POLICY = hinf_pi.learn(STEADY, trip=True).policy
SLUGGISH = {"actuator_lag": 0.3, "message_delay": 0.2}


def test_it_saves_fuel_in_a_jam_with_one_law_for_any_number_of_cars():
    config = make_config("i24")
    policy = hinf_pi.learn(config, trip=True).policy
    episodes = [rollout(config, driver, [1_000_000])[0] for driver in (None, policy)]
    human, ours = map(measure, episodes)
    assert human["energy_per_km"] / ours["energy_per_km"] > 1.08
    assert ours["max_cav_gap_m"] <= 120 and not ours["collision"] and not ours["filter_share"]
    assert policy.coverage(episodes[1]) > 0.95
    fewer = hinf_pi.learn(make_config(n_vehicles=20, max_accel=1.5), trip=True).policy
    assert fewer.law.to_data() == policy.law.to_data()


def test_it_rides_more_gently_than_the_human_and_on_less_fuel_than_hinf():
    config = make_config(head="jam", duration=300, safety_filter=True)
    drivers = (None, hinf_pi.learn(config).policy, POLICY)
    human, hinf, ours = (measure(rollout(config, d, [1_000_000])[0]) for d in drivers)
    assert ours["min_cav_gap_m"] >= 3 and ours["cav_min_ttc_s"] >= 3.5
    assert all(ours[name] < human[name] for name in ("cav_max_brake_mps2", "cav_rms_jerk_mps3"))
    assert ours["energy_per_km"] < hinf["energy_per_km"] and not ours["filter_share"]


@pytest.mark.parametrize("fields", [{}, SLUGGISH])
@pytest.mark.parametrize("gap", [15, 30])
def test_a_car_that_cuts_in_costs_only_gentle_braking(fields, gap):
    waves = np.arange(151.0)  # which fill the budget, so that the cruising law has its way
    config = STEADY.replace(head=Trace(waves, 25 + (waves % 2) * (waves < 50)), **fields)
    env = gym.make("MixedPlatoon-v0", setup=config)
    observation, memory = env.reset(seed=0)[0], None
    for _ in range(600):
        action, memory = POLICY.predict(observation, memory)
        observation = env.step(action)[0]
    env = gym.make("MixedPlatoon-v0", setup=STEADY.replace(**fields))
    observation, infos = env.reset(seed=0, options={"spacing": [gap, 30, 30]})[0], []
    for _ in range(600):
        action, memory = POLICY.predict(observation, memory)
        observation, *_, info = env.step(action)
        infos.append([info[name][0] for name in ("spacing", "velocity", "acceleration")])
    gaps, speeds, accelerations = np.transpose(infos)
    assert accelerations.min() >= -1.5 and speeds.min() > 20 and gaps.min() >= gap - 0.1
    assert POLICY.claim.contains([gaps[-1], speeds[-1], 25])


@pytest.mark.parametrize(
    ("max_gap", "cars", "noise"), [(40, 1, 0.1), (40, 10, 0), (120, 1, 0), (120, 10, 0.1)]
)
def test_it_settles_with_lag_delay_and_noise(max_gap, cars, noise):
    speeds = np.array([1, 5, 10, 20, 30.0])
    heads = [Trace([0, 10, 15, 20, 300], [v, v, v + 4, v, v]) for v in speeds]
    config = make_config(head=heads[0], n_vehicles=cars, sensor_noise=noise, **SLUGGISH)
    policy = hinf_pi.learn(config, trip=True, max_gap=max_gap).policy
    for episode, speed in zip(rollout(config, policy, range(5), heads), speeds, strict=True):
        assert episode.spacing[:, 0].min() > 3.5 and episode.spacing[-500:, 0].max() < max_gap
        assert np.abs(episode.velocity[-500:, 0] - speed).max() < 0.05 + 4 * noise
        assert episode.acceleration[-500:, 0].std() < 0.005 + 1.5 * noise


def test_it_comes_up_to_a_distant_standing_car_without_haste():
    config = STEADY.replace(head=Trace([0, 200], [0, 0]), n_vehicles=1)
    start = {"spacing": [500], "velocity": [25]}
    (episode,) = rollout(config, POLICY.for_env(config), [0], start=start)
    assert episode.acceleration.min() > -1.5 and 4 <= episode.spacing[-1, 0] < 90


@pytest.mark.parametrize("setup", ["paper", "deep-lcc", "flow-ring", "ovm-ring"])
def test_it_reads_its_radar_on_any_road(setup):
    config = make_config(setup, duration=10, warmup=0)
    policy = POLICY.for_env(config)
    (episode,) = rollout(config, policy, [0], observations=True)
    true = [
        x[:, config.is_cav] for x in (episode.spacing, episode.velocity, episode.velocity_ahead)
    ]
    seen = policy.model.state_of(episode.observation.astype(float))
    np.testing.assert_allclose(seen, np.stack(true, axis=-1).reshape(seen.shape), atol=1e-4)


def test_the_memory_is_the_callers_and_starts_afresh():
    seen = np.tile([0, 0, 0, 0, 0, 0, 0, 25.0], (2, 1))
    _, memory = POLICY.predict(seen)
    seen[:, -2], kept = -0.4, memory.copy()
    action, _ = POLICY.predict(seen, memory, [True, False])
    assert np.array_equal(memory, kept)
    assert action[0] == POLICY.predict(seen[0])[0] != action[1]
    assert action[0] * 5 == pytest.approx(POLICY.acceleration([85, 25, 24.6]))
    assert np.array_equal(pickle.loads(pickle.dumps(POLICY)).predict(seen, memory)[0][1], action[1])
    with pytest.raises(InputError, match="state="):
        POLICY.predict(seen, memory[0])
    with pytest.raises(InputError, match="give 2 flags"):
        POLICY.predict(seen, memory, [True])
    with pytest.warns(UserWarning, match="gets no state"):
        for _ in range(50):
            POLICY.predict(seen)


def test_a_policy_for_a_fixed_speed_refuses_other_observations():
    with pytest.raises(InputError, match="for_env"):
        hinf_pi.learn(make_config(), trip=True).policy.predict([0, 0, 0, 0, 0, 0, 0, 25])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"max_gap": 100}, "add trip"),
        ({"trip": True, "max_gap": 20}, "at least 30"),
        ({"trip": True, "max_gap": float("nan")}, "max_gap"),
        ({"trip": True, "gamma": 0.3}, "1.03 to 1.2"),
        ({"trip": True, "degree": 4}, "does not go with"),
    ],
)
def test_a_bad_request_names_its_cause(options, words):
    with pytest.raises(InputError, match=words):
        hinf_pi.learn(STEADY, **options)


@pytest.mark.parametrize("cavs", [(1,), (1, 2)])  # with two, the radar is as long as the state
@pytest.mark.parametrize(
    "view",
    [{"observation": "radar"}, {"observation": "scaled-radar", "action": "residual"}],
)
def test_it_drives_from_the_radar_observation_as_from_the_state(cavs, view):
    env = gym.make("MixedPlatoon-v0", n_vehicles=2, cavs=cavs, head="jam", duration=60, **view)
    config, policy = env.unwrapped.config, POLICY.for_env(env)
    observation, memory = env.reset(seed=0)[0], None
    for _ in range(600):
        action, memory = policy.predict(observation, memory)
        observation, *_, info = env.step(action)
    (episode,) = rollout(config.plain(), POLICY.for_env(config.plain()), [0])
    assert info["spacing"] == pytest.approx(episode.spacing[-1], abs=0.01)
    assert not policy.misreadings(env)
