"""A policy in sympy, python-control and Matplotlib; and what `learn` says of another car."""

import re
import sys
from pathlib import Path

import control
import numpy as np
import pytest
import sympy
from matplotlib.figure import Figure

import hinf_pi
from hinf_pi.cli import main
from hinf_pi.models.linear import linear_model, swept_gain
from mixed_traffic_env import InputError, make_config, measure, rollout

HERE = Path(__file__).parent
CAR = {"actuator_lag": 0.3, "message_delay": 0.2}


def at(expression, symbols, values):
    return np.array(sympy.lambdify(symbols, expression)(*values), float).ravel()


def gives_the_law(V, formulas, config):
    """Whether u = -R^-1 g' grad V / 2, where g picks each CAV's speed."""
    pulls = sympy.Matrix([V.diff(formulas.x[2 * cav - 1]) for cav in config.cavs])
    point = np.random.default_rng(0).uniform(-2, 2, len(formulas.x))
    law = at(-pulls / (2 * config.theta_u**2), formulas.x, point)
    return law == pytest.approx(at(formulas.u, formulas.x, point), rel=1e-8)


@pytest.mark.parametrize(
    ("fields", "options"),
    [
        ({"theta_u": 0.7}, {}),
        ({}, {"max_gain": 0.1}),  # a game with a heavier R
        ({"n_vehicles": 4, "cavs": [1, 3]}, {"method": "paper", "iterations": 2}),
        ({"road": "ring", "n_vehicles": 4}, {}),
        ({"n_vehicles": 1}, {"method": "paper", "iterations": 2, "degree": 4, "basis": "paper"}),
    ],
)
def test_a_file_gives_the_law_and_each_v_under_its_name(fields, options, tmp_path):
    config = make_config(**fields)
    hinf_pi.learn(config, **options).policy.save(tmp_path / "p.json")
    policy = hinf_pi.load(tmp_path / "p.json")
    formulas, x = policy.to_sympy(), np.linspace(-1, 1, 2 * config.n_vehicles)
    assert at(formulas.u, formulas.x, x) == pytest.approx(policy.acceleration(x))
    assert gives_the_law(formulas.value_function, formulas, config)
    if "method" in options:  # its proof is from a later step than its law
        assert not gives_the_law(formulas.V, formulas, config)
    assert "storage function" in policy.claim.method


@pytest.mark.parametrize("options", [{}, {"decentralised": True}])
def test_v_proves_the_gain_on_the_true_drivers(options):
    policy = hinf_pi.learn(make_config(n_vehicles=3, cavs=[1, 3]), **options).policy
    formulas, w = policy.to_sympy(), sympy.Symbol("w")
    (s1, v1, s2, v2, s3, v3), (u1, u3) = formulas.x, formulas.u
    human = 0.6 * (15 * sympy.sin(sympy.pi * s2 / 30) - v2) + 0.9 * (v1 - v2)
    flow = sympy.Matrix([w - v1, u1, v1 - v2, human, v2 - v3, u3])
    change = (sympy.Matrix([formulas.V]).jacobian(formulas.x) * flow)[0]
    cost = 0.03**2 * (s1**2 + s2**2 + s3**2) + 0.15**2 * (v1**2 + v2**2 + v3**2) + u1**2 + u3**2
    points = np.random.default_rng(0).uniform(-3, 3, (7, 2000))
    assert at(policy.gamma**2 * w**2 - cost - change, (*formulas.x, w), points).min() > 0
    assert sympy.latex(formulas).startswith("\\begin{aligned}\nu_{1} &= ")


def test_a_sampled_law_in_sympy_replays_an_episode():
    config = make_config(n_vehicles=2, reaction_delay=0.1, **CAR)
    policy = hinf_pi.learn(config, sampled=True, sensors="radar").policy
    formulas, memory = policy.to_sympy(), np.zeros(len(policy.law.whole.A))
    assert [str(symbol) for symbol in formulas.x] == ["s1", "v1", "v0"]
    assert formulas.V.free_symbols == set(formulas.loop) and "m_{0}^+" in formulas.latex()
    step = sympy.lambdify([formulas.memory, formulas.x], [formulas.u, formulas.next_memory])
    (episode,) = rollout(config.replace(duration=5), policy, [0])
    for radar, command in zip(episode.radar[:, 0], episode.command, strict=True):
        u, memory = (part.ravel() for part in step(memory, radar - [20, 15, 15]))
        assert u == pytest.approx(command, abs=1e-5)


def test_files_with_and_without_a_value_function_open():
    assert hinf_pi.load(HERE / "policy-v1.json").to_sympy().value_function is None
    for name, degree in (("value-v2.json", 2), ("sos/value-v1.json", 4)):
        formulas = hinf_pi.load(HERE / name).to_sympy()
        assert sympy.Poly(formulas.value_function, *formulas.x).total_degree() == degree


