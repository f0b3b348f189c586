import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

import hinf_pi
from baselines import compare, worst_case
from baselines.adversary.motions import Disturbances, Gene
from mixed_traffic_env import InputError, make_config, measure, rollout


class Feedback:
    """u = -K x, counting the episodes that it is asked to drive."""

    def __init__(self, config, K):
        self.config, self.K, self.episodes = config, np.asarray(K), 0

    def acceleration(self, x):
        return -x @ self.K.T

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        self.episodes += int(np.sum(episode_start))
        return self.config.to_action(self.acceleration(observation[:, :-2])), None


def linear_model(config):
    """The paper's A, B, E, Q at 15 m/s, written out apart from the library's."""
    n = config.n_vehicles
    full = np.zeros((2 * n, 2 * n + 1))  # the last column is w
    for i in range(n):
        ahead = 2 * i - 1 if i else 2 * n
        full[2 * i, [ahead, 2 * i + 1]] = 1, -1
        if i + 1 not in config.cavs:
            full[2 * i + 1, [2 * i, 2 * i + 1, ahead]] = 0.6 * np.pi / 2, -1.5, 0.9
    B = np.eye(2 * n)[:, [2 * cav - 1 for cav in config.cavs]]
    return full[:, :-1], B, full[:, -1:], np.diag([0.03**2, 0.15**2] * n)


def sampled_norm(config, K):
    """The peak gain of the loop with u held over a step and w linear within it."""
    A, B, E, Q = linear_model(config)
    (n, m), dt = B.shape, config.dt
    grown = np.zeros((n + m + 2, n + m + 2))
    grown[:n, :-1], grown[-2, -1] = np.hstack([A, B, E]), 1 / dt
    step = expm(grown * dt)[:n]
    z = np.exp(1j * dt * np.geomspace(1e-4, np.pi / dt, 1500))[:, None, None]
    closed = step[:, :n] - step[:, n : n + m] @ K
    x = np.linalg.solve(z * np.eye(n) - closed, step[:, -2:-1] + (z - 1) * step[:, -1:])
    return np.linalg.norm(np.vstack([np.sqrt(Q), K]) @ x, axis=(1, 2)).max()


def own_gains(config, gap, speed):
    return np.kron(np.eye(config.n_vehicles)[config.is_cav], [-gap, speed])


def lqr(config):
    A, B, _, Q = linear_model(config)
    return control.lqr(A, B, Q, np.eye(B.shape[1]))[0]


@pytest.mark.parametrize(
    ("setup", "design", "published"),
    [
        ("paper", lambda config: own_gains(config, 0.5, 1.0), 0.53837),
        ("paper-15", lqr, 0.86663),
        ("paper", lambda config: own_gains(config, 0.02, 0.5), 0),  # slow: the peak is at 0
        ("paper", lambda config: own_gains(config, 1.0, 0.25), 0),  # a narrow peak
        ("paper", lambda config: own_gains(config, 30.0, 4.0), 0),  # a peak above 5 rad/s
    ],
)
def test_the_search_finds_98_percent_of_a_linear_controllers_norm(setup, design, published):
    config = make_config(setup, ideal=True)
    K = design(config)
    found, norm = worst_case(config, Feedback(config, K)), sampled_norm(config, K)
    assert found.gain >= 0.98 * max(norm, published)
    smallest = found.sweep[found.sweep[:, 1] == found.sweep[:, 1].min()]
    assert smallest[:, 2].max() <= 1.01 * norm


@pytest.mark.parametrize("road", [{"ideal": True}, {}, {"n_vehicles": 5, "cavs": [2, 4]}])
def test_no_motion_under_the_certificate_exceeds_its_gamma(road):
    comparison = compare(controllers="hinf", episodes=1, budget=64, safety_filter=False, **road)
    (found,), gamma = comparison.worst_cases["hinf"], comparison.summary.gamma["hinf"]
    assert found.covered_gains.size >= 20
    assert 0.9 * gamma < found.covered_gains.max() <= gamma
    assert gamma == hinf_pi.learn(make_config(**road)).gamma


def test_the_search_finds_a_flaw_that_no_sine_reaches():
    class Jumpy(Feedback):
        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            state = (observation[:, -2], 0) if state is None else state
            w = observation[:, -2]
            startled = np.maximum(state[1], (abs(w) > 3) & (abs(w - state[0]) > 0.45))
            u = self.acceleration(observation[:, :-2]) + 150 * startled[:, None]
            return self.config.to_action(u), (w, startled)

    config = make_config(ideal=True)
    found = worst_case(config, Jumpy(config, own_gains(config, 0.5, 1.0)))
    assert found.sweep[:, 2].max() < 0.6
    assert found.gain > 2 * 0.6


@pytest.mark.parametrize("budget", [40, 75, 160])
def test_a_policy_meets_exactly_its_budget(budget):
    config = make_config(dt=0.5)
    policy = Feedback(config, own_gains(config, 0.2, 0.6))
    assert worst_case(config, policy, budget=budget).motions == policy.episodes == budget


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    st.lists(st.floats(0, 1), min_size=len(Gene), max_size=len(Gene)),
    st.sampled_from([{}, {"speed": 3}, {"dt": 0.5}, {"max_brake": 1}]),
)
def test_every_motion_starts_at_the_equilibrium_and_keeps_its_bounds(point, road):
    config = make_config(**road)
    motions = Disturbances.of(config)
    trace = motions.trace(motions.signals(np.array([point]))[0])
    assert trace.speed[0] == config.speed
    assert np.abs(trace.speed - config.speed).max() <= min(5, config.speed) + 1e-9
    assert np.abs(np.diff(trace.speed)).max() <= config.max_brake * config.dt + 1e-9


@pytest.mark.parametrize(
    "road",
    [
        {},
        {"head": "extra-urban", "driver_noise": 0.1, "random_drivers": True},
        {"road": "ring", "n_vehicles": 4, "head": "steady"},
    ],
)
def test_the_saved_motion_replays_to_the_same_gain(road, tmp_path, monkeypatch):
    monkeypatch.setattr("baselines.report.page.render", lambda *_: "")
    road = road | {"dt": 0.5}
    policy = Feedback(make_config(**road), own_gains(make_config(**road), 0.1, 0.6))
    comparison = compare(controllers={"mine": policy}, episodes=1, budget=40, out=tmp_path, **road)
    folder = tmp_path / "worst-case"
    (episode,) = rollout(make_config(folder / "road.toml", head=folder / "mine.csv"), policy, [7])
    gain = comparison.summary.worst_gain["mine"]
    assert measure(episode)["attenuation"] == pytest.approx(gain, rel=1e-9)
    assert 0.1 < gain < 10


@pytest.mark.parametrize("budget", [0, 39, 1.5, True, 10**9])
def test_a_budget_out_of_range_is_refused(budget):
    with pytest.raises(InputError, match="budget="):
        worst_case(None, None, budget=budget)
