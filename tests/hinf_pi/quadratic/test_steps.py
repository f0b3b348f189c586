"""The Riccati steps against the generic SOS programs, and the game against one convex program."""

import cvxpy as cp
import numpy as np
import pytest

from hinf_pi import Policy, learn
from hinf_pi.maths import bases
from hinf_pi.maths.polynomial import Polynomial
from hinf_pi.models.linear import initial_gain
from hinf_pi.models.plant import build_plant
from hinf_pi.models.step import Timing
from hinf_pi.models.traffic import Traffic
from hinf_pi.options import Options
from hinf_pi.policy.polynomial_law import PolynomialLaw
from hinf_pi.quadratic import search
from hinf_pi.quadratic.designs import rules_for
from hinf_pi.quadratic.steps import RiccatiSteps
from hinf_pi.sos.programs.step_programs import Programs
from hinf_pi.sos.proof import roads
from hinf_pi.sos.solver.solvers import SOLVERS
from mixed_traffic_env import make_config


@pytest.mark.parametrize(("cavs", "radius"), [([1], 4.0), ([1], 12.0), ([2], 6.0)])
def test_each_step_matches_the_sos_program(cavs, radius):
    traffic = Traffic.from_config(make_config(cavs=cavs))
    K = initial_gain(traffic)
    system = roads.road_system(traffic, roads.RoadFit.choose(traffic, radius, 2, true_model=True))
    system = system.map(float)
    law = PolynomialLaw([Polynomial.linear(-row) for row in K], system.region)
    generic = Programs(system, bases.full(6, 2, 2), law.inputs, SOLVERS["clarabel"]())
    fast = RiccatiSteps(traffic, radius, rules_for(traffic, Timing(0.1), Options()))

    slow_first, first = generic.attenuate(law), fast.attenuate(K)
    assert first.gamma == pytest.approx(slow_first.gamma, rel=1e-3)
    level = 1.02 * first.gamma
    slow_gain = generic.improve(generic.evaluate(law, level, slow_first.value)).gain
    assert fast.improve(fast.evaluate(K, level, first.value)) == pytest.approx(slow_gain, abs=0.01)


def test_the_published_method_follows_the_generic_path():
    options = {"method": "paper", "iterations": 4}
    fast, generic = (
        learn(make_config(), **options),
        learn(make_config(), solver="clarabel", **options),
    )
    assert fast.history == pytest.approx(generic.history, rel=5e-3)
    assert isinstance(generic.policy, Policy) and generic.policy.claim.gamma == generic.gamma


@pytest.mark.parametrize(("radius", "robust"), [(15.0, False), (4.0, True)])
def test_the_multiplier_search_finds_the_convex_programs_optimum(radius, robust):
    plant = build_plant(Traffic.from_config(make_config(), robust=robust), radius)
    found = search.descend(plant.game, search.solve_somewhere(plant.game, 0.3)).gamma

    # The synthesis inequality in X = P^-1, Y = KX and sigma = 1 / tau.
    n, k = len(plant.A), len(plant.C)
    X, Y = cp.Variable((n, n), symmetric=True), cp.Variable((1, n))
    sigma, squared = cp.diag(cp.Variable(k)), cp.Variable((1, 1))
    flow, zeros = plant.A @ X - plant.B @ Y, np.zeros
    inputs = cp.hstack([plant.E, plant.G @ sigma])
    outputs = cp.vstack([plant.C @ X, np.sqrt(plant.Q) @ X, Y])
    through = cp.bmat(
        [[plant.D[:, :1], plant.D[:, 1:] @ sigma], [zeros((n + 1, 1)), zeros((n + 1, k))]]
    )
    before = cp.bmat([[squared, zeros((1, k))], [zeros((k, 1)), sigma]])
    after = cp.bmat([[sigma, zeros((k, n + 1))], [zeros((n + 1, k)), np.eye(n + 1)]])
    whole = cp.bmat(
        [
            [flow + flow.T, inputs, outputs.T],
            [inputs.T, -before, through.T],
            [outputs, through, -after],
        ]
    )
    cp.Problem(cp.Minimize(squared), [X >> 0, whole << 0]).solve(solver="CLARABEL")
    assert found == pytest.approx(np.sqrt(squared.value.item()), rel=1e-3)
