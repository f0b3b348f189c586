"""Polynomial systems from sympy, through learn, the policy file and verify."""

import math
from pathlib import Path

import numpy as np
import pytest
import sympy as sp

import hinf_pi
from hinf_pi import System
from mixed_traffic_env.errors import InputError

x, y, e = sp.symbols("x y e")


def learn(system, **options):
    return hinf_pi.learn(system, progress=False, **options)


def test_recovers_a_quartic_hamilton_jacobi_solution(tmp_path):
    """f is built so that V solves the Hamilton-Jacobi-Isaacs equation at gamma = 1."""
    V = x**2 + y**2 + y**4 / 4
    grad, g, k = sp.Matrix([V]).jacobian([x, y]).T, sp.Matrix([0, 1 + x / 2]), sp.Matrix([2 + y, 0])
    k /= 4
    f = sp.Matrix([[-1, 1], [-1, -1]]) * grad / 2 + (g * g.T - k * k.T) * grad / 4
    cost = grad.dot(grad) / 2
    assert sp.expand(cost + grad.dot(f) - grad.dot(g) ** 2 / 4 + grad.dot(k) ** 2 / 4) == 0

    penalty = cost - 2 * (x**2 + y**2)
    system = System.from_sympy([x, y], f, g, k, region=1, Q=2 * np.eye(2), penalty=penalty)
    learn(system, degree=4, gamma=1.0).policy.save(tmp_path / "policy.json")
    points = np.random.default_rng(0).uniform(-1, 1, (200, 2))
    optimal = sp.lambdify([x, y], -grad.dot(g) / 2)(*points.T)
    learned = hinf_pi.load(tmp_path / "policy.json").acceleration(points)[:, 0]
    assert learned == pytest.approx(optimal, abs=5e-3)
    assert hinf_pi.verify(tmp_path / "policy.json").gamma == 1.0


def test_linear_system_with_two_inputs_and_disturbances_reaches_its_optimum():
    """Two copies of x' = -a x + u + w, whose optimum is 1 / sqrt(1 + a^2)."""
    system = System.from_sympy([x, y], [-x, -2 * y], sp.eye(2), sp.eye(2), region=None)
    result = learn(system, iterations=30)
    assert 1 < result.gamma * math.sqrt(2) < 1.002
    assert result.policy.claim.energies == {"region": math.inf}


def test_a_sector_is_certified_for_its_worst_slope():
    """x' = -e + u + w with e between x / 2 and 2 x: the slope 1 / 2 decides."""
    system = System.from_sympy([x], [-e], [1], [1], region=3, sectors={e: (x, 0.5, 2)})
    assert 1 < learn(system, iterations=15).gamma * math.hypot(1, 0.5) < 1.002


def test_energy_bound_is_the_controllability_gramians_on_a_lopsided_region():
    """For x' = -a x + w, the least energy that reaches |x| = r is 2 a r^2."""
    system = System.from_sympy([x], [-x], [1], [1], region=[(-1, 3)])
    policy = learn(system).policy
    least = 2 * (1 + policy.gain[0, 0])
    assert 0.4 * least < policy.claim.energies["region"] < least


def test_the_first_controller_must_hold_the_whole_region():
    system = System.from_sympy([x], [x**3], [1], [1], region=2)
    with pytest.raises(hinf_pi.LearningError, match="smaller region"):
        learn(system, degree=4, initial=[[1.0]])
    assert learn(system, iterations=1).policy.gain[0, 0] > 4  # or x^3 wins at x = 2
    result = learn(system, degree=4, initial=[-2 * x - 2 * x**3], iterations=3)
    assert result.gamma < result.history[0]


def test_a_cost_that_goes_negative_is_not_certified():
    system = System.from_sympy([x], [-x], [1], [1], region=2, penalty=-(x**4))
    with pytest.raises(hinf_pi.LearningError, match="cost"):
        learn(system, iterations=1)


def test_outside_its_region_a_law_grows_only_linearly():
    system = System.from_sympy([x], [x**3], [1], [1], region=0.5)
    policy = learn(system, degree=4, gamma=2).policy
    far, farther = policy.acceleration([[10.0], [11.0]])[:, 0]
    assert policy.law.degree == 3 and far - farther == pytest.approx(policy.gain[0, 0])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"f": [sp.sin(x), y]}, "not a polynomial"),
        ({"f": [e * x, y]}, "not a polynomial"),
        ({"f": ["x", y]}, "not a polynomial"),
        ({"f": [x + 1, y]}, "not 0 at x = 0"),
        ({"f": [x]}, "2 rows"),
        ({"g": [1, 1 / x]}, "not a polynomial"),
        ({"k": [sp.I, 0]}, "real"),
        ({"x": [x, x]}, "distinct"),
        ({"Q": [[1, 0], [0, 0]]}, "positive definite"),
        ({"R": -1}, "positive definite"),
        ({"region": [1]}, "each of the 2"),
        ({"region": [(1, 2), 1]}, "low < 0 < high"),
        ({"region": math.nan}, "finite"),
        ({"omega": 5}, "outside the region"),
        ({"penalty": x}, "degree 2"),
        ({"f": [e**2, y], "sectors": {e: (x, 0, 1)}}, "factor of e"),
        ({"f": [e, y], "sectors": {e: (x, 1, 0)}}, "low < high"),
    ],
)
def test_bad_systems_are_refused_by_name(change, words):
    arguments = {"x": [x, y], "f": [y, -x], "g": [0, 1], "k": [1, 0], "region": 1} | change
    with pytest.raises(InputError, match=words):
        System.from_sympy(**arguments)


def test_version_1_file_still_verifies():
    claim = hinf_pi.verify(Path(__file__).with_name("system-v1.json"))
    assert "sectors" in claim.model and claim.energies["region"] > 0
