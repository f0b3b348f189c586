"""The linear designs and gains, against published values, python-control and the env."""

import math

import control
import numpy as np
import pytest

from hinf_pi.models.linear import (
    hinf_gain,
    initial_gain,
    linear_model,
    lqr_gain,
    optimal_gamma,
    swept_gain,
)
from hinf_pi.models.sampled import sampled_gain
from mixed_traffic_env import Trace, make_config, rollout


@pytest.mark.parametrize(
    ("n", "cavs", "optimum", "initial", "lqr"),
    [
        (1, [1], 0.208063, 0.51409, 0.32404),
        (3, [1], 0.282361, 0.53837, 0.44373),
        (5, [1], 0.348946, 0.56573, 0.53783),
        (15, [1, 4, 7, 10, 13], 0.585161, 1.03720, 0.86663),
    ],
)
def test_reference_values(n, cavs, optimum, initial, lqr):
    config = make_config(n_vehicles=n, cavs=cavs)
    model = linear_model(config)
    assert optimal_gamma(model) == pytest.approx(optimum, rel=3e-5)
    assert swept_gain(model, initial_gain(config)) == pytest.approx(initial, rel=2e-5)
    assert swept_gain(model, lqr_gain(model)) == pytest.approx(lqr, rel=2e-5)


@pytest.mark.parametrize("setup", ["deep-lcc", "ovm-ring"])
def test_the_central_gain_keeps_its_level_by_python_control(setup):
    model = linear_model(make_config(setup))
    optimum = optimal_gamma(model)
    assert hinf_gain(model, 0.999 * optimum) is None
    observed = hinf_gain(model, 1.05 * optimum)
    K = observed @ model.lift
    output = np.vstack([np.linalg.cholesky(model.Q).T, np.sqrt(model.R) @ K])
    loop = control.ss(model.A - model.B @ K, model.E, output, 0)
    response = loop(1j * np.geomspace(1e-4, 30, 1500))
    peak = np.linalg.norm(response[:, 0], axis=0).max()
    assert optimum < peak < 1.05 * optimum
    assert swept_gain(model, observed) == pytest.approx(peak, rel=1e-3)


def test_an_unstable_loop_has_no_finite_gain():
    config = make_config()
    assert swept_gain(linear_model(config), -initial_gain(config)) == math.inf
    assert sampled_gain(config, 25 * initial_gain(config)) == math.inf


class Feedback:
    def __init__(self, config, K):
        self.config, self.K = config, K

    def predict(self, observation, **_):
        return self.config.to_action(-observation[:, :-2] @ self.K.T), None


@pytest.mark.parametrize(
    "fields",
    [
        {"dt": 0.5},
        {"integrator": "euler", "dt": 0.25},
        {"actuator_lag": 0.4},
        {"message_delay": 0.4},
        {"reaction_delay": 0.5, "cavs": [2]},
        {"road": "ring", "n_vehicles": 4, "reaction_delay": 0.3, "actuator_lag": 0.2},
    ],
)
def test_the_sampled_gain_is_what_the_env_measures_on_small_sines(fields):
    config = make_config(ideal=True, equilibrium="fixed", **fields)
    K = initial_gain(config)
    time = np.arange(0, 240.01, config.dt / 2)
    heads = [Trace(time, 15 + 0.02 * np.sin(2 * np.pi * k / 180 * time)) for k in range(1, 70)]
    gains = []
    for episode in rollout(config, Feedback(config, K), range(len(heads)), heads):
        steady = episode.time > 60.001
        x, u = episode.state[steady], episode.acceleration[steady][:, config.is_cav]
        cost = 0.03**2 * np.sum(x[:, 0::2] ** 2) + 0.15**2 * np.sum(x[:, 1::2] ** 2) + np.sum(u**2)
        gains.append(math.sqrt(cost / np.sum(episode.disturbance[steady] ** 2)))
    assert max(gains) == pytest.approx(sampled_gain(config, K), rel=3e-3)


def test_the_first_releases_path_still_gives_the_sampled_gain():
    from hinf_pi import sampled

    assert sampled.sampled_gain is sampled_gain


def test_a_model_that_is_changed_in_place_is_read_afresh():
    model = linear_model(make_config())
    before = optimal_gamma(model)
    model.Q[:], model.R[:] = 4 * model.Q, 4 * model.R
    assert optimal_gamma(model) == pytest.approx(2 * before, rel=1e-4)