@pytest.mark.parametrize("fields", [{}, {"road": "ring", "n_vehicles": 4}])
def test_python_control_finds_the_swept_gain(fields):
    config = make_config(**fields)
    policy = hinf_pi.learn(config).policy
    response = control.singular_values_response(policy.to_control(), np.geomspace(1e-4, 30, 900))
    expected = swept_gain(linear_model(config), policy.gain)
    assert response.magnitude.max() == pytest.approx(expected, rel=1e-4)


def test_a_systems_loop_is_its_linearisation():
    x = sympy.Symbol("x")
    system = hinf_pi.System.from_sympy([x], f=[x + x**3], g=[2], k=[1], Q=[[4]], region=0.5)
    policy = hinf_pi.learn(system, gamma=2).policy
    k = policy.gain.item()
    assert control.dcgain(policy.to_control()).ravel() == pytest.approx(np.r_[2, -k] / (2 * k - 1))
    assert policy.to_sympy().x == (x,)


def test_refusals_name_the_remedy(monkeypatch):
    with pytest.raises(InputError, match="not for a guard"):
        hinf_pi.load(HERE / "guarding" / "guard-v1.json").to_sympy()
    monkeypatch.setitem(sys.modules, "control", None)
    with pytest.raises(InputError, match=r"pip install .\.\[control\]"):
        hinf_pi.load(HERE / "policy-v1.json").to_control()


def test_the_plotted_gains_are_those_that_the_env_measures():
    config = make_config(reaction_delay=0.3, **CAR)
    policy = hinf_pi.learn(config, sampled=True).policy
    humans, own, level = policy.plot_gain(Figure().subplots()).lines
    wave = {"amplitude": 0.1, "period": 10}
    road = config.replace(head="sine", head_options=wave, duration=600)
    for line, driver in ((humans, None), (own, policy)):
        measured = measure(rollout(road, driver, [0])[0])["attenuation"]
        assert np.interp(2 * np.pi / 10, *line.get_data()) == pytest.approx(measured, rel=0.01)
    assert level.get_ydata()[0] == policy.gamma


def test_the_region_plot_splits_an_episode_where_it_leaves():
    policy = hinf_pi.load(HERE / "policy-v1.json")
    wave = {"amplitude": 8, "period": 60}
    (episode,) = rollout(make_config(head="sine", head_options=wave), policy, [0])
    lines = policy.plot_region(episode, Figure().subplots()).lines
    inside, outside = (
        max(abs(line.get_xdata()).max() for line in lines[i : i + 2]) for i in (0, 2)
    )
    assert 3.9 < inside <= 4 < outside


@pytest.mark.parametrize("options", [[], ["--method", "paper"], ["--decentralised"]])
def test_a_law_that_is_unstable_on_the_road_asked_for_is_a_failure(options, tmp_path, capsys):
    out = tmp_path / "p.json"
    assert main(["learn", "--set", "reaction_delay=0.9", "--out", str(out), *options]) == 1
    printed = capsys.readouterr()
    assert "--sampled" in printed.err and not printed.out and not out.exists()


def test_the_first_lines_say_that_the_proof_is_about_another_car(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)  # a long path would wrap onto more lines
    car, out = ["--set", "actuator_lag=0.5", "--set", "message_delay=0.4"], "p.json"
    for command in (["learn", "--method", "paper", *car, "--out", out], ["verify", out]):
        assert main(command) == 0
        first = " ".join(capsys.readouterr().out.splitlines()[:5])
        assert "another car" in first and "--sampled" in first


def test_rollout_refuses_a_policy_that_would_misread_the_road():
    x = sympy.symbols("x:6")
    system = hinf_pi.System.from_sympy(x, f=[-xi for xi in x], g=[1] * 6, k=[1] * 6, region=1)
    with pytest.raises(InputError, match="general system"):  # two cars show six numbers too
        rollout(make_config(n_vehicles=2), hinf_pi.learn(system, gamma=5).policy, [0])
    with pytest.raises(InputError, match="CAV 1, not for"):
        rollout(make_config(cavs=[2]), hinf_pi.load(HERE / "policy-v1.json"), [0])


def test_the_paper_command_draws_each_figure_as_it_goes(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("hinf_pi.paper.ITERATIONS_FOR_15", 2)
    assert main(["paper", "--quick", "--out", str(tmp_path / "new")]) == 0
    said = capsys.readouterr().out
    assert len(list((tmp_path / "new").glob("paper-*.png"))) == 4
    assert said.index("paper-15.png") < said.index("3 vehicles") < said.index("paper-sine.png")
    first, last = map(float, re.search(r"3 vehicles: gamma (\S+) to (\S+)\.", said).groups())
    assert first > 0.5 and 0.2824 < last < 1.02 * 0.2824  # the linear optimum
