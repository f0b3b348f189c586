"""Well-known systems, with each result put back into dynamics that are written out again here."""

import numpy as np
import pytest
import sympy as sp

import hinf_pi
from hinf_pi import System
from hinf_pi.algorithm import StepFailed
from hinf_pi.policy.claim import up
from hinf_pi.sos.programs.step_programs import Programs
from mixed_traffic_env import InputError, make_config

x, y, u, e = sp.symbols("x y u e")
JET = [-y - 3 * x**2 / 2 - x**3 / 2, 0]
VAN_DER_POL = [y, -x + (1 - x**2) * y]


def dissipates(result, states, f, g, k, size):
    """Whether the Hamilton-Jacobi inequality holds on random states, for Q = R = I."""
    points = np.random.default_rng(0).uniform(-size, size, (500, len(states)))
    drift = np.array([sp.lambdify(states, entry)(*points.T) + 0 * points[:, 0] for entry in f])
    grad = np.array([result.certificate.value.derivative(i)(points) for i in range(len(states))])
    control = result.policy.acceleration(points)[:, 0]
    rate = np.sum(grad * (drift + np.outer(g, control)), axis=0)
    worst = (k @ grad) ** 2 / (4 * result.gamma**2)
    return (rate + worst + np.sum(points**2, axis=1) + control**2 < 0).all()


def test_the_double_integrator_is_certified_everywhere_at_degree_4():
    system = System.from_sympy([x, y], [y, 0], [0, 1], [1, 0], region=None)
    result = hinf_pi.learn(system, degree=4, gamma=2)
    assert result.gamma <= 2 and result.complete and "lower degree" in result.message
    assert dissipates(result, [x, y], [y, 0], [0, 1], [1, 0], 1000)


def test_van_der_pol_gets_advice_that_works():
    arguments = [x, y], VAN_DER_POL, [0, 1], [0, 1]
    with pytest.raises(hinf_pi.LearningError, match=r"no bound on x, y.*region=1") as caught:
        hinf_pi.learn(System.from_sympy(*arguments, region=None), degree=4, gamma=3)
    assert "higher degree" not in str(caught.value)
    for size in (1, 3):
        result = hinf_pi.learn(System.from_sympy(*arguments, region=size), degree=4, gamma=3)
        assert result.gamma <= 3 and dissipates(result, *arguments, size)


@pytest.mark.parametrize("region", [3, None])
def test_the_jet_engine_finds_its_own_start(region):
    arguments = [x, y], JET, [0, 1], [1, 0]
    result = hinf_pi.learn(System.from_sympy(*arguments, region=region), degree=4, gamma=5)
    assert result.gamma <= 5 and dissipates(result, *arguments, region or 20)


def scalar(**options):
    system = System.from_sympy(
        [x], [x**2 / 100], [1], [1], region=None, Q=[[0.01]], penalty=x**4 / 100
    )
    return hinf_pi.learn(system, degree=4, gamma=2, initial=[-(x + x**3) / 10], **options)


def test_a_refinement_keeps_its_last_certified_step():
    points = np.linspace(-2, 2, 41)
    f, q = points**2 / 100, (points**2 + points**4) / 100
    optimal = -(f + np.sign(points) * np.sqrt(f**2 + 0.75 * q)) / 0.75  # by the quadratic formula
    learned = scalar().policy.acceleration(points[:, None])[:, 0]
    start = -(points + points**3) / 10
    assert np.abs(learned - optimal).max() < 0.5 * np.abs(start - optimal).max()


@pytest.mark.parametrize("trouble", [StepFailed("it broke"), KeyboardInterrupt()])
def test_a_refinement_that_is_cut_short_says_so(trouble, monkeypatch):
    def evaluate(*_):
        raise trouble

    monkeypatch.setattr(Programs, "evaluate", evaluate)
    result, failed = scalar(), isinstance(trouble, StepFailed)
    assert result.gamma <= 2 and not result.complete and result.interrupted != failed
    assert ("it broke" if failed else "interrupted") in result.message


def test_a_higher_degree_is_never_worse():
    config = make_config(n_vehicles=2, cavs=[2], speed=27)
    low, high = (hinf_pi.learn(config, degree=degree, radius=0.25) for degree in (2, 4))
    assert high.gamma <= low.gamma
    system = System.from_sympy([x, y], [y, 0], [0, 1], [1, 0], region=2)
    low, high = (hinf_pi.learn(system, degree=degree, iterations=3) for degree in (2, 4))
    assert high.gamma <= low.gamma


def test_a_run_as_published_says_if_degree_2_ends_lower():
    config, options = make_config(n_vehicles=1), {"method": "paper", "iterations": 1}
    low, high = (hinf_pi.learn(config, degree=degree, **options) for degree in (2, 4))
    assert low.gamma < high.gamma and f"ends lower, at {up(low.gamma)}" in high.message


def test_ctrl_c_at_the_higher_degree_keeps_the_lower(monkeypatch):
    def attenuate(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Programs, "attenuate", attenuate)
    result = hinf_pi.learn(make_config(n_vehicles=1), degree=4)
    assert result.interrupted and result.gamma == hinf_pi.learn(make_config(n_vehicles=1)).gamma


def test_a_lopsided_region_is_contained_and_printed_whole():
    system = System.from_sympy([x], [-x + x**2 / 8], [1], [2], region=[(-1, 3)])
    claim = hinf_pi.learn(system, iterations=1).policy.claim
    assert [claim.contains([at]) for at in (-1.1, -1, 2, 3.1)] == [False, True, True, False]
    assert "f = [-x + 0.125 x^2]; g = [1]; k = [2]" in str(claim)


def test_both_remedies_for_a_function_in_g_work():
    with pytest.raises(InputError, match=r"series.*make u a state"):
        System.from_sympy([x], [x], [sp.cos(x)], [1], region=1)
    series = System.from_sympy([x], [x], [sp.cos(x).series(x, 0, 5).removeO()], [1], region=1)
    sector = {e: (u, np.cos(1), 1)}  # e = cos(x) u
    lifted = System.from_sympy([x, u], [x + e, 0], [0, 1], [1, 0], region=[1, None], sectors=sector)
    assert hinf_pi.learn(series, gamma=5).complete and hinf_pi.learn(lifted, gamma=30).complete
    with pytest.raises(InputError, match="series") as caught:
        System.from_sympy([x], [x], [1], [sp.cos(x)], region=1)
    assert "sectors" not in str(caught.value)
