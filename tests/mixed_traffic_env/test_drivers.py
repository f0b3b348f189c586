"""Random drivers and heads, and those that users add."""

import math
from unittest.mock import patch

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from mixed_traffic_env import (
    InputError,
    Trace,
    make_config,
    register_driver,
    register_head,
    rollout,
)


class Coast:
    def predict(self, obs, state=None, episode_start=None, deterministic=True):
        return np.zeros((len(obs), 1)), None


@pytest.fixture(autouse=True)
def _forget_registrations():
    with (
        patch.dict("mixed_traffic_env.road.drivers.DRIVERS"),
        patch.dict("mixed_traffic_env.road.heads.HEADS"),
    ):
        yield


@pytest.mark.parametrize("road", ["platoon", "ring"])
def test_random_drivers_fill_their_ranges_and_start_in_equilibrium(road):
    config = make_config(road=road, random_drivers=True, head="steady", duration=2)
    episodes = rollout(config, Coast(), range(300))
    for name, (low, width) in {"alpha": (0.4, 0.4), "beta": (0.7, 0.4), "s_go": (30, 10)}.items():
        drawn = [episode.parameters[name][1] for episode in episodes]
        assert stats.kstest(drawn, "uniform", (low, width)).pvalue > 0.001
    assert max(np.abs(episode.state).max() for episode in episodes) < 1e-9
    assert road == "platoon" or episodes[0].spacing[0].sum() == pytest.approx(400)


def test_drivers_and_head_are_the_same_whoever_drives_the_cav():
    config = make_config(random_drivers=True, driver_noise=0.2, cavs=[3], duration=3)
    (automated,), (human,) = rollout(config, Coast(), [5]), rollout(config, None, [5])
    assert np.array_equal(automated.velocity[:, :2], human.velocity[:, :2])
    assert not np.allclose(automated.velocity[:, 2], human.velocity[:, 2])


def test_each_driver_can_have_its_own_range():
    ranges = {"s_go": [(30, 31), (40, 41), (50, 51)]}
    config = make_config(random_drivers=True, driver_ranges=ranges, duration=1)
    drawn = [episode.parameters["s_go"] for episode in rollout(config, None, range(20))]
    assert (np.floor(drawn) == [30, 40, 50]).all()


def test_unknown_gaps_are_observed_about_the_nominal_one():
    env = gym.make("MixedPlatoon-v0", random_drivers=True, known_gaps=False)
    obs, info = env.reset(seed=0)
    assert obs[0:6:2] == pytest.approx(info["spacing"] - 20, abs=1e-6) and abs(obs[2]) > 0.01


@pytest.mark.parametrize(("shape", "law"), [("normal", (0, 0.3)), ("uniform", (-0.3, 0.6))])
def test_noise_has_its_distribution_and_is_white(shape, law):
    numb = {"alpha": 1e-9, "beta": 0, "s_go": 500}
    config = make_config(
        head="steady", driver_params=numb, driver_noise=0.3, driver_noise_shape=shape
    )
    noise = np.hstack([e.acceleration[1:] for e in rollout(config, None, range(4))])
    assert stats.kstest(noise.ravel(), "norm" if shape == "normal" else shape, law).pvalue > 0.001
    lagged = np.corrcoef(np.hstack([noise[1:], noise[:-1]]).T)
    assert np.abs(lagged - np.eye(24)).max() < 0.17  # 4 standard deviations


def test_the_random_head_stays_within_its_bounds():
    heads = np.array([e.head_velocity for e in rollout(make_config(), None, range(200))])
    assert heads[:, 0] == pytest.approx(15) and 4 < np.abs(heads - 15).max() <= 6
    assert 1 < np.abs(np.diff(heads)).max() / 0.1 <= 2


def test_a_users_driver():
    def bando(gap, speed, speed_ahead, k=1.2, reach=20.0):
        return k * (30 * math.tanh(gap / reach) - speed) + speed_ahead - speed

    register_driver("bando", bando)
    head = Trace([0, 5, 60], [15, 10, 10])
    config = make_config(driver="bando", driver_params={"reach": 30}, head=head, equilibrium_time=2)
    (episode,) = rollout(config, None, [0])
    assert episode.spacing[0] == pytest.approx(30 * math.atanh(1 / 2))
    assert episode.spacing[-1] == pytest.approx(30 * math.atanh(1 / 3))
    assert episode.reward[-1] == pytest.approx(0, abs=1e-9)


def test_a_users_driver_that_cannot_work_is_named():
    with pytest.raises(InputError, match="numbers as defaults"):
        register_driver("bare", lambda gap, speed, speed_ahead, k: 0.0)
    with pytest.raises(InputError, match="Numba cannot compile"):
        register_driver("wordy", lambda gap, speed, speed_ahead, k=1.0: float(f"{gap:.1f}") - k)
    register_driver("root", lambda gap, speed, speed_ahead, k=1.0: gap - 20 + (speed - 14) ** 0.5)
    with pytest.raises(InputError, match="returned NaN"):
        rollout(make_config(driver="root", head="brake"), None, [0])


def test_a_users_head_is_seeded_and_drawn_for_each_episode():
    def ramp(rng, speed, drop=3.0):
        return Trace([0, rng.uniform(1, 3)], [speed, speed - drop])

    register_head("ramp", ramp)
    options = {"head": "ramp", "head_options": {"drop": 1.0}}
    episodes = rollout(make_config(**options), Coast(), range(5))
    lengths = [len(episode.time) - 1 for episode in episodes]
    assert len(set(lengths)) > 2
    assert [episode.head_velocity[-1] for episode in episodes] == pytest.approx([14] * 5)
    envs = gym.make_vec("MixedPlatoon-v0", 5, **options)
    envs.reset(seed=0)
    truncated = np.array([envs.step(np.zeros((5, 1)))[3] for _ in range(31)])
    assert (truncated.argmax(axis=0) + 1).tolist() == lengths
