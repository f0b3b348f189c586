"""The kernel against SciPy's integrators and closed forms. The models are written again here."""

import gymnasium as gym
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from mixed_traffic_env import Trace, make_config, measure, rollout
from mixed_traffic_env.support.numerics import sin_turns


def ovm(s, v, ahead):
    desired = 15 * (1 - np.cos(np.pi * (np.clip(s, 5, 35) - 5) / 30))
    return 0.6 * (desired - v) + 0.9 * (ahead - v)


def idm(s, v, ahead):
    return 1 - (v / 30) ** 4 - ((2 + np.maximum(v + v * (v - ahead) / (2 * 1.5**0.5), 0)) / s) ** 2


def sine(t):
    return 15 + 5 * np.sin(2 * np.pi * t / 20)


def brake(t):
    return np.interp(t, [0, 1, 3, 8, 13], [15, 15, 5, 5, 15])


def worst_error(env, head, law=ovm, push=None):
    """Drive for 20 s with noisy feedback, and give solve_ivp the same held commands."""
    config = env.unwrapped.config
    n, dt, cavs = config.n_vehicles, config.dt, config.is_cav
    low, high = (-np.inf, np.inf) if config.ideal else (-5, 2)
    obs, info = env.reset(seed=0)
    y, worst, rng = np.r_[info["spacing"], info["velocity"]], 0.0, np.random.default_rng(0)

    def slope(t, y, u, extra):
        s, v = y[:n], y[n:]
        ahead = np.r_[head(t) if head else v[-1], v[:-1]]
        a = law(s, v, ahead) + extra
        a[cavs] = u
        return np.r_[ahead - v, np.clip(a, low, high)]

    for k in range(round(20 / dt)):
        x = obs[: 2 * n].reshape(n, 2)[cavs]
        action = np.float32((0.5 * x[:, 0] - x[:, 1]) / 5 + rng.uniform(-0.1, 0.1, len(x)))
        obs, _, terminated, _, info = env.step(action)
        extra = push(k * dt, dt) if push else 0.0
        span, args = (k * dt, (k + 1) * dt), (5 * action.astype(float), extra)
        y = solve_ivp(slope, span, y, args=args, rtol=1e-10, atol=1e-10).y[:, -1]
        worst = max(worst, np.abs(y - np.r_[info["spacing"], info["velocity"]]).max())
        assert not terminated
    return worst


@pytest.mark.parametrize(
    ("options", "head"),
    [
        ({"head": "sine", "ideal": True}, sine),
        ({"head": "sine"}, sine),
        ({"head": "paper", "ideal": True}, lambda t: 15 + 5 * np.sin(20 * t / np.pi)),
        ({"head": "brake", "ideal": True, "n_vehicles": 5, "cavs": [2, 5]}, brake),
        ({"head": "sine", "n_vehicles": 8, "cavs": [3, 6], "dt": 0.05}, sine),
    ],
)
def test_platoon_agrees_with_solve_ivp(options, head):
    assert worst_error(gym.make("MixedPlatoon-v0", **options), head) < 1e-3


def test_idm_agrees_with_solve_ivp():
    env = gym.make("MixedPlatoon-v0", head="sine", driver="idm", ideal=True)
    assert worst_error(env, sine, idm) < 1e-3


def test_ring_agrees_with_solve_ivp():
    env = gym.make("MixedRing-v0", n_vehicles=6, disturbed=3, head="sine", ideal=True)

    def push(t, dt):
        return np.eye(6)[2] * (sine(t + dt) - sine(t)) / dt

    assert worst_error(env, None, push=push) < 1e-3


@pytest.mark.parametrize(("integrator", "order"), [("rk4", 4), ("euler", 1)])
def test_order_of_convergence(integrator, order):
    def end(dt):
        config = make_config(head="sine", ideal=True, dt=dt, duration=8, integrator=integrator)
        return rollout(config, None, [0])[0].velocity[-1]

    coarse, middle, fine = end(0.2), end(0.1), end(0.05)
    ratio = np.linalg.norm(coarse - middle) / np.linalg.norm(middle - fine)
    assert np.log2(ratio) == pytest.approx(order, abs=0.3)


