"""The safety filter keeps its promise, and does no more than it must."""

import gymnasium as gym
import numpy as np
import pytest

from mixed_traffic_env import Trace, make_config, rollout


class Reckless:
    """Full throttle in a third of the envs; noise, or bursts of both extremes, in the others."""

    def __init__(self, rng, m):
        self.rng, self.m = rng, m

    def predict(self, obs, state=None, episode_start=None, deterministic=True):
        shape = (len(obs), self.m)
        burst = np.ones(shape) if state is None else state
        burst = np.where(self.rng.random(shape) < np.where(burst > 0, 0.03, 0.2), -burst, burst)
        kind = np.arange(len(obs))[:, None] % 3
        return np.choose(kind, [1.0, self.rng.uniform(-0.4, 1, shape), burst]), burst


def hard_braking_head(rng, brake):
    """Brakes at exactly the limit, at times off the step grid, often to a stop."""
    time, speed = [0.0], [rng.uniform(5, 28)]
    while time[-1] < 30:
        target = rng.choice([0.0, rng.uniform(0, 30)])
        rate = brake if target < speed[-1] else 3.0
        reached = time[-1] + abs(target - speed[-1]) / rate + 1e-9
        time += [reached, reached + rng.uniform(0.01, 4)]
        speed += [target, target]
    return Trace(time, speed)


def random_case(seed):
    rng = np.random.default_rng(seed)
    n, dt = int(rng.integers(1, 8)), float(rng.choice([0.02, 0.05, 0.1, 0.25, 0.5, 1.0]))
    config = make_config(
        n_vehicles=n,
        cavs=sorted(rng.choice(n, rng.integers(1, n + 1), replace=False) + 1),
        dt=dt,
        duration=30,
        equilibrium="follow",
        integrator=str(rng.choice(["rk4", "euler"])),
        driver=str(rng.choice(["ovm", "idm"])),
        max_brake=float(rng.choice([3, 5, 8])),
        driver_noise=float(rng.choice([0, 0.5])),
        actuator_lag=float(rng.choice([0, 0, 0.1, 0.6])),
        message_delay=dt * int(rng.integers(3)),
        sensor_noise=float(rng.choice([0, 1])),
        safety_filter=True,
    )
    heads = [hard_braking_head(rng, config.max_brake) for _ in range(12)]
    return config, Reckless(rng, len(config.cavs)), heads


@pytest.mark.parametrize("seed", range(60))
def test_no_filtered_cav_comes_closer_than_the_safety_gap(seed):
    config, policy, heads = random_case(seed)
    for episode in rollout(config, policy, range(12), heads):
        assert episode.spacing[:, config.is_cav].min() >= config.safety_gap - 1e-9


def test_the_same_policies_crash_without_the_filter():
    config, policy, heads = random_case(0)
    episodes = rollout(config.replace(safety_filter=False), policy, range(12), heads)
    assert sum(episode.spacing[:, config.is_cav].min() <= 0 for episode in episodes) >= 4


def test_the_filter_holds_on_a_ring():
    config = make_config("flow-ring", cavs=[1, 2, 12], safety_filter=True, warmup=200, duration=60)
    for episode in rollout(config, Reckless(np.random.default_rng(0), 3), range(6)):
        assert episode.spacing[:, config.is_cav].min() >= 0.5 and episode.filtered.any()


def test_the_filter_uses_all_the_room():
    """Full throttle behind a head that stops as hard as it may ends just at the safety gap."""
    head = Trace([0, 10, 13, 16], [15, 15, 0, 0])
    config = make_config(n_vehicles=1, head=head, equilibrium="fixed", safety_filter=True)
    (episode,) = rollout(config, Reckless(np.random.default_rng(0), 1), [0])
    stopped = np.argmax(episode.velocity[:, 0] < 1e-9)
    assert episode.time[stopped] < 13.3 and 0.5 <= episode.spacing[stopped, 0] < 0.52


def test_a_safe_command_passes_unchanged():
    env = gym.make("MixedPlatoon-v0", safety_filter=True)
    env.reset(seed=0)
    for action in np.random.default_rng(0).uniform(-0.3, 0.3, 30):
        info = env.step([action])[4]
        assert not info["filtered"] and info["acceleration"][0] == pytest.approx(5 * action)
