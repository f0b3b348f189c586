"""MPC and DeeP-LCC against their uncondensed programs in cvxpy, and against published figures."""

import control
import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from baselines.controllers import build, deep_lcc
from baselines.controllers.mpc import Mpc
from baselines.controllers.planning import HORIZON, SOFTNESS, nearest
from hinf_pi.models.linear import linear_model
from mixed_traffic_env import Config, make_config, register_driver, rollout
from mixed_traffic_env.episodes.metrics import measure

PLAIN = {"human_share": 0, "head_memory": 0, "tail": 0, "follow": 0}


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 30))
def test_nearest_agrees_with_bounded_least_squares(seed, size):
    rng = np.random.default_rng(seed)
    root = np.cumsum(rng.normal(size=(size, size + 2)), axis=0)
    W, plan, bound = root @ root.T, 3 * rng.normal(size=size), np.ones(size)
    whiten = np.linalg.inv(np.linalg.cholesky(W))
    expected = lsq_linear(whiten, whiten @ plan, (-1, 1), method="bvls", max_iter=999).x
    np.testing.assert_allclose(nearest(W, plan, -bound, bound), expected, atol=1e-6)


def bounded(u, gap):
    """The penalty and the constraints for accelerations and gaps about 20 m."""
    slack = cp.Variable(gap.shape)
    constraints = [u >= -5, u <= 2, gap + slack >= -15, gap + slack <= 20]
    return cp.sum_squares(slack) / SOFTNESS, constraints


@pytest.mark.parametrize(("gap", "speed"), [(1, -0.5), (-12, 3), (17, -2.5), (-16, -2)])
def test_mpc_solves_the_textbook_program(gap, speed):
    config, start = Config(), np.array([gap, speed, 1, -1, 0.5, 0.2])
    model = linear_model(config)
    step = control.c2d(control.ss(model.A, model.B, np.eye(6), 0), config.dt)
    x, u = cp.Variable((6, HORIZON + 1)), cp.Variable((1, HORIZON))
    penalty, constraints = bounded(u, x[0, 1:])
    constraints += [x[:, 0] == start, x[:, 1:] == step.A @ x[:, :-1] + step.B @ u]
    cost = cp.sum_squares(x[1::2, 1:]) + 0.01 * cp.sum_squares(x[0, 1:]) + 5 * cp.sum_squares(u)
    cp.Problem(cp.Minimize(cost + penalty), constraints).solve(cp.CLARABEL)
    policy = Mpc(config, gap_weight=0.01, input_weight=5, **PLAIN)
    action, _ = policy.predict([*start, 0, 15])
    assert 5 * action[0] == pytest.approx(u.value[0, 0], abs=2e-3)


def test_mpc_with_a_long_tail_is_the_discrete_lqr():
    config, x = Config(), np.array([1, -0.5, 1, -1, 0.5, 0.2])
    model = linear_model(config)
    step = control.c2d(control.ss(model.A, model.B, np.eye(6), 0), config.dt)
    K = control.dlqr(step.A, step.B, np.diag([0.04, 1] * 3), 40)[0]
    policy = Mpc(config, gap_weight=0.04, input_weight=40, **PLAIN | {"human_share": 1, "tail": 90})
    assert 5 * policy.predict([*x, 0, 15])[0] == pytest.approx(-K @ x, rel=1e-4)


@pytest.mark.parametrize("speed", [0.1, 4.0])
def test_deep_lcc_solves_the_published_program(speed, monkeypatch):
    monkeypatch.setattr(deep_lcc, "SAMPLES", 450)
    config = Config(n_vehicles=1, duration=450)
    Up, Uf, Ep, Ef, Yp, Yf = deep_lcc.hankel(config)
    past = np.tile([speed, -2 * speed], deep_lcc.PAST)
    g = cp.Variable(Up.shape[1])
    u, y = cp.Variable(HORIZON), cp.Variable(2 * HORIZON)
    penalty, constraints = bounded(u, y[1::2])
    constraints += [Up @ g == 0, Ep @ g == speed, Ef @ g == 0, Uf @ g == u, Yf @ g == y]
    cost = cp.sum_squares(y[0::2]) + 0.5 * cp.sum_squares(y[1::2]) + 0.1 * cp.sum_squares(u)
    cost += cp.sum_squares(g) + 100 * cp.sum_squares(Yp @ g - past)
    cp.Problem(cp.Minimize(cost + penalty), constraints).solve(cp.CLARABEL)
    assert (u.value.min() < -4.999) == (speed > 1)
    policy = deep_lcc.DeepLcc(
        config, gap_weight=0.5, input_weight=0.1, lambda_g=1, lambda_y=100, follow=0
    )
    action, _ = policy.predict([-2 * speed, speed, speed, 15])
    assert 5 * action[0] == pytest.approx(u.value[0], abs=2e-3)


def on_brake(name):
    config = make_config("deep-lcc", head="brake", safety_filter=True)
    policy = build(name, config, progress=False)[0].policy
    return measure(rollout(config, policy, [1_000_000])[0])


@pytest.mark.parametrize(("name", "published"), [("mpc", 323.1), ("deep-lcc", 323.7)])
def test_the_published_fuel_on_brake_is_reproduced(name, published):
    fuel = on_brake(name)["fuel_ml"]
    assert fuel == pytest.approx(published, rel=0.01)
    assert 1 - fuel / on_brake("human")["fuel_ml"] == pytest.approx(0.25, abs=0.02)


def test_hinf_saves_more_than_deep_lcc_within_its_bounds():
    hinf = on_brake("hinf")
    assert 1 - hinf["fuel_ml"] / on_brake("human")["fuel_ml"] > 0.2496
    assert 5 <= hinf["min_cav_gap_m"] <= hinf["max_cav_gap_m"] <= 40


def test_mpc_dissolves_the_rings_wave():
    config = make_config("ovm-ring", safety_filter=True)
    policy = Mpc(config, gap_weight=0.04, input_weight=40, **PLAIN | {"human_share": 1, "tail": 30})
    assert np.ptp(rollout(config, policy, [0])[0].velocity[-1]) < 1


def test_deep_lcc_records_again_when_a_drivers_name_gets_another_law():
    recorded = []
    for law in (
        lambda s, v, ahead, k=0.6: 0.1 * (s - 20) + k * (ahead - v),
        lambda s, v, ahead, k=0.6: 0.2 * (s - 20) + k * (ahead - v),
    ):
        register_driver("edited", law)
        recorded.append(deep_lcc.compressed_hankel(Config(n_vehicles=2, driver="edited")).Yf)
    assert not np.allclose(*recorded)