@pytest.mark.parametrize("delay", [0.0, 0.3])
def test_small_waves_follow_the_transfer_function(delay):
    """G = (beta s + alpha V') / (s^2 exp(s delay) + (alpha + beta) s + alpha V')."""
    s, k = 0.451j, 0.6 * np.pi / 2
    expected = abs((0.9 * s + k) / (s**2 * np.exp(s * delay) + 1.5 * s + k))
    options = {"amplitude": 0.01, "period": 2 * np.pi / 0.451}
    config = make_config(head="sine", head_options=options, duration=150, reaction_delay=delay)
    speed = rollout(config, None, [0])[0].velocity[-600:]
    assert np.ptp(speed[:, 1]) / np.ptp(speed[:, 0]) == pytest.approx(expected, abs=3e-4)
    assert delay or expected == pytest.approx(1.02418, abs=1e-5)


def test_actuator_lag_is_first_order():
    env = gym.make("MixedPlatoon-v0", head="steady", actuator_lag=0.4)
    env.reset(seed=0)
    speeds = [env.step([0.2])[4]["velocity"][0] for _ in range(20)]
    t = 0.1 * np.arange(1, 21)
    assert speeds == pytest.approx(15 + t - 0.4 * (1 - np.exp(-t / 0.4)), abs=1e-9)


def test_limits_hold_and_no_car_reverses():
    env = gym.make("MixedPlatoon-v0", head="steady", driver_noise=0.3)
    env.reset(seed=0)
    info = env.step([1.0])[4]
    assert info["acceleration"][0] == pytest.approx(2) and info["limited"]
    for _ in range(200):
        before, info = info["velocity"], env.step([-3.0])[4]
        assert info["velocity"].min() >= 0 and info["acceleration"].min() >= -5 - 1e-12
        assert info["velocity"] - before == pytest.approx(0.1 * info["acceleration"], abs=1e-12)
    assert info["velocity"][0] == pytest.approx(0, abs=1e-12)


def test_a_sluggish_human_brakes_at_the_limit_in_an_emergency():
    head = Trace([0, 5, 20], [15, 0, 0])
    sluggish = make_config(head=head, n_vehicles=1, driver_params={"alpha": 0.01, "beta": 0.01})
    (episode,) = rollout(sluggish, None, [0])
    need = (episode.velocity[:-1, 0] ** 2 - episode.head_velocity[:-1] ** 2) / 2
    urgent, acceleration = need > 5 * episode.spacing[:-1, 0], episode.acceleration[1:, 0]
    assert urgent.any() and acceleration[urgent] == pytest.approx(-5)
    assert acceleration[need < 4 * episode.spacing[:-1, 0]].min() > -0.5


@pytest.mark.parametrize(("length", "speed"), [(230, 3.454), (260, 4.816)])
def test_published_uniform_flow_speeds(length, speed):
    config = make_config("flow-ring", ring_length=length, driver_noise=0, duration=10, warmup=0)
    assert rollout(config, None, [0])[0].velocity == pytest.approx(speed, abs=1e-3)


@pytest.mark.parametrize(("setup", "room"), [("ovm-ring", 400), ("flow-ring", 150)])
def test_humans_form_stop_and_go_waves_on_a_ring_of_constant_length(setup, room):
    config = make_config(setup)
    (episode,) = rollout(config, None, [0])
    late = episode.velocity[-300:]
    assert late.min() < 0.5 and late.max() > 1.5 * config.equilibrium_speed
    assert not episode.collision
    assert episode.spacing.sum(axis=1) == pytest.approx(room)


def test_the_ovm_ring_brakes_one_car_from_20_to_22_s():
    (episode,) = rollout(make_config("ovm-ring", duration=30, disturbed=7), None, [0])
    assert episode.velocity[[200, 220], 6] == pytest.approx([15, 5])
    assert np.flatnonzero(episode.disturbance).tolist() == list(range(201, 221))


def test_published_all_human_fuel():
    episodes = rollout(make_config("deep-lcc", head="brake"), None, range(3))
    assert [measure(e)["fuel_ml"] for e in episodes] == pytest.approx([432.5] * 3, rel=0.01)


def test_the_polynomial_sine():
    turns = np.random.default_rng(0).uniform(-3, 3, 1000)
    assert sin_turns(turns) == pytest.approx(np.sin(2 * np.pi * turns), abs=1e-14)
