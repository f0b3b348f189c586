"""SOS programs on platoons, against the linear optimum and the env's own nonlinear physics."""

import numpy as np
import pytest
from scipy.integrate import trapezoid

import hinf_pi
from hinf_pi.models.linear import linear_model, optimal_gamma, swept_gain
from hinf_pi.sos.programs.step_programs import Programs
from mixed_traffic_env import Trace, make_config, rollout
from mixed_traffic_env.episodes.metrics import attenuation
from mixed_traffic_env.errors import InputError

OPTIMUM = 0.282361


def learn(config, **options):
    return hinf_pi.learn(config, progress=False, **options)


@pytest.mark.parametrize(("solver", "iterations", "most"), [("schur", 4, 0.291), ("scs", 1, 0.38)])
def test_quadratic_run_from_the_papers_controller(solver, iterations, most):
    """Clarabel's run is held against the Riccati steps, in their tests."""
    config = make_config()
    result = learn(config, method="paper", solver=solver, iterations=iterations)
    assert result.history[0] == pytest.approx(0.53837, rel=1e-3)
    assert list(result.history) == sorted(result.history, reverse=True)
    assert OPTIMUM < swept_gain(linear_model(config), result.policy.gain) < result.gamma < most
    assert "true optimal velocity model" in result.policy.claim.model


def test_the_papers_quartic_form_on_its_quintic_says_so():
    result = learn(
        make_config(), degree=4, method="paper", basis="paper", fit="quintic", iterations=1
    )
    assert result.history == pytest.approx((0.5396, 0.373), abs=1e-3)
    assert result.policy.law.degree == 3 and "not the true one" in result.policy.claim.model


@pytest.fixture(scope="module")
def lopsided():
    """At 10 m/s the curve is not odd; a human leads, so w enters a driver's acceleration."""
    config = make_config(n_vehicles=2, cavs=[2], speed=10, ideal=True, dt=0.02)
    return config, learn(config, degree=4, method="paper", radius=6, iterations=4)


def test_without_symmetry_v_has_cubic_terms_and_gamma_nears_the_optimum(lopsided):
    config, result = lopsided
    assert result.certificate.value.part(3, 3).terms
    assert 1 < result.gamma / optimal_gamma(linear_model(config)) < 1.1


def test_dissipation_holds_on_the_envs_own_driver_across_the_region(lopsided):
    config, result = lopsided
    x = np.random.default_rng(0).uniform(-1, 1, (3000, 4)) * result.policy.claim.bounds
    x *= np.geomspace(1e-2, 1, len(x))[:, None]
    gap, beta = config.equilibrium_gaps()[0], 0.9
    human = [config.driver_model.acceleration(gap + s, 10 + v, 10) for s, v in x[:, :2]]
    u = result.policy.acceleration(x)[:, 0]
    grad = np.array([result.certificate.value.derivative(i)(x) for i in range(4)])
    drift = np.sum(grad * [-x[:, 1], human, x[:, 1] - x[:, 3], u], axis=0)
    worst_w = (grad[0] + beta * grad[1]) ** 2 / (4 * result.gamma**2)
    assert (drift + worst_w + x**2 @ np.square([0.03, 0.15] * 2) + u**2 < 0).all()


def test_pulses_of_the_proved_energy_keep_the_promises(lopsided):
    config, result = lopsided
    claim, time = result.policy.claim, np.linspace(0, 30, 601)
    assert claim.energies["region"] >= claim.energies["limits"] > 0
    heads = []
    for length in (1, 3, 10, 25):
        pulse = np.sin(np.pi * np.minimum(time / length, 1))
        pulse *= np.sqrt(claim.energies["gaps"] / trapezoid(pulse**2, time))
        heads += [Trace(time, 10 + sign * pulse) for sign in (1, -1)]
    config = config.replace(equilibrium="fixed")
    for episode in rollout(config, result.policy, range(len(heads)), heads=heads):
        assert claim.contains(episode.state) and episode.spacing.min() > 0
        assert attenuation(episode) < result.gamma


def test_default_quartic_policy_is_within_a_percent_of_the_optimum():
    config = make_config(n_vehicles=2)
    assert 1 < learn(config, degree=4).gamma / optimal_gamma(linear_model(config)) < 1.01


def test_evaluation_lowers_v_everywhere_in_the_region(monkeypatch):
    seen, evaluate = [], Programs.evaluate

    def watched(self, control, gamma, ceiling):
        seen.append((ceiling.function, (value := evaluate(self, control, gamma, ceiling)).function))
        return value

    monkeypatch.setattr(Programs, "evaluate", watched)
    result = learn(make_config(n_vehicles=1), degree=4, method="paper", iterations=2)
    x = np.random.default_rng(0).uniform(-1, 1, (500, 2)) * result.policy.claim.bounds
    assert len(seen) == 2
    assert all((new(x) > 0).all() and (new(x) < old(x)).all() for old, new in seen)


def test_gap_penalty_survives_the_brake_where_the_linear_policy_crashes(tmp_path):
    config = make_config(n_vehicles=2, head="brake")
    learn(config, gap_penalty=0.005, iterations=1).policy.save(tmp_path / "policy.json")
    claim, firm = hinf_pi.verify(tmp_path / "policy.json"), hinf_pi.load(tmp_path / "policy.json")
    (episode,), (crash,) = (rollout(config, p, [0]) for p in (firm, learn(config).policy))
    assert crash.collision and not episode.collision and not config.safety_filter
    assert episode.spacing.min() > 2 and claim.contains(episode.state)
    model = linear_model(config)
    assert swept_gain(model, firm.gain) < claim.small_signal < 1.1 * optimal_gamma(model)


def test_no_controller_over_max_gain_is_returned():
    config = make_config(n_vehicles=1)
    result = learn(config, solver="schur", method="paper", max_gain=2)
    assert 1 < np.abs(result.policy.gain).max() <= 2 and "max_gain" in result.message
    with pytest.raises(hinf_pi.LearningError, match="max_gain"):
        learn(config, gap_penalty=0.005, max_gain=0.1)


@pytest.mark.parametrize(
    ("road", "options", "words"),
    [
        ({"n_vehicles": 30}, {"degree": 6}, "60 states is too large: V has 90,858,707 terms"),
        ({"n_vehicles": 5}, {"degree": 4}, "too large.*Riccati"),
        ({"n_vehicles": 4, "speed": 10}, {"degree": 4}, "equations"),
        ({"n_vehicles": 40}, {"solver": "scs"}, "too large"),
        ({}, {"degree": 10**6}, "limit"),
        ({"road": "ring"}, {"degree": 4}, "ring"),
        ({}, {"solver": "clarabell"}, "did you mean 'clarabel'"),
        ({}, {"degree": 4, "basis": "dense"}, "basis='dense'"),
        ({}, {"fit": "cubic"}, "fit='cubic'"),
    ],
)
def test_refusals_come_before_any_solve(road, options, words, monkeypatch):
    monkeypatch.delattr(Programs, "attenuate")
    with pytest.raises(InputError, match=words):
        learn(make_config(**road), **options)
