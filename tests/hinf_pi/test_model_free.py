"""Learning from logs, judged on the true model, which the learner never sees."""

import gymnasium as gym
import numpy as np
import pytest
from scipy import linalg

import hinf_pi
from hinf_pi.cli import main
from hinf_pi.model_free import estimate, probing, record_log
from hinf_pi.model_free.iteration import descend
from hinf_pi.model_free.windows import gather
from hinf_pi.models.linear import hinf_gain, initial_gain, linear_model, optimal_gamma, swept_gain
from mixed_traffic_env import InputError, make_config, measure, rollout
from mixed_traffic_env.recordings import PlatoonLog

OPTIMUM = 0.282361  # The paper's platoon, by Riccati bisection.
PAPER = make_config()


@pytest.fixture(scope="module")
def log():
    return record_log(gym.make("MixedPlatoon-v0"), minutes=10, seed=0)


def true_gain(config, result):
    return swept_gain(linear_model(config), result.gain)


def test_ten_minutes_come_within_five_percent(log):
    result = estimate(PAPER, log)
    assert log.duration <= 600
    assert OPTIMUM <= true_gain(PAPER, result) <= 1.05 * OPTIMUM
    assert result.gamma == pytest.approx(true_gain(PAPER, result), rel=0.005)
    assert result.history[0] == pytest.approx(0.53837, rel=0.02)
    assert result.history == sorted(result.history, reverse=True)


def test_the_drivers_come_from_the_log_and_not_from_the_config():
    real = make_config(cavs=[3], driver_params={"alpha": 0.25, "beta": 0.4, "s_go": 42})
    told = make_config(cavs=[3])
    optimum, nominal = optimal_gamma(linear_model(real)), linear_model(told)
    log = record_log(real)
    result = estimate(told, log)
    assert true_gain(real, result) <= 1.05 * optimum
    designed = hinf_gain(nominal, 1.02 * optimal_gamma(nominal))
    assert swept_gain(linear_model(real), designed) > 1.1 * optimum
    np.testing.assert_array_equal(result.gain, estimate(real, log).gain)


@pytest.mark.parametrize(
    "fields",
    [
        {"sensor_noise": 0.2, "driver_noise": 0.3},
        {"driver": "idm"},
        {"n_vehicles": 6, "cavs": [2, 5], "dt": 0.05, "theta_u": 2},
    ],
)
def test_other_platoons(fields):
    config = make_config(**fields)
    result = estimate(config, record_log(config, minutes=8))
    assert true_gain(config, result) <= 1.05 * optimal_gamma(linear_model(config))


def test_on_exact_data_each_level_solves_the_riccati_equation():
    m = linear_model(PAPER)
    path = list(descend(m, initial_gain(PAPER), 1.0))
    assert path[-1].gamma == pytest.approx(OPTIMUM, rel=0.005)
    for play in path[:-1]:
        weights = np.diag([1, -(play.gamma**2)])
        P = linalg.solve_continuous_are(m.A, np.c_[m.B, m.E], m.Q, weights)
        np.testing.assert_allclose(play.K, m.B.T @ P, rtol=1e-4, atol=1e-7)


def test_a_message_delay_does_not_misalign_the_log():
    log = record_log(make_config(message_delay=0.3), minutes=1)
    slope = np.diff(log.speed[:, 1]) / 0.1
    np.testing.assert_allclose(slope, log.acceleration[:-1, 0], atol=1e-4)


def test_holes_and_blanks_are_left_out(log):
    kept = np.abs(log.time - 200) > 30
    gap = np.where(np.arange(len(log.time))[:, None] % 500 == 0, np.nan, log.gap)
    holed = PlatoonLog(log.time[kept], log.speed[kept], gap[kept], log.acceleration[kept])
    assert gather(holed, (1,)).seconds < 520
    assert true_gain(PAPER, estimate(PAPER, holed)) <= 1.05 * OPTIMUM


@pytest.mark.parametrize(
    ("signal", "rms", "fields", "message"),
    [
        ("_HEAD", 0.0, {}, "head's speed hardly changes"),
        ("_PROBE", 0.0, {}, "car 1 only mirrors the other signals.*probing signal"),
        ("_PROBE", 0.6, {"sensor_noise": 1.0}, "longer log"),
    ],
)
def test_too_little_excitation_is_refused(monkeypatch, signal, rms, fields, message):
    monkeypatch.setattr(probing, signal, (rms, *getattr(probing, signal)[1:]))
    log = record_log(make_config(**fields), minutes=2)
    with pytest.raises(InputError, match=f"excites the platoon too little.*{message}"):
        estimate(PAPER, log)


def test_logs_that_do_not_fit_are_refused(log, tmp_path):
    (tmp_path / "bare.csv").write_text("t,v0,v1,s1\n0,1,1,1\n1,1,1,1\n")
    columns = (log.time, log.speed, log.gap, log.acceleration)
    for config, given, message in [
        (make_config(n_vehicles=4), log, "--vehicles 3"),
        (make_config(cavs=[2]), log, r"accel2_mps2.*cavs=\[1\]"),
        (make_config("ovm-ring"), log, "platoon"),
        (PAPER, PlatoonLog(*(column[:300] for column in columns)), "needs 45 s"),
        (PAPER, PlatoonLog(*columns[:3], log.acceleration / 5), "5 times as fast"),
        (PAPER, tmp_path / "bare.csv", "unit of 'v0'; a log is one table"),
    ]:
        with pytest.raises(InputError, match=message):
            estimate(config, given)
    with pytest.raises(InputError, match="minutes=1000000000"):
        record_log(PAPER, minutes=10**9)


def test_the_policy_holds_its_estimate_on_the_nonlinear_road(log):
    result = hinf_pi.learn(PAPER, log=log, progress=False)
    assert result.certificate is None and not result.policy.certified
    for period in 10, 40, 200:
        road = make_config(
            head="sine", head_options={"amplitude": 1, "period": period}, duration=400
        )
        (episode,) = rollout(road, result.policy, [0])
        assert measure(episode)["attenuation"] <= 1.05 * OPTIMUM


def test_the_commands_never_call_it_certified(tmp_path, capsys):
    log, policy = str(tmp_path / "log.csv"), str(tmp_path / "policy.json")
    assert main(["log", "--minutes", "2", "--out", log]) == 0
    assert main(["learn", "--log", log, "--out", policy]) == 0
    assert "estimate" in capsys.readouterr().out
    assert main(["verify", policy]) != 0
    assert "not a certificate" in capsys.readouterr().err
