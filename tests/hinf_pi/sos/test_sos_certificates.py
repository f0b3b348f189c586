"""What must not be reported as certified. Edits get a fresh checksum, so the proof alone judges."""

import json
from dataclasses import replace
from functools import partial, reduce
from operator import getitem
from pathlib import Path

import cvxpy
import numpy as np
import pytest

import hinf_pi
from hinf_pi.algorithm import StepFailed
from hinf_pi.maths import bases
from hinf_pi.maths.polynomial import Polynomial
from hinf_pi.models.traffic import Traffic
from hinf_pi.policy.file_format import checksum
from hinf_pi.policy.polynomial_law import PolynomialLaw
from hinf_pi.sos.programs import cone_choice
from hinf_pi.sos.programs.proving import prove
from hinf_pi.sos.programs.step_programs import Programs
from hinf_pi.sos.proof import inequality
from hinf_pi.sos.proof.certificate import Subject
from hinf_pi.sos.proof.roads import RoadFit, road_system
from hinf_pi.sos.solver.cones import Cone
from hinf_pi.sos.solver.solvers import through_cvxpy
from mixed_traffic_env import make_config
from mixed_traffic_env.errors import InputError

QUARTIC = Path(__file__).with_name("quartic-v1.json")
PROOF, ROAD = ("certificate", "sos"), ("model", "traffic")
GRAM = (*PROOF, "squares", "dissipation", 0)


def test_version_1_file_verifies():
    words = str(hinf_pi.verify(QUARTIC))
    assert "true optimal velocity model" in words and "degree 4" in words


@pytest.mark.parametrize(
    ("path", "change"),
    [
        (("gamma",), lambda old: old * 0.9999),
        (("gamma",), lambda old: old * 1.0001),
        (("law", "polynomial", "inputs", 0, 0, 1), lambda old: old * 1.001),
        (("law", "polynomial", "inputs", 0, -1, 1), lambda old: old + 1e-4),
        (("law", "polynomial", "region", 0), lambda old: [-1, 1]),
        ((*ROAD, "theta_s"), lambda old: old * 1.001),
        ((*ROAD, "vehicles", 1, "alpha"), lambda old: [0.59, 0.59]),
        ((*ROAD, "vehicles", 1, "alpha"), lambda old: [0.6, 0.8]),
        ((*ROAD, "vehicles", 1, "s_go"), lambda old: [36.0, 36.0]),
        ((*ROAD, "max_accel"), lambda old: 0.1),
        ((*ROAD, "disturbed"), lambda old: 2),
        ((*GRAM, "gram", 0, 0), lambda old: old * 1.001),
        ((*GRAM, "gram", 0, 1), lambda old: -old),
        ((*GRAM, "gram"), lambda old: old[1:]),
        ((*GRAM, "gram", 0, 0), lambda old: None),
        ((*GRAM, "weight"), lambda old: -1),
        ((*GRAM, "basis", 0), lambda old: [1]),
        ((*PROOF, "squares", "value"), lambda old: []),
        ((*PROOF, "squares"), lambda old: {}),
        ((*PROOF, "value", 0, 1), lambda old: old + 1e-4),
        ((*PROOF, "value"), lambda old: [*old, [[0, 0, 0, 0], 1.0]]),
        ((*PROOF, "road", "radius"), lambda old: old + 1),
        ((*PROOF, "road", "fits", 0, 0), lambda old: old * 1.001),
        ((*PROOF, "road", "fits", 0, 4), lambda old: 1e308),
        ((*PROOF, "road"), lambda old: None),
        ((*PROOF, "small_signal"), lambda old: 0.1),
        ((*PROOF, "levels", "region", 0, "height"), lambda old: old * 1.01),
        ((*PROOF, "levels", "region", 0, "height"), lambda old: "inf"),
        ((*PROOF, "levels", "gaps"), lambda old: old[:-1]),
        ((*PROOF, "levels"), lambda old: []),
    ],
)
def test_an_edited_file_fails(path, change, tmp_path):
    data = json.loads(QUARTIC.read_text())
    parent = reduce(getitem, path[:-1], data)
    parent[path[-1]] = change(parent[path[-1]])
    (tmp_path / "policy.json").write_text(json.dumps(data | {"checksum": checksum(data)}))
    with pytest.raises(InputError, match="is not certified") as caught:
        hinf_pi.verify(tmp_path / "policy.json")
    assert "\n" not in str(caught.value)


@pytest.fixture
def global_quintic():
    """The paper's model for one CAV and one human, with no region."""
    traffic = Traffic.from_config(make_config(n_vehicles=2))
    system = road_system(traffic, RoadFit.choose(traffic, 4.0, 4, true_model=False)).map(float)
    return replace(system, region=(None,) * 4)


def test_the_literal_global_program_is_optimal_to_scs_and_false(global_quintic, monkeypatch):
    system, statuses, solve = global_quintic, [], cvxpy.Problem.solve

    def watched(problem, **options):
        solve(problem, **options)
        statuses.append(problem.status)

    monkeypatch.setattr(cvxpy.Problem, "solve", watched)
    law = PolynomialLaw([Polynomial.linear([0.5, -1, 0, 0])], system.region)
    basis = cone_choice.value_basis(system, bases.powers_form(4, 4), law.inputs)
    scs = partial(through_cvxpy, margin=0.0, solver="SCS", eps=1e-5)
    programs = Programs(system, basis, law.inputs, scs)
    dense = (*((*m, 0) for m in bases.full(4, 1, 4)), (0, 0, 0, 0, 1))
    support = cone_choice.dissipation_support(system, basis, law.inputs)
    programs.dissipation = Cone(inequality.weights(system), [dense], support, np.ones(5))
    step = programs.attenuate(law)
    assert statuses == ["optimal"]

    value = step.value.function
    far = np.random.default_rng(0).normal(size=(2000, 5)) * [1, 1, 1, 1, 0]
    far *= 10.0 ** np.random.default_rng(1).uniform(0, 6, far.shape)
    assert inequality.dissipation(system, value, law.inputs, step.gamma)(far).min() < 0
    with pytest.raises(StepFailed, match="exact arithmetic"):
        prove(Subject(system, None, law, value), step.gamma, step.value.squares, None)


def test_learn_certifies_nothing_globally_on_the_quintic(global_quintic):
    with pytest.raises(hinf_pi.LearningError, match="no controller was certified"):
        hinf_pi.learn(
            global_quintic, degree=4, basis="paper", iterations=1, initial=[-0.5, 1, 0, 0]
        )
